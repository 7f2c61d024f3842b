"""Which rows and columns are used, and what is refused."""

import gzip
import io
import subprocess
import sys

import numpy as np
import openpyxl
import pytest

from dgdnet_data.tables import encodings, limits
from dgdnet_data.tables.encodings import read_text
from dgdnet_protocol.errors import InputError
from tests.data.tables.forms import parquet, xlsx


@pytest.mark.parametrize(
    ("content", "message", "key", "features"),
    [
        (
            'a,b\n1,2\n"1,234",5\n',
            'line 3: "1,234" could be 1234.*decimal',
            {"decimal": "."},
            [[1, 2], [1234, 5]],
        ),
        ("a\tb\n1,234\t5\n", "line 2.*decimal", {"decimal": ","}, [[1.234, 5]]),
        ("a;b\n1.234;5\n", "line 2.*decimal", {"decimal": ","}, [[1234, 5]]),
        ("a,b,a\n1,2,3\n", "line 1: columns 1 and 3.*features", {"features": [3, "b"]}, [[3, 2]]),
        ("a,b\n1,2\n3\n4,5\n", "line 3: this row has 1 cell.*ragged", {"ragged": "skip"}, [[1, 2], [4, 5]]),
        ("a,b\n1,2,3\n4,5\n6,7\n", "line 2: this row has 3 cells", {"ragged": "skip"}, [[4, 5], [6, 7]]),
        ("1,2\n3,4,5\n6,7,8\n", "line 1: this row has 2 cells", {"ragged": "skip"}, [[3, 4, 5], [6, 7, 8]]),
        ("a,b\n1,2\n3,err\n", 'line 3: "err" in column "b".*missing', {"missing": ["ERR"]}, [[1, 2]]),
        ("a,b\n1,2\n#N/A,3\n", 'line 3: "#N/A"', {"features": ["b"]}, [[2], [3]]),
        ("a,b\n1,2\n3,-inf\n", "line 3.*infinite", {"missing": ["-inf"]}, [[1, 2]]),
        ("a,b\n1,1e999\n", "line 2.*infinite", {"features": ["a"]}, [[1]]),
        ("y,400,410\n1,2,3\n", "line 1: this could be a header", {"header": True}, [[1, 2, 3]]),
        ("0,1\n0.5,1.5\n", "line 1: this could be a header", {"header": False}, [[0, 1], [0.5, 1.5]]),
        ("9,2\nx,y\n1,2\n3,4\n", "line 2", {"header": 2}, [[1, 2], [3, 4]]),
        ("é,b\n1,2\n".encode() + b"#\xff\n", "line 3.*encoding", {"encoding": "cp1252"}, [[1, 2]]),
        (
            xlsx([["a"], [1], [2]], sheets={"May": [["a"], [3], [4]]}),
            "several sheets",
            {"sheet": "may"},
            [[3], [4]],
        ),
    ],
    ids=lambda value: str(value)[:24] if isinstance(value, str | dict) else "",
)
def test_what_is_unclear_gets_a_message_and_a_key_settles_it(read, content, message, key, features):
    with pytest.raises(InputError, match=f"table.csv.*({message})"):
        read(content)
    assert read(content, **key).features.tolist() == features


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b\n1,2\n", {"kind": "number"}, 'set target.*"a", "b"'),
        ("temp,b\n1,2\n", {"target": "tmep"}, 'no column "tmep".*Did you mean "temp"'),
        ("1,2\n3,4\n", {"target": "y"}, "named by number"),
        ("a,y\n1,2\n", {"target": "y", "features": ["Y"]}, "is the target"),
        ("a,y\n1,2\n", {"features": ["a", "A"]}, "listed twice"),
        ("a,y\n1,M\n2,B\n", {"target": "y"}, "line 2.*logistic"),
        ("a,y\n1,0\n2,1\n3,?\n", {"target": "y", "kind": "label"}, "line 4"),
        ("a;b\n1,5;2,5\n3.5;4,5\n", {}, "line 3.*decimal mark"),
        ('a,b\n1,"2\n3,4\n', {}, "line 2: a quote"),
        ("1 1:2 2:3\n1 1:2 2:x\n", {}, "line 2.*index:value"),
        ("1 1:2\n1 1:2 1:3\n", {}, "line 2: index 1 appears twice"),
        ("1 1:2\n1 1:inf\n", {}, "line 2.*infinite"),
        ("a,b\nx,12 kg\n", {}, 'no numeric column.*"a", "b"'),
        ("\n\n", {}, "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not text"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0)[:-9], {}, "cut short"),
        (b"PK\x03\x04junk", {}, "workbook"),
        (b"\x93NUMPY\x01\0", {}, "npy"),
        (b"PAR1\0\0\0", {}, "Parquet"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(content, **options)


@pytest.mark.parametrize(
    "bad", ["1,true", "1,err", "1,2,3", "1", "1,2,3\n4", "1,inf", "1,1_0", "1,[2]", "1,2,NaN,3,4", "1,2,1e999,3,4"]
)
def test_a_bad_line_deep_in_a_file_is_found(read, monkeypatch, bad):
    monkeypatch.setattr(encodings, "CHUNK_BYTES", 64)
    with pytest.raises(InputError, match="line 102"):
        read("a,b\n" + "1.5,2\n" * 100 + bad + "\n" + "1.5,2\n" * 100)


@pytest.mark.parametrize("filler", [",\n", "a,b\n", "\n", "#1,2\n"])
def test_what_is_no_row_is_not_counted_deep_in_a_file_with_gaps(read, monkeypatch, filler):
    monkeypatch.setattr(encodings, "CHUNK_BYTES", 64)
    rows = "1.5,2\n,2\n1.5,NA\n" * 30
    data = read("a,b\n" + rows + filler + rows)
    assert (data.features.tolist(), data.skipped) == ([[1.5, 2]] * 60, 120)


def test_rows_that_miss_a_used_value_are_skipped_and_counted(read):
    data = read(
        "a,b,y\n1,,2\n,1,2\n3,1,NA\n\n,,\nnan,1,2\n-200.0,1,2\n4,-200,5\n",
        target="y",
        features=["A"],
        missing=[-200],
    )
    assert (data.names, data.features.tolist(), data.target.tolist()) == (("A",), [[1], [4]], [2, 5])
    assert data.skipped == 4


@pytest.mark.parametrize(
    ("content", "skipped"), [("a,b,y\n", 0), ("a,b,y\n1,2,\n3,4,NA\n", 2), ("a,b,y\nNA,NA,1\n", 1)]
)
def test_no_usable_rows_is_no_error(read, content, skipped):
    data = read(content, target="y")
    assert (data.features.shape, data.target.shape, data.skipped) == ((0, 2), (0,), skipped)


def test_whatever_is_left_out_is_noted(read):
    data = read("Survey\nday,a,gap,y\nMon,1,,2\n# pause\nTue,3,,4\nTotal,4,,6\n", target="y")
    assert (data.names, data.features.tolist(), data.skipped) == (("a",), [[1], [3]], 1)
    for part in ("title", 'text: "day"', 'empty: "gap"', "Comment", "summary"):
        assert part in " ".join(data.notes)


@pytest.mark.parametrize(
    ("cells", "labels"), [([" M", "B ", "", "M"], ["M", "B", "M"]), (["+1", "-1.0", "NA", "1"], [1, -1, 1])]
)
def test_labels(read, cells, labels):
    data = read("a,y\n" + "".join(f"1,{cell}\n" for cell in cells), "label", target="y")
    assert (data.target.tolist(), data.skipped) == (labels, 1)


def test_an_unneeded_target_is_only_left_out(read):
    data = read("a,y\n1,\n2,x\n", "none", target="y")
    assert (data.features.tolist(), data.target) == ([[1], [2]], None)


def test_groups_are_ids_and_never_features(read):
    data = read("mote,a\n1.0,1\n007,2\n,3\nb,4\n1.10,5\n", split_by="mote")
    assert (data.names, data.groups.tolist(), data.skipped) == (("a",), ["1", "007", "b", "1.10"], 1)
    assert data.take([1]).groups.tolist() == ["007"]
    assert read(parquet([["mote", "a"], [1.0, 1], [None, 2]]), split_by="mote").groups.tolist() == ["1"]


def test_columns_are_matched_by_name(read):
    assert read("b, A\n1,2\n").arranged(["a", "B "]).features.tolist() == [[2, 1]]
    assert read("1 2:5\n").arranged(["1", "2", "3"]).features.tolist() == [[0, 5, 0]]
    assert read("day,a\n").arranged(["a", "b"]).features.shape == (0, 2)
    with pytest.raises(InputError, match='lacks "c" and adds "b"'):
        read("a,b\n1,2\n").arranged(["a", "c"])


def test_a_hundred_thousand_columns(read):
    values = np.arange(300_000).reshape(3, -1)
    lines = [[f"c{column}" for column in range(100_000)], *values.tolist()]
    np.testing.assert_array_equal(read("\n".join(",".join(map(str, line)) for line in lines)).features, values)


@pytest.mark.parametrize(
    ("limit", "content", "unit"),
    [
        ("MAX_ROWS", "1\n" * 200, "rows"),
        ("MAX_COLUMNS", "1," * 200, "columns"),
        ("MAX_CELLS", "1,2,3\n" * 50, "cells"),
        ("MAX_UNPACKED_BYTES", gzip.compress(b"1\n" * 200, mtime=0), "bytes when unpacked"),
    ],
    ids=["rows", "columns", "cells", "bytes"],
)
def test_limits(read, monkeypatch, limit, content, unit):
    monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(InputError, match=f"more than 100 {unit}"):
        read(content)


def test_a_small_file_that_describes_a_huge_table_is_refused(read):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD100000"] = 1
    book.save(file)
    for content in (file.getvalue(), "1 99999999999:1\n"):
        with pytest.raises(InputError, match="the limit"):
            read(content)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_text_is_decoded(save, encoding):
    assert read_text(save('a = "°C"\r\nb = 1\rc = 2'.encode(encoding))) == 'a = "°C"\nb = 1\nc = 2'


def test_a_path_that_is_no_file(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "absent")


def test_importing_the_reader_loads_no_heavy_library():
    code = "import sys, dgdnet_data.tables.follow, dgdnet_data.graphs.edge_list; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"charset_normalizer", "python_calamine", "pyarrow", "pandas", "scipy"} & set(loaded.split())
