"""Tables as other programs write them, from `init` or a plain run file to the answer."""

import json
from pathlib import Path

import numpy as np
import pytest

import dgdnet
from dgdnet.cli import main

pytestmark = pytest.mark.usefixtures("case")

ROWS = [(a, b, 2 * a + 3 * b + 1) for a, b in np.random.default_rng(0).integers(1, 40, (12, 2)).tolist()]
STATISTICS = {"count": len, "mean": np.mean, "std": np.std, "min": min, "25%": np.median, "75%": np.median, "max": max}


def lines(form):
    return "".join(form.format(a=a, b=b, y=y, n=n) + "\n" for n, (a, b, y) in enumerate(ROWS))


def simulated(content, problem=""):
    Path("d.csv").write_text(content)
    Path("run.toml").write_text(f'[problem]\ndata = "d.csv"\ntarget = "y"\n{problem}\n')
    return dgdnet.simulate("run.toml")


def assert_right(result, rows=12):
    assert (result.names, result.solution) == (["a", "b", "intercept"], pytest.approx([2, 3, 1]))
    assert result.details["rows"]["used"] == rows


TABLES = {
    "json array": json.dumps([dict(zip("aby", row, strict=True)) for row in ROWS]),
    "indented json": json.dumps([dict(zip("aby", row, strict=True)) for row in ROWS], indent=2),
    "describe": ",a,b,y\n"
    + lines("{n},{a},{b},{y}")
    + "".join(
        f"{name},{','.join(str(f(each)) for each in zip(*ROWS, strict=True))}\n" for name, f in STATISTICS.items()
    ),
    "colours": lines("\x1b[0;32ma={a} b={b} y={y}\x1b[0m"),
    "logging": lines("2024-01-01 12:00:{n:02},123 - INFO - a={a} b={b} y={y}"),
    "hash ids": "order,a,b,y\n" + lines("#10{n},{a},{b},{y}"),
    "commented out": "a,b,y\n#1,2,3\n" + lines("{a},{b},{y}"),
    "trailing counter": "a,b,y,\n" + lines("{a},{b},{y},{n}"),
    "price bands": "a,b,y,band\n" + lines("{a},{b},{y},${n}").replace("$1", "free"),
    "a that counts": "a,b,y\n" + "".join(f"{n},{b},{2 * n + 3 * b + 1}\n" for n, (_, b, _) in enumerate(ROWS)),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_gives_its_coefficients_with_and_without_init(name):
    assert_right(simulated(TABLES[name]))
    assert main(["init", "d.csv", "--out", "guessed.toml"]) == 0
    assert_right(dgdnet.simulate("guessed.toml"))


@pytest.mark.parametrize("site", ["SD", "Max", "#2"])
def test_a_last_site_with_an_odd_name_takes_part(site):
    result = simulated("site,a,b,y\n" + lines("S1,{a},{b},{y}") + f"{site},1,9,30\n", 'split_by = "site"')
    assert_right(result, 13)
    assert list(result.estimates) == ["S1", site]


def test_split_decimals_beside_a_dotted_date_are_pointed_out():
    result = simulated("date,a,b,y,\n" + lines("1.{n}2,{a},5,{b},{y}"))
    assert any("decimal commas" in note for note in result.details["notes"])


def test_a_site_whose_file_is_empty_takes_part_and_is_named(capsys):
    Path("site-north.csv").write_text("a,b,y\n" + lines("{a},{b},{y}"))
    Path("site-east.csv").touch()
    assert main(["init", "site-{agent}.csv", "--out", "run.toml"]) == 0
    assert_right(result := dgdnet.simulate("run.toml"))
    assert len(result.estimates) == 2 and "agent east is empty" in capsys.readouterr().out
