"""Columns of words and the labels of a target: how agents agree on them, and what never leaves an agent."""

import json
import tomllib

import pytest

import dgdnet
from dgdnet.cli import main
from dgdnet_agent.live_data import usable_under
from dgdnet_agent.program_source import ProgramSource
from dgdnet_data.objectives import objective_of
from dgdnet_data.schema import agree_on_schema, describe
from dgdnet_data.tables import encodings
from dgdnet_deploy.bundle import DATA_FILE, bundle_run
from dgdnet_protocol.negotiation import ALL_FEATURES
from dgdnet_protocol.settings import Problem
from tests.faults.world import World
from tests.models.tables import assert_equals_statsmodels, clinic, run_file, sites
from tests.paths import ROOT
from tests.processes.cluster import free_ports

CASES, CLINIC = ROOT / "tests" / "dgdnet" / "cases", clinic()
LISTED = {"target": "y", "features": ["x", "g"]}


def table(*levels, effects=()):
    """y = 2x + 1, plus each row's effect."""
    rows = zip(levels, effects or [0] * len(levels), strict=True)
    return "x,g,y\n" + "".join(f"{x * x},{level},{2 * x * x + 1 + effect}\n" for x, (level, effect) in enumerate(rows))


def fitted(result):
    return dict(zip(result.names, result.solution.tolist(), strict=True))


@pytest.mark.parametrize(
    ("name", "options", "right"),
    [
        ("categories/run.toml", {}, {"x": 2, "stage=II": 3, "stage=III": 7, "intercept": 1}),
        ("boolean-features/run.toml", {}, {"x": 2, "smoker": 5, "intercept": 1}),
        ("boolean-features/listed.toml", {}, {"x": 2, "smoker": 5, "intercept": 1}),
        ("label-spelling/run.toml", {}, {"x": 0.594, "intercept": -2.673}),
        ("positive-label/run.toml", {"positive": "case"}, {"x": 0.594, "intercept": -2.673}),
        ("positive-label/run.toml", {}, {"x": -0.594, "intercept": 2.673}),
    ],
)
def test_cases(name, options, right):
    assert fitted(dgdnet.simulate(CASES / name, **options)) == pytest.approx(right, abs=5e-4)


def test_indicator_columns_that_a_site_lacks_are_not_guessed():
    with pytest.raises(dgdnet.InputError, match=r"lacks III.*one column of words"):
        dgdnet.simulate(CASES / "categories" / "dummy.toml")


@pytest.mark.parametrize(
    ("line", "label", "other"), [("", "control", "case"), ('positive = " Case"', "case", "control")]
)
def test_every_output_names_the_target_and_the_positive_label(tmp_path, capsys, monkeypatch, line, label, other):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    (tmp_path / "run.toml").write_text(
        f'[problem]\ndata = "{CASES}/positive-label/d.csv"\ntarget = "y"\nkind = "logistic"\n{line}'
    )
    assert main(["simulate", str(tmp_path / "run.toml"), "--out", str(tmp_path / "out")]) == 0
    summary, details = " ".join(capsys.readouterr().out.split()), dgdnet.read_result(tmp_path / "out").details
    assert (details["target"], details["positive"]) == ("y", label)
    for words in ('target "y"', f'"{label}": a coefficient above 0', f'set positive = "{other}"'):
        assert words in summary and json.dumps(words)[1:-1] in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("first", "second", "keys", "sign"),
    [
        (("no", "yes"), ("0", "1"), {}, 1),
        (("no", "Yes"), ("no", "Yes"), {}, 1),
        (("FALSE", "TRUE"), ("false", "true"), {"positive": False}, -1),
        (("Control", "case"), ("control ", "CASE"), {"positive": "case"}, 1),
        (("1", "2"), ("1.0", "2.0"), {"positive": 1}, -1),
        (("A", "a"), ("A", "a"), {}, 1),
        (("Well", "ill"), ("Well", "ill"), {}, 1),
    ],
)
def test_sites_may_spell_the_labels_differently(tmp_path, first, second, keys, sign):
    a = "x,y\n" + "".join(f"{x},{first[y]}\n" for x, y in ((1, 0), (2, 0), (3, 1), (4, 0)))
    b = "x,y\n" + "".join(f"{x},{second[y]}\n" for x, y in ((5, 1), (6, 0), (7, 1), (8, 1)))
    result = dgdnet.simulate(sites(tmp_path, {"target": "y", "kind": "logistic"} | keys, a=a, b=b))
    assert sign * result.solution == pytest.approx([0.594, -2.673], abs=5e-4)


def test_a_positive_label_must_be_one():
    with pytest.raises(dgdnet.InputError, match=r'"sick" is none of .*"case", "control"'):
        dgdnet.simulate(CASES / "positive-label" / "run.toml", positive="sick")


@pytest.mark.parametrize("start", [dgdnet.simulate, dgdnet.run])
def test_levels_agree_across_case_spaces_and_absence(tmp_path, start):
    a = table("North East", "south", "North East", "south", effects=(0, 3, 0, 3))
    b = table(" north  east", "West", "NORTHEAST", "West ", effects=(0, 7, 0, 7)).replace("x,g,y", "X,G,y")
    result = start(sites(tmp_path, LISTED, a=a, b=b, c=table("SOUTH", effects=(3,)), empty="x,g,y\n"))
    assert fitted(result) == pytest.approx({"x": 2, "g=south": 3, "g=West": 7, "intercept": 1})
    assert '"south", "SOUTH"' in " ".join(result.details["notes"])


def test_a_site_with_only_yes_and_no_joins_one_with_a_third_answer(tmp_path):
    a, b = table("yes", "No", "yes", effects=(5, 2, 5)), table("maybe", "no", "yes", effects=(0, 2, 5))
    result = dgdnet.simulate(sites(tmp_path, LISTED, a=a, b=b))
    assert result.solution == pytest.approx([2, 2, 5, 1]) and result.names[2] == "g=yes"


def test_declared_numbers_are_sorted_by_value_however_they_are_written(tmp_path):
    a, b = table("10", "9", "02", "NA", effects=(7, 3, 0, 99)), table("2.0", "10", "9", effects=(0, 7, 3))
    result = dgdnet.simulate(sites(tmp_path, {"target": "y", "categorical": ["g"]}, a=a, b=b))
    assert fitted(result) == pytest.approx({"x": 2, "g=9": 3, "g=10": 7, "intercept": 1})
    assert result.details["skipped_by_column"] == {"g": 1}


def test_levels_that_first_come_late_in_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(encodings, "CHUNK_BYTES", 256)
    frame = CLINIC.sort_values("stage").assign(stage=lambda each: [None] * 60 + [*each.stage[60:]])
    problem = {"target": "cost", "features": ["stage", "age"]}
    assert_equals_statsmodels(dgdnet.simulate(run_file(tmp_path, frame, **problem)), frame[60:], problem)


@pytest.mark.parametrize("levels", [("poor", "average", "good"), ("min", "mean", "max"), ("partial", "none", "total")])
def test_a_level_is_no_summary_row(tmp_path, levels):
    frame = CLINIC.assign(stage=CLINIC.stage.map(dict(zip(["I", "II", "III"], levels, strict=True))))[
        ["stage", "age", "cost"]
    ]
    problem = {"target": "cost", "features": ["stage", "age"]}
    for ordered in (frame, frame.sort_values("stage"), frame.sort_values("stage", ascending=False)):
        assert_equals_statsmodels(dgdnet.simulate(run_file(tmp_path, ordered, **problem)), ordered, problem)


@pytest.mark.parametrize("form", ["parquet", "xlsx", "jsonl"])
def test_other_formats(tmp_path, form):
    problem, path = {"target": "cost", "features": ["stage", "age", "n"], "categorical": ["n"]}, tmp_path / f"t.{form}"
    savers = {
        "parquet": lambda: CLINIC.astype({"stage": "category"}).to_parquet(path),
        "xlsx": lambda: CLINIC.to_excel(path, index=False),
        "jsonl": lambda: CLINIC.to_json(path, orient="records", lines=True, double_precision=15),
    }
    savers[form]()
    result = dgdnet.simulate(run_file(tmp_path, CLINIC, **problem), data=str(path))
    assert_equals_statsmodels(result, CLINIC, problem)
    assert result.predict(path) == pytest.approx(result.predict(CLINIC))


def test_the_default_features_are_the_numbers_and_a_note_gives_the_line_for_the_rest(tmp_path):
    frame = CLINIC[["age", "stage", "cost"]].assign(name=[f"P{at}" for at in CLINIC.index], smoker=["yes", "no"] * 120)
    result = dgdnet.simulate(run_file(tmp_path, frame, target="cost"))
    assert result.names == ["age", "intercept"]
    assert result.details["notes"][1].endswith('features = ["age", "stage", "smoker"].')


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"a": table("I", "II"), "b": table(1, 2)}, "agent b .* holds numbers .* problem.categorical"),
        ({"a": table(1, 2), "b": table("I", "II")}, "holds numbers .* problem.categorical"),
        ({"a": table(1, 2, "3+", "3+", "3+")}, "list it in categorical"),
    ],
)
def test_words_beside_numbers_need_to_be_declared(tmp_path, tables, words):
    with pytest.raises(dgdnet.InputError, match=words):
        dgdnet.simulate(sites(tmp_path, LISTED, **tables))
    assert dgdnet.simulate(sites(tmp_path, LISTED | {"categorical": ["g"]}, **tables)).status == "converged"


def test_doubtful_levels_are_said(tmp_path):
    assert 'missing = ["n/a"]' in dgdnet.simulate(sites(tmp_path, LISTED, a=table("a", "n/a", "a"))).warnings[0]
    assert "only one level" in dgdnet.simulate(sites(tmp_path, LISTED, a=table("a", "A", "a"))).warnings[0]


@pytest.mark.parametrize("rows", [8, 60, 400, 6000])
@pytest.mark.parametrize(
    "problem", [LISTED, {"target": "g", "kind": "logistic"}, {"target": "g", "kind": "multinomial"}], ids=str
)
def test_names_are_refused_before_any_leaves_its_agent(tmp_path, rows, problem):
    rows += 24 * (problem.get("kind") == "multinomial")
    with pytest.raises(dgdnet.InputError, match=r"levels|labels") as refusal:
        dgdnet.simulate(sites(tmp_path, problem, a=table(*(f"Secret{at}" for at in range(rows)))))
    assert "Secret" not in str(refusal.value)


def test_nor_is_one_quoted_where_some_are_numbers(tmp_path):
    with pytest.raises(dgdnet.InputError, match='line 2: the cell in column "g" is not a number'):
        dgdnet.simulate(sites(tmp_path, LISTED, a=table(*(f"Secret{at}" for at in range(40)), 7)))


def test_no_name_reaches_a_real_coordinator(cluster):
    source = sites(cluster.folder, LISTED, a=table(*(f"Secret{at}" for at in range(40))))
    address = f"127.0.0.1:{free_ports()}"
    coordinator = cluster.start("coordinator", source, "--listen", address, "--out", "out")
    agent = cluster.start("agent", "--id", "a", "--data", "a.csv", "--coordinator", address)
    assert '"g" has 40 levels in 40 rows' in agent.ends_with(2)
    coordinator.says("40 levels")
    assert "Secret" not in coordinator.log + agent.log


def test_a_newcomer_with_another_level_is_refused(tmp_path):
    world = World(sites(tmp_path, LISTED, a=table("I", "II", "I"), b=table("II", "I")), delay=0.2)
    world.run_until(lambda: world.coordinator.state.has_started)
    late = World(sites(tmp_path, LISTED, c=table("I", "IV"))).job.data["c"]
    newcomer = world.start("c", data=late, neighbours=["a"]).core
    assert world.finish()["status"] == "converged"
    assert newcomer.exit.code == 2 and 'the level "IV" of "g"' in newcomer.exit.reason


@pytest.mark.parametrize(
    ("source", "options", "feature"),
    [
        ("categories/run.toml", {}, "categories"),
        ("label-spelling/run.toml", {}, "categories"),
        ("categories/run.toml", {"features": [], "weight": "x"}, "glm"),
        ("categories/run.toml", {"features": ["x"], "l2": [1, 2], "folds": 2}, "cross-validation"),
    ],
)
def test_an_agent_that_is_too_old_is_refused_by_name(source, options, feature):
    world = World(CASES / source, agents_started=["a"], **options)
    world.start("b", features=ALL_FEATURES - {feature})
    assert f'agent b lacks the feature "{feature}"' in world.finish()["message"]


def test_an_older_agent_follows_the_positive_label_and_costs_only_the_statistics():
    world = World(CASES / "positive-label" / "run.toml", agents_started=["0"], positive="case")
    world.start("1", features=ALL_FEATURES - {"categories", "statistics"})
    result = world.finish()
    assert result["solution"] == pytest.approx([0.594, -2.673], abs=5e-4)
    assert "too old" in result["standard_errors_reason"]


def test_live_rows_take_declared_categories_weights_and_offsets():
    problem, source = (
        Problem(target="y", categorical=["g"], weight="n", offset="o", kind="poisson"),
        ProgramSource("me"),
    )
    row = {"x": 1.5, "g": "b", "n": 2, "o": 0.5, "y": 3}
    source.add([row, row | {"g": "A"}, row | {"n": 0}, row | {"y": -1}, row | {"o": None}])
    schema = agree_on_schema({"me": describe(source.load(problem), problem)}, problem)
    source.add([row | {"g": "new"}, row | {"g": " B", "x": 4}])
    data = usable_under(schema, source.poll())
    objective = objective_of(data, problem, schema)
    assert objective.A.tolist() == [[1.5, 1, 1], [1.5, 0, 1], [4, 1, 1]]
    assert (objective.weight.tolist(), objective.offset.tolist(), data.skipped) == ([2] * 3, [0.5] * 3, 4)


def test_the_shards_of_a_deployment_hold_the_same_model(tmp_path):
    problem = {
        "target": "visits",
        "kind": "poisson",
        "features": ["stage", "n", "care"],
        "weight": "n",
        "offset": "log_years",
    }
    deployment = bundle_run(run_file(tmp_path, CLINIC, split_by="care", **problem), None)
    tables = {agent: bundle.files[DATA_FILE].decode() for agent, bundle in deployment.agents.items()}
    sent = tomllib.loads(next(iter(deployment.coordinator.files.values())).decode())["problem"]
    assert_equals_statsmodels(
        dgdnet.simulate(sites(tmp_path, sent | {"data": "{agent}.csv"}, **tables)), CLINIC.assign(n1=CLINIC.n), problem
    )


def test_yes_and_no_are_not_pooled_with_other_codes(tmp_path):
    a = table("yes", "no", "yes", effects=(5, 0, 5))
    assert dgdnet.simulate(sites(tmp_path, LISTED, a=a, b=table(0, 1, effects=(0, 5)))).solution == pytest.approx(
        [2, 5, 1]
    )
    with pytest.raises(dgdnet.InputError, match="other numbers than 0 and 1 at agent b"):
        dgdnet.simulate(sites(tmp_path, LISTED, a=a, b=table(1, 2)))


def test_sites_that_share_no_level_are_said(tmp_path):
    result = dgdnet.simulate(sites(tmp_path, LISTED, a=table("M", "F", "M"), b=table("male", "female", "male")))
    assert 'shares no level of "g"' in result.warnings[0]


def test_sodium_is_a_level_and_north_america_gets_a_note(tmp_path):
    assert "g=Na" in dgdnet.simulate(sites(tmp_path, LISTED, a=table("Na", "K", "Na", "K"))).names
    notes = dgdnet.simulate(sites(tmp_path, LISTED, a=table("EU", "NA", "AS", "EU", "AS"))).details["notes"]
    assert '"NA" in "g" was taken for no value' in notes[0]


def test_rows_that_look_commented_out_are_said(tmp_path):
    result = dgdnet.simulate(sites(tmp_path, LISTED, a="g,x,y\nblue,1,3\n#red,2,5\n# a remark\nblue,3,7\n"))
    assert "Of these, 1 look like rows" in result.details["notes"][0]


def test_a_measurement_is_no_multinomial_target(tmp_path):
    with pytest.raises(dgdnet.InputError, match="the agents hold 240 in 240 rows"):
        dgdnet.simulate(run_file(tmp_path, CLINIC, 8, kind="multinomial", target="cost", features=["age"]))
