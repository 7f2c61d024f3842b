"""Names that differ in case, yes and no, marks for missing values, and advice."""

import numpy as np
import pytest

from dgdnet_agent.program_source import ProgramSource
from dgdnet_data.tables import encodings
from dgdnet_data.tables.follow import Follower
from dgdnet_data.tables.marks import find_marks
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Problem

RANDOM = np.random.default_rng(0)


def test_letter_case_counts_only_where_it_tells_columns_apart(read):
    table = "MM,mm,Temp\n1,2,3\n"
    assert read(table).arranged(["temp", "mm", "MM"]).features.tolist() == [[3, 2, 1]]
    assert read(table, features=["mm", "TEMP"]).features.tolist() == [[2, 3]]
    with pytest.raises(InputError, match="columns 1 and 2"):
        read(table, features=["Mm"])
    with pytest.raises(InputError, match='lacks "MM"'):
        read("mm\n1\n").arranged(["MM", "mm"])


@pytest.mark.parametrize("features", [None, ["MM", "mm"]])
def test_live_rows_keep_them_apart_too(save, features):
    follower = Follower(save("MM,mm,y\n1,2,3\n4,5,6\n"), Problem(target="y", features=features), "me", None)
    assert follower.start(0.0).features.tolist() == [[1, 2], [4, 5]]
    follower.close()


def test_listed_truth_values_are_numbers(read, monkeypatch):
    monkeypatch.setattr(encodings, "CHUNK_BYTES", 64)
    table = "a,on,y\n" + "1.5,TRUE,no\n2.5,false,Yes\n3.5,,no\n" * 30
    data = read(table, target="y", features=["a", "on"])
    assert (data.features.tolist(), data.target.tolist()) == ([[1.5, 1], [2.5, 0]] * 30, [0, 1] * 30)
    assert read(table, target="y").features.tolist() == data.features.tolist()
    assert read(table, target="a").names == ("on",)
    assert set(read(table, "label", target="y").target) == {"no", "Yes"}


@pytest.mark.parametrize("cells", [["no"] * 60 + ["7"], ["7"] * 60 + ["no"], ["yes"] * 60 + ["1", "maybe"]])
def test_a_truth_value_among_other_cells_is_a_stray(read, monkeypatch, cells):
    monkeypatch.setattr(encodings, "CHUNK_BYTES", 64)
    with pytest.raises(InputError, match=r'"(no|maybe)" in column "b"'):
        read("a,b\n" + "".join(f"1,{cell}\n" for cell in cells), features=["b"])


def test_live_rows_show_their_marks_and_gaps():
    source = ProgramSource("me")
    source.add({"a": a, "on": "yes", "y": 1} for a in (1.5, 2.5, None, -9999))
    data = source.load(Problem(target="y", features=["a", "on"]))
    assert (data.marks, data.skipped_by_column, data.features[0].tolist()) == ({"a": [-9999]}, {"a": 1}, [1.5, 1])


@pytest.mark.parametrize(
    ("cells", "is_suggested"),
    [
        ("M F M F 1", False),
        ("1 M F ?", False),
        ("0 1 2 3+ 3+", False),
        ("1 2 no 4", False),
        ("5 none 9 none", False),
        ("1 ? ? ?", True),
    ],
)
def test_missing_is_suggested_only_where_it_drops_no_kind_of_row(read, cells, is_suggested):
    with pytest.raises(InputError) as refusal:
        read("a,b\n" + "".join(f"1,{cell}\n" for cell in cells.split()), features=["b"], header=True)
    assert ("missing = " in str(refusal.value)) == is_suggested


@pytest.mark.parametrize(
    ("ordinary", "marks"),
    [
        (RANDOM.uniform(2, 1500, 500).round(), [-200]),
        (RANDOM.normal(10, 9, 50), [-9999, -200, 9999]),
        (RANDOM.normal(0, 900, 500), [-9999]),
        (RANDOM.uniform(0, 360, 50).round(), [999]),
        (RANDOM.uniform(0, 15, 50), [99]),
        (RANDOM.normal(20, 3, 50), [float(np.float32(-999.9))]),
        (np.append(-999, RANDOM.normal(20, 3, 1000)), [-999, 999]),
        (np.array([-9999.0] * 3), [-9999]),
    ],
)
def test_marks_that_stand_out_are_found(ordinary, marks):
    assert find_marks(["a"], np.append(marks, ordinary)[:, None]) == {"a": marks}


@pytest.mark.parametrize(
    "values",
    [
        [999, 1003, 1011, 1020],
        [*range(18, 70), 99],
        [*range(-200, 900, 50)],
        [-200, 0, 200] * 5,
        [199, 249, 299, 999],
        [10, 20, 99],
        [-200, -140, -170, -120],
        [999],
    ],
)
def test_ordinary_values_are_no_marks(values):
    assert find_marks(["a"], np.array(values, float)[:, None]) == {}
