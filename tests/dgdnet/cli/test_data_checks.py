"""What a run says about its columns, its sites and its skipped rows."""

import json
import re
import tomllib
from pathlib import Path

import pytest

import dgdnet
from dgdnet.cli import main
from dgdnet_data.tables import collector
from dgdnet_deploy.bundle import DATA_FILE, bundle_run

pytestmark = pytest.mark.usefixtures("case")

PROBLEM = '[problem]\ndata = "table.csv"\ntarget = "y"\n'
SITES = "s,a,b,y\nn,1,2,3\nn,2,1,5\nw,3,5,1\nw,4,4,4\nw,,1,2\nw,,,2\nn,1,1,\n,1,1,1\n"


def summary(capsys, run_file="run.toml"):
    assert main(["simulate", run_file, "--out", "out"]) == 0
    return " ".join(capsys.readouterr().out.split())


def refusal(capsys, run_file="run.toml"):
    assert main(["simulate", run_file, "--out", "out"]) == 2
    line = capsys.readouterr().err.removesuffix("\n")
    assert line.isprintable()
    return line


def test_a_mark_is_warned_of_and_its_line_mends_the_fit(case, save, capsys, caplog):
    case("sentinel-unwarned")
    save(problem := PROBLEM.replace("table", "sent") + 'missing = ["?"]\n', "run.toml")
    said = summary(capsys)
    assert '-9999 in column "a"' in said and 'missing = ["?", -9999]' in said
    caplog.clear()
    assert main(["compare", "run.toml", "--method", "newton"]) == 0 and "-9999" in caplog.text
    save(problem.replace('"?"', '"?", -9999'), "run.toml")
    result = dgdnet.simulate("run.toml")
    assert result.solution == pytest.approx([2, 3, 1]) and not result.warnings


def test_numbered_columns_in_another_order_are_refused(case, capsys):
    case("columns-by-number")
    assert '"y" at agent a and "q" at agent b' in refusal(capsys)


@pytest.mark.parametrize(("header", "warnings"), [("P,Q,Y\n", 0), ("", 0), ("p,kuh,y\n", 1)])
def test_numbered_columns_in_the_same_order_are_fitted(case, save, header, warnings):
    case("columns-by-number")
    save(header + "3,1,10\n1,3,12\n0,0,1\n", "b.csv")
    result = dgdnet.simulate("run.toml")
    assert result.solution == pytest.approx([2, 3, 1]) and len(result.warnings) == warnings


def test_a_site_without_rows_is_named(case, capsys):
    case("site-without-rows")
    assert "Agent b has no usable row" in summary(capsys)


@pytest.mark.parametrize("name", ["NA", "None", "null", "nan", "N/A"])
def test_a_site_may_be_called_na(case, save, name):
    case("split-by-na")
    save(Path("region.csv").read_text().replace("NA", name), "region.csv")
    result = dgdnet.simulate("r.toml")
    assert list(result.estimates) == ["EU", "APAC", name] and result.details["rows"] == {"used": 12, "skipped": 0}


@pytest.mark.parametrize("options", [{"missing": ["NA"]}, {"agents": ["EU", "APAC"]}, {"agents": 2}, {}])
def test_na_is_missing_where_it_is_no_site(case, save, options):
    case("split-by-na")
    if not options:
        save(Path("region.csv").read_text().replace("EU", "1").replace("APAC", "2"), "region.csv")
    result = dgdnet.simulate("r.toml", **options)
    assert len(result.estimates) == 2 and result.details["skipped_by_column"] == {"region": 4}


def test_skipped_rows_are_counted_by_site_and_by_column(save, capsys):
    save(SITES)
    save(PROBLEM + 'split_by = "s"', "run.toml")
    assert "4 skipped skipped by agent: w (2), n (1) skipped by column: a (2)," in summary(capsys)
    result = json.loads(Path("out/result.json").read_text())
    assert result["skipped_by_column"] == {"a": 2, "b": 1, "y": 1, "s": 1}
    assert result["agents"]["w"]["skipped_by_column"] == {"a": 2, "b": 1}
    assert dgdnet.simulate("run.toml", split_by=None).details["skipped_by_agent"] == {}


def test_a_deployed_shard_keeps_those_counts(save):
    save(SITES)
    shard = bundle_run(save(PROBLEM + 'split_by = "s"', "run.toml")).agents["w"].files[DATA_FILE]
    save(PROBLEM, "run.toml")
    save(shard)
    result = dgdnet.simulate("run.toml").details
    assert (result["rows"], result["skipped_by_column"]) == ({"used": 2, "skipped": 2}, {"a": 2, "b": 1})


def test_the_summary_stays_short_with_many_sites(save, capsys):
    save("s,a,y\n" + "".join(f"{site},{site % 7},{site % 5}\n{site},,1\n{site + 300},,1\n" for site in range(300)))
    save(PROBLEM + 'split_by = "s"', "run.toml")
    said = summary(capsys)
    assert "and 594 more" in said and len(said) < 1000


def test_sites_may_order_mm_and_mm_differently(save):
    save("MM,mm,y\n1,0,3\n0,1,4\n2,2,11\n", "0.csv")
    save("Y,mm,MM\n10,1,3\n12,3,1\n1,0,0\n", "1.csv")
    result = dgdnet.simulate(save(PROBLEM.replace("table", "{agent}"), "run.toml"), agents=2)
    assert result.names == ["MM", "mm", "intercept"] and result.solution == pytest.approx([2, 3, 1])


def test_a_suggested_line_is_toml_that_works(case, capsys):
    case("raw-text-in-errors")
    line = re.search(r"missing = \[.*\"\]", refusal(capsys, "r.toml"))[0]
    assert dgdnet.simulate("r.toml", **tomllib.loads(line)).details["rows"]["skipped"] == 1


@pytest.mark.parametrize("more", ['"a\\u001b[2J" = 1', '[method]\nname = "\\u001b[2J\\n"', "\x1b[2J"])
def test_nothing_raw_reaches_the_terminal(save, capsys, more):
    save(SITES)
    save(PROBLEM + more, "run.toml")
    assert "\\u001b[2J" in refusal(capsys)


def test_running_out_of_memory_is_one_line(save, capsys, monkeypatch):
    monkeypatch.setattr(collector.Collector, "take_dataset", lambda _: bytearray(2**60))
    save(SITES)
    save(PROBLEM, "run.toml")
    assert "out of memory" in refusal(capsys)


@pytest.mark.parametrize(
    "pasted",
    [
        f"```toml\n{PROBLEM}```\n",
        f"  ~~~\n{PROBLEM}\n~~~",
        PROBLEM.replace(" ", "\u00a0") + "\u202f\u200b\n",
        PROBLEM.replace("target", "# it's\n\u00a0\u00a0target"),
    ],
)
def test_a_pasted_run_file_is_read(save, pasted):
    save(SITES)
    assert dgdnet.simulate(save(pasted, "run.toml")).names == ["a", "b", "intercept"]
