"""`dgdnet init` ends in a run file that runs, or in a refusal that one of its flags settles."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import dgdnet
from dgdnet.cli import main
from dgdnet_data.tables import limits
from tests.models.tables import clinic
from tests.paths import ROOT, SHARED, needs_shared

pytestmark = pytest.mark.usefixtures("case")

ROWS = 20
A, B = np.random.default_rng(0).uniform(1, 9, (2, ROWS)).round(2)
Y = (2 * A + 3 * B + 1).round(2)


def table(**columns):
    return "".join(",".join(map(str, row)) + "\n" for row in [columns, *zip(*columns.values(), strict=True)])


def init(*arguments):
    """The [problem] that init writes, and the result of simulating it."""
    assert main(["init", *map(str, arguments), "--out", "runs/run.toml"]) == 0
    result = dgdnet.simulate("runs/run.toml")
    assert result.status == "converged"
    return tomllib.loads(Path("runs/run.toml").read_text("utf-8"))["problem"], result


@pytest.mark.parametrize(
    ("content", "flags", "target", "kind", "features"),
    [
        ("day,a,b\nMon,1,2\nTue,2,3\nWed,4,5\n", [], "b", "least-squares", ["a"]),
        ("a,b,c\n1,2,3\n2,3,4\n4,5,7\n", ["--target", "A"], "a", "least-squares", ["b", "c"]),
        ("id,diagnosis,a\n1,M,2\n2,B,3\n3,M,4\n", [], "diagnosis", "logistic", ["a"]),
        ("1.5,2,yes\n2,3,no\n4,5,no\n", [], "3", "logistic", ["1", "2"]),
        ("+1 1:2\n-1 2:3\n+1 1:1\n", [], "label", "logistic", ["1", "2"]),
        ("level\n1\n2\n3\n", [], None, "average", ["level"]),
        ("id,level\n1,5\n2,7\n3,6\n", [], None, "average", ["level"]),
        ("id,level\n1,5\n2,7\n3,6\n", ["--target", "level"], "level", "least-squares", []),
        ("time,level\n1,5\n2,7\n3,6\n", [], "level", "least-squares", ["time"]),
        ("p,q\nyes,no\nno,no\nno,yes\n", [], "q", "logistic", ["p"]),
        ("a,a,y\n1,2,3\n2,3,4\n4,5,7\n", [], "y", "least-squares", ["1", "2"]),
        (table(MM=A, mm=B, y=Y), [], "y", "least-squares", ["MM", "mm"]),
        (table(a=A, cost=Y, smoker=["yes", "no"] * 10), [], "cost", "least-squares", ["a", "smoker"]),
        (table(a=A, cost=Y, sex=["M", "F"] * 10), [], "cost", "least-squares", ["a", "sex"]),
        (table(a=A, cost=Y, RECORD=range(7, 27)), [], "cost", "least-squares", ["a"]),
        (table(a=A, rock=["R", "M", "?", "M"] * 5), [], "rock", "logistic", ["a"]),
        (table(id=range(ROWS), a=A, y=Y), ["--features", "id, a"], "y", "least-squares", ["id", "a"]),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else "",
)
def test_guesses(save, content, flags, target, kind, features):
    problem, _ = init(save(content), *flags)
    assert (problem["data"], problem.get("target"), problem["kind"]) == ("../table.csv", target, kind)
    assert problem["features"] == features


@pytest.mark.parametrize(
    ("name", "cells", "reason"),
    [
        ("customerID", (100 * B).astype(int), "ids or row counters"),
        ("No.", range(5, 45, 2), "ids or row counters"),
        ("X", range(1, 21), "ids or row counters"),
        ("anything", range(300, 320), "ids or row counters"),
        ("at", range(1_700_000_000, 1_700_001_200, 60), "dates or times"),
        ("volts", [12] * ROWS, "constant"),
        ("dead", ["NAN"] * ROWS, "empty"),
        ("seldom", [1.5, 2.5, 4] + [""] * 17, "missing in too many rows"),
        ("children", [0, 1, 2, "3+"] * 5, 'numbers mixed with text such as "3+"'),
        ("huge", 1e200 * B, "too large"),
        ("NO", (10 * B).astype(int), None),
        ("heat index", (10 * B).astype(int), None),
        ("time", B, None),
        ("year", range(2000, 2020), None),
        ("x", range(ROWS), None),
    ],
)
def test_what_is_no_measurement_is_left_out_and_said(save, capsys, name, cells, reason):
    problem, result = init(save(table(**{name: cells}, a=A, y=Y)))
    assert problem["features"] == (["a"] if reason else [name, "a"]) and result.details["rows"]["used"] == ROWS
    assert (f'as {reason}: "{name}"' in capsys.readouterr().out) == bool(reason)


@pytest.mark.parametrize(
    ("folder", "file", "target", "features", "used"),
    [
        ("init-guesses", "ticket.csv", "y", ["a"], 24),
        ("init-guesses", "ins.csv", "charges", ["age", "sex", "bmi"], 12),
        ("init-guesses", "unnamed.csv", "y", ["a", "b"], 12),
        ("init-dead-end", "torn.csv", "y", ["a", "b"], 12),
        ("init-dead-end", "uci.data", "3", ["1", "2"], 12),
        ("init-dead-end", "intel.txt", "7", ["3", "4", "5", "6"], 24),
    ],
)
def test_cases(case, folder, file, target, features, used):
    case(folder)
    problem, result = init(file)
    assert (problem["target"], problem["features"], result.details["rows"]["used"]) == (target, features, used)


@pytest.mark.parametrize(
    ("files", "given", "data", "agents"),
    [
        (["s-2.csv", "s-10.csv"], ["s-{agent}.csv"], "../s-{agent}.csv", ["2", "10"]),
        (["s-10.csv", "s-11.csv"], None, "../s-{agent}.csv", ["10", "11"]),
        (["north.csv", "south.csv"], ["*.csv"], "../{agent}.csv", ["north", "south"]),
        (["a.csv", "a-2.csv"], None, "../{agent}.csv", ["a", "a-2"]),
        (["a.csv", "b.txt"], None, "../{agent}", ["a.csv", "b.txt"]),
        (["n/n.csv", "s/s.csv"], ["./{agent}/{agent}.csv"], "../{agent}/{agent}.csv", ["n", "s"]),
    ],
)
def test_a_file_for_each_site(files, given, data, agents):
    contents = table(a=A[:9], b=B[:9], own=B[9:18], y=Y[:9]), table(Y=Y[9:], B=B[9:], A=A[9:])
    for file, content in zip(map(Path, files), contents, strict=True):
        file.parent.mkdir(exist_ok=True)
        file.write_text(content)
    problem, result = init(*given or files)
    assert (problem["data"], list(result.estimates)) == (data, agents)
    assert result.solution == pytest.approx([2, 3, 1])


def test_a_site_without_values_costs_no_column(case, capsys):
    case("site-without-rows")
    assert init("a.csv", "b.csv")[0]["features"] == ["x"]
    assert "Agent b has no usable row" in capsys.readouterr().out


def test_gaps_that_together_cost_every_row(save):
    problem, result = init(save(table(a=[*A[:10], *[""] * 10], b=[*[""] * 10, *B[10:]], y=Y)))
    assert (problem["features"], result.details["rows"]["used"]) == (["b"], 10)


def test_a_missing_word_drops_no_site(save):
    problem, result = init(save(table(s=["None", "x"] * 10, a=A, b=["None", *B[1:]], y=Y)), "--split-by", "s")
    assert "missing" not in problem and list(result.estimates) == ["None", "x"]


def test_any_name_stays_text(save, capsys):
    names = '"a""\\{b}","x\n[rounds]\x1b","n\nmax = 1",y\n'
    problem, _ = init(save(names + "1,2,word,3\n4,6,word,6\n7,8,word,10\n" * 20))
    assert problem["features"] == ['a"\\{b}', "x\n[rounds]\x1b"] and "\x1b" not in capsys.readouterr().out


def test_words_are_made_missing_and_numbers_only_suggested(save):
    problem, result = init(save("a,b,y\n1,998,2\n-200,999,3\n2,1000,?\n3,1001,5\n4,997,1\n"))
    assert problem["missing"] == ["?"] and '# missing = ["?", -200]' in Path("runs/run.toml").read_text()
    assert '-200 in column "a" is' in result.warnings[0]


@pytest.mark.parametrize(
    ("content", "first", "then"),
    [
        ('a,y\n1,2\n"1,234",5\n3,1\n', [], ["--decimal", "."]),
        ("a,y\n1,2\n3\n4,5\n6\n7,9\n8,8\n", [], ["--ragged", "skip"]),
        ("1,ab,2,3\n4,5,6,7\n7,1,3,2\n2,2,5,1\n", [], ["--header", "false"]),
        ("a,b\n1,2\n2,3\n3,5\n", ["--target", "c"], ["--target", "b"]),
        ("a,b\n1,x\n2,y\n3,z\n", ["--target", "b"], ["--target", "a"]),
        ("a,b,y\n1,x,1\n2,y,3\n3,7,4\n", ["--features", "a,b"], ["--features", "a"]),
        ("a,b\n1,2\n2,3\n3,5\n4,ab\n5,ab\n", ["--target", "b"], ["--missing=ab,-200", "--target", "b"]),
    ],
)
def test_a_refusal_names_the_flag_that_settles_it(save, capsys, content, first, then):
    assert main(["init", str(save(content)), *first]) == 2 and not Path("run.toml").exists()
    assert then[0].partition("=")[0] in capsys.readouterr().err
    init("table.csv", *then)


@pytest.mark.parametrize(("given", "words"), [("table.csv", "more than 10 rows"), ("s{agent}.csv", "no file is named")])
def test_other_refusals(save, capsys, monkeypatch, given, words):
    monkeypatch.setattr(limits, "MAX_ROWS", 10)
    save(table(a=A, y=Y))
    assert main(["init", given]) == 2 and words in capsys.readouterr().err


@needs_shared
def test_the_insurance_table():
    problem, result = init(SHARED / "insurance.csv")
    assert (problem["target"], problem["features"]) == (
        "charges",
        ["age", "sex", "bmi", "children", "smoker", "region"],
    )
    assert result.details["rows"] == {"used": 1338, "skipped": 0} and not result.warnings


@needs_shared
def test_a_loggers_table():
    problem, result = init(SHARED / "toa5_hourly.dat")
    assert problem["features"] == ["BattV", "PTemp_C_Min", "PTemp_C_Max", "AirT_C(42)"]
    assert (problem["target"], result.details["rows"]["used"]) == ("RelHumid_Avg(3)", 3)


@pytest.mark.parametrize("name", ["bool.csv", "bool.xlsx", "boolf.toml"])
def test_a_column_of_true_and_false_counts_as_1_and_0(name):
    path = ROOT / "tests" / "dgdnet" / "cases" / "bool" / name
    result = dgdnet.simulate(path) if path.suffix == ".toml" else init(path)[1]
    assert (result.names, result.solution) == (["a", "on", "intercept"], pytest.approx([2, 10, 0], abs=1e-9))


def test_words_become_categories_but_names_and_dates_do_not(save):
    frame = clinic(60)[["age", "stage", "cost"]].assign(
        name=[f"P{at}" for at in range(60)], day=["2024-01-05", "2024-01-06"] * 30, month=[*"abcdefghijkl"] * 5
    )
    problem, result = init(save(frame.to_csv(index=False)))
    assert (problem["features"], problem["categorical"]) == (["age", "stage", "month"], ["month"])
    assert result.status == "converged" and len(result.standard_errors) == 15


@pytest.mark.parametrize(
    ("flags", "keys"),
    [
        (["--target", "outcome"], {"kind": "logistic", "positive": "case", "l2": None}),
        (["--target", "outcome", "--positive", "control"], {"positive": "control"}),
        (["--target", "care"], {"kind": "multinomial", "l2": None}),
        (["--target", "old"], {"kind": "logistic", "positive": "True", "l2": 1.0}),
        (
            [
                "--target",
                "visits",
                "--kind",
                "poisson",
                "--offset",
                "log_years",
                "--weight",
                "dose",
                "--categorical",
                "n",
            ],
            {"kind": "poisson", "offset": "log_years", "weight": "dose", "categorical": ["n"]},
        ),
    ],
)
def test_the_model_of_a_target(save, flags, keys):
    frame = clinic().assign(old=lambda each: each.age > 50).drop(columns="cost")
    problem, result = init(save(frame.to_csv(index=False)), *flags)
    assert {key: problem.get(key) for key in keys} == keys and result.status == "converged"
    assert not {problem.get("weight"), problem.get("offset")} & set(problem["features"])


def test_many_levels_make_for_fewer_agents(save):
    frame = clinic(400)[["age", "cost"]].assign(state=[f"s{at % 50}" for at in range(400)])
    assert len(init(save(frame.to_csv(index=False)), "--categorical", "state")[1].estimates) == 4


@pytest.mark.parametrize(
    ("labels", "keys"),
    [((0, 1, 2), {"kind": "multinomial"}), (("Disease", "No disease", "Disease"), {"positive": "Disease"})],
)
def test_classes(save, labels, keys):
    problem, _ = init(save(clinic(60)[["age"]].assign(**{"class": labels * 20}).to_csv(index=False)))
    assert {key: problem[key] for key in keys} == keys
