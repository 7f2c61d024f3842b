import gzip
import json
import os
import random
import tracemalloc

import numpy as np
import pytest

from dgdnet_data.tables.follow import Follower
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Problem


class Log:
    """A file that is being written, and its follower, whose time is `now`."""

    def __init__(self, path, state=None, wall_time=0.0, **options):
        self.path, self.now, self.data = path, 1000.0, None
        self.follower = Follower(path, Problem(**{"target": "y", **options}), "me", state, lambda: wall_time)

    def append(self, content, path=None):
        with (path or self.path).open("ab") as file:
            file.write(content.encode() if isinstance(content, str) else content)

    def rotate(self, content):
        self.path.rename(self.path.with_suffix(".1"))
        self.append(content)

    def poll(self):
        """The targets so far and the count of skipped rows, or None."""
        data = (self.follower.poll if self.data else self.follower.start)(self.now)
        self.data = data or self.data
        return data and (data.target.tolist(), data.skipped)

    def rows(self):
        self.poll()
        return [[*row, y] for row, y in zip(self.data.features.tolist(), self.data.target.tolist(), strict=True)]


def test_rows_come_as_their_lines_are_finished(save):
    log = Log(save("a,y\n1,2\n3,4"))
    assert log.poll() == ([2], 0)
    assert log.poll() is None
    log.append("5")
    assert log.poll() is None
    log.append("\n\n# pause\n")
    assert log.poll() == ([2, 45], 0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_that_is_written_a_byte_at_a_time(save, encoding):
    log, last = Log(save(""), features=["é"]), None
    assert log.poll() == ([], 0)
    for byte in "Hall 3\r\nday;é;y\r\nMon;1;2\r\nTue;3;4,5\r\n".encode(encoding):
        log.append(bytes([byte]))
        last = log.poll() or last
    assert last == ([2, 4.5], 0)


def test_bad_lines_are_skipped_and_counted_at_the_start_and_later(save):
    bad = b'1,err\n1\n1,2,3\n1,inf\n1,"2\n1,\xff\n1,\n'
    log = Log(save(b"a,y\n" + b"1,2\n" * 9 + bad + b"3,4\n"), window=2)
    assert log.poll() == ([2, 4], 7)
    log.append(bad + b"5,6\n")
    assert log.poll() == ([4, 6], 14)


@pytest.mark.parametrize("new", ["5,6\n", "a,y\n5,6\n", "\ufeffY,a\n6,5\n"])
def test_rotation(save, new):
    log = Log(save("a,y\n1,2\n"))
    log.poll()
    old = log.path.rename(log.path.with_suffix(".1"))
    assert log.poll() is None
    log.append("")
    assert log.poll() is None
    log.append("3,4\n7,", old)
    log.append(new)
    assert log.poll() == ([2, 4, 6], 1)


@pytest.mark.parametrize(("new", "targets"), [("5,6\n", [2, 6]), ("a,y\n5,6\n7,8\n", [2, 6, 8])])
def test_truncation_even_if_the_file_has_grown_again(save, new, targets):
    log = Log(save("a,y\n1,2\n"))
    log.poll()
    save(new)
    assert log.poll() == (targets, 0)


def test_a_longer_copy_in_the_files_place_repeats_no_row(save):
    log = Log(save("a,y\n1,2\n"))
    log.poll()
    save("a,y\n1,2\n3,4\n", "copy").replace(log.path)
    assert log.poll() == ([2, 4], 0)


@pytest.mark.parametrize("limit", [{"window": 10}, {"max_age": 0.5}])
def test_memory_is_flat_with_a_window_or_an_age(save, limit):
    log = Log(save("a,y\n1.5,2\n"), **limit)
    log.poll()

    def held_after(polls):
        for _ in range(polls):
            log.now += 1
            log.append("1.5,2\n,2\n" * 500)
            assert log.poll()[0] == [2] * limit.get("window", 500)
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early, late = held_after(20), held_after(100)
    finally:
        tracemalloc.stop()
    assert late - early < 100 * 1000  # under a byte for each row


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b\n1,2\n", {}, 'no column "y"'),
        ("temp,y\n1,2\n", {"features": ["tmp"]}, 'Did you mean "temp"'),
        ("a,y\n1,2\n", {"features": ["a", "y"]}, "is the target"),
        ("a,a,y\n1,2,3\n", {}, "both called"),
        ("a;y\n1,234;2\n", {}, "line 2.*set decimal"),
        ("1,2\n", {}, "no header.*by number.*--state"),
        ("1,2\n" * 20, {}, "no header.*by number.*--state"),
        ("", {"target": None}, "set target"),
        (gzip.compress(b"a,y\n", mtime=0), {}, "followed"),
        ("1 1:2\n", {}, "followed"),
    ],
)
def test_refusals_at_the_start(save, content, options, message):
    with pytest.raises(InputError, match=message):
        Log(save(content), **options).poll()


@pytest.mark.parametrize(
    "content", ["a,b\n1,2\n", "a;y\n1,234;2\n", "1,2\n" * 5, gzip.compress(b"a", mtime=0), "1 1:2\n"]
)
def test_the_same_is_only_trouble_later_and_passes(save, content):
    log = Log(save(""))
    log.poll()
    log.append(content)
    assert log.rows() == [] and log.follower.trouble
    log.rotate("a,y\n1,2\n")
    assert log.rows() == [[1, 2]] and log.follower.trouble is None


def test_rows_expire_after_their_arrival(save):
    log = Log(save("a,y\n1,2\n"), max_age=10.0, window=2)
    log.poll()
    log.now = 1005
    log.append("3,4\n")
    assert log.poll() == ([2, 4], 0)
    for log.now, expected in [(1009, None), (1010, ([4], 0)), (1015, ([], 0)), (1016, None)]:
        assert log.poll() == expected
    assert log.follower.table.newest_at == 1005 and log.data.features.shape == (0, 1)


@pytest.mark.parametrize(("age", "targets"), [(3600, []), (5, [2])])
def test_rows_that_were_there_are_as_old_as_the_file(save, age, targets):
    os.utime(path := save("a,y\n1,2\n"), (50_000, 50_000))
    log = Log(path, wall_time=50_000 + age, max_age=10.0)
    assert log.poll() == (targets, 0)
    assert log.follower.table.newest_at == 1000 - age


def test_window_and_age_concern_the_agents_own_rows(save):
    log = Log(save("id,a,y\nme,1,2\nme,3,4\n" + "you,5,6\nyou,,\n" * 20), split_by="id", window=2)
    assert log.poll() == ([2, 4], 0)
    log.now += 5
    log.append("you,5,6\n")
    assert log.poll() is None and log.follower.table.newest_at == 1000 and log.follower.trouble is None
    log.rotate("a,y\n7,8\n")
    assert log.poll() == ([2, 4], 1) and '"id"' in log.follower.trouble


def test_a_file_without_the_split_by_column_is_all_the_agents_own(save):
    assert Log(save("a,y\n1,2\n"), split_by="id").rows() == [[1, 2]]


def test_a_file_of_other_agents_rows_is_trouble(save):
    log = Log(save("id,a,y\n" + "you,1,2\n" * 1000), split_by="id")
    assert log.rows() == [] and "agent me's id" in log.follower.trouble and "agent me's id" in log.data.notes[0]


def test_huge_and_missing_values_are_skipped(save):
    assert Log(save("a,y\n1,2\n1e101,3\n1,-1e200\n-200,4\n"), missing=[-200.0]).poll() == ([2], 3)


def test_labels_may_be_words_or_numbers_with_a_stray_word_first(save):
    assert Log(save("a,y\n1,on\n2,off\n3,NA\n"), kind="logistic").poll() == (["on", "off"], 1)
    log = Log(save("a,y\n1,err\n"), kind="logistic")
    log.poll()
    log.append("1,0\n2,1\n")
    assert log.poll() == ([0, 1], 1)


def test_a_file_may_come_late_and_go_for_a_while(tmp_path):
    log = Log(tmp_path / "logs" / "a.csv")
    assert log.poll() == ([], 0) and log.data.names == () and "does not exist" in log.follower.trouble
    log.path.parent.mkdir()
    log.append("a,y\n")
    assert log.poll() == ([], 0) and log.data.names == ("a",) and log.follower.trouble is None
    log.append("1,2\n")
    assert log.poll() == ([2], 0)
    away = log.path.rename(tmp_path / "away")
    assert log.poll() is None and "does not exist" in log.follower.trouble
    log.path.mkdir()
    assert log.poll() is None and log.follower.trouble
    log.path.rmdir()
    away.rename(log.path)
    log.append("3,4\n")
    assert log.poll() == ([2, 4], 0) and log.follower.trouble is None


def test_a_file_may_be_unreadable_for_a_while(save, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    log = Log(save("a,y\n1,2\n"), features=["a"])
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        assert log.poll() == ([], 0) and log.data.names == ("a",) and "Permission denied" in log.follower.trouble
    assert log.poll() == ([2], 0) and log.follower.trouble is None


NEW_LAYOUTS = [
    "a,b,c,y\n4,5,0,6\n",
    "y,b,a\n6,5,4\n",
    "note;B;y;a\nok;5,0;6;4\n",
    "a b y extra\n4 5 6 0\n",
    "Logger 2.1 starting\n\nt\ty\ta\tb\ns\t°C\tm\tm\n0\t6\t4\t5\n",
    "# y,a,b\n6,4,5\n",
]


@pytest.mark.parametrize("new", NEW_LAYOUTS)
@pytest.mark.parametrize("how", ["rotate", "append", "by line", "before the start"])
def test_rows_are_read_by_name_under_a_new_header(save, new, how):
    log = Log(save("a,b,y\n1.0,2,3\n" + new * (how == "before the start")))
    log.poll()
    if how == "by line":
        for line in new.splitlines(keepends=True):
            log.append(line)
            log.poll()
    elif how != "before the start":
        getattr(log, how)(new)
    assert log.rows() == [[1, 2, 3], [4, 5, 6]] and log.follower.trouble is None


def test_a_header_that_is_written_onto_a_torn_row(save):
    log = Log(save("a,b,y\n1,2,3\n7,8.y,b,a\n6,5,4\n"))
    assert log.rows() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize("message", ["a sensor failed\nretry in 5\n", "# y recalibrated\n", "err,err,err\n", "y\n"])
@pytest.mark.parametrize("how", ["rotate", "append"])
def test_a_message_is_not_taken_for_a_header(save, message, how):
    log = Log(save("a,b,y\n1,2,3\n"))
    log.poll()
    getattr(log, how)(message + "4,5,6\n")
    assert log.rows() == [[1, 2, 3], [4, 5, 6]] and log.follower.trouble is None


def test_aligned_names_with_spaces_in_mid_file(save):
    log = Log(save("wind speed   y\n1   2\n"))
    log.poll()
    log.append("y   wind speed\n4   3\n")
    assert log.rows() == [[1, 2], [3, 4]]


def test_a_label_may_be_its_columns_name(save):
    assert Log(save("a,y\n1,y\nNA,y\n3,n\n"), kind="logistic").rows() == [[1, "y"], [3, "n"]]


def test_a_column_by_number_keeps_its_meaning(save):
    log = Log(save("a,y\n1,2\n"), target="2")
    log.poll()
    log.rotate("y,a\n4,3\n")
    assert log.rows() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("how", ["rotate", "append"])
def test_a_lost_column_is_named_until_it_is_back(save, how):
    log = Log(save("a,b,y\n1,2,3\n"))
    log.poll()
    getattr(log, how)("a,y\n4,6\n")
    assert log.poll() == ([3], 1)
    trouble = log.follower.trouble
    log.append("4,6\n" * 20)
    assert log.poll() == ([3], 21) and log.follower.trouble == trouble and 'no column "b"' in trouble
    log.append("b,a,y\n5,4,6\n")
    assert log.poll() == ([3, 6], 21) and log.follower.trouble is None


@pytest.mark.parametrize(("bad", "cause"), [("err,2\n", 'in "a"'), ("1,2,3\n", "as many cells")])
def test_a_long_run_of_skipped_rows_is_trouble(save, bad, cause):
    log = Log(save("a,y\n" + "1,2\n" * 20 + bad * 9))
    assert log.poll() and log.follower.trouble is None
    log.append(bad)
    assert log.poll() and cause in log.follower.trouble
    log.append("1,2\n")
    assert log.poll() and log.follower.trouble is None


def test_the_agreed_features_hold_for_earlier_rows_too(save):
    log = Log(save("a,b,volts,y\n1,,3.3,2\n"))
    assert log.rows() == [[1, 3.3, 2]]
    log.append("3,4,,5\n6,7,3.2,8\n")
    log.poll()
    log.follower.table.use_features(["B", "a"], log.now)
    assert log.rows() == [[4, 3, 5], [7, 6, 8]] and (log.data.names, log.data.skipped) == (("B", "a"), 1)
    log.follower.table.use_features(["B", "a"], log.now)
    assert log.poll() is None


@pytest.mark.parametrize("first", ["a,b,y\nnan,2,3\n", '{"a": null, "b": 2, "y": 3}\n'])
def test_a_sensor_that_is_still_warming_up_in_the_first_row_is_a_feature(save, first):
    log = Log(save(first))
    log.poll()
    log.append('{"b": 5, "a": 4, "y": 6, "rare": 0}\n' if "{" in first else "4,5,6\n")
    assert log.rows() == [[4, 5, 6]] and log.data.skipped == 1


def test_a_summary_is_no_row(save):
    log = Log(save("time,a,y\n10:00,1,2\n"))
    log.poll()
    log.append("Total,1,2\n10:01,3,4\n")
    assert log.poll() == ([2, 4], 1)
    assert Log(save("meter,a,y\ntotal,1,2\nhall,3,4\ntotal,5,6\n")).poll() == ([2, 4, 6], 0)


def test_a_lost_header_is_remembered(save, tmp_path):
    state = tmp_path / "state"
    log = Log(save("a;b;y\n1,5;2;3\n"), state)
    log.poll()
    log.follower.table.use_features(["b"], log.now)
    log.poll()
    written = (state / "header.json").stat()
    log.append("1;2;3\n")
    log.poll()
    assert os.path.samestat(written, (state / "header.json").stat())
    assert json.loads((state / "header.json").read_text())["format"] == 1

    log = Log(save("4;5,125;6\n"), state)
    assert log.rows() == [[5.125, 6]] and "remembered" in log.data.notes[0]
    log = Log(save("4;5\n"), state)
    assert log.rows() == [] and "no header" in log.follower.trouble
    log = Log(save("y;c;d\n4;5;6\n"), state)
    assert log.rows() == [[5, 6, 4]] and log.data.notes == ()


@pytest.mark.parametrize("content", [b"", b"\xff{", b'{"format": 2}', b'{"format":1,"names":["y"],"delimiter":""}'])
def test_a_damaged_memory_is_ignored(save, tmp_path, caplog, content):
    save(content, "header.json")
    assert Log(save("a,y\n1,2\n"), tmp_path).rows() == [[1, 2]] and "damaged" in caplog.text


def test_a_column_of_json_does_not_make_json_lines(save, read):
    content = "a\ty\tnote\n1\t2\t{}\n3\t4\t{}\n"
    assert Log(save(content)).poll() == ([2, 4], 0) and read(content, target="y").target.tolist() == [2, 4]


def test_json_lines(save):
    log = Log(save('{"a": 1, "y": 2, "room": "hall"}\n'))
    log.poll()
    log.append(
        '{"Y": "4", "a": true, "new": [1]}\n{"a": null, "y": 1}\n{"a": 1,\n[1]\n{"y": 1}\n{"a": "5,5", "y": 6}\n'
    )
    assert log.rows() == [[1, 2], [1, 4], [5.5, 6]] and log.data.skipped == 4
    log.rotate("y,a\n8,7\n")
    assert log.rows()[-1] == [7, 8]


@pytest.mark.parametrize("seed", range(30))
def test_nothing_that_is_written_raises_and_a_header_mends_it(save, tmp_path, seed):
    rng = random.Random(seed)
    pieces = [*NEW_LAYOUTS, *',;\t |"#{}\r\0é', "\n", "\n", "1,2,3\n", "1,234", "a", "y", "1e999", '{"a":1,"y":2}\n']
    pieces = [each.encode() for each in pieces] + [b"\xff", b"{}\n", b"1 1:2\n", b"sep=;\n", b'{"\\ud800":1,"y":1}\n']
    log = Log(save(""), tmp_path, **rng.choice([{}, {"header": 2}, {"split_by": "b"}, {"kind": "logistic"}]))
    log.poll()
    for _ in range(30):
        (log.append if rng.random() < 0.8 else log.rotate)(b"".join(rng.choices(pieces, k=rng.randrange(1, 6))))
        log.poll()
    log.follower.table.use_features(["a"], log.now)
    log.rotate("b,a,y\nme,71,1\nme,72,0\n")
    assert [row[0] for row in log.rows()[-2:]] == [71, 72] and log.follower.trouble is None


@pytest.mark.parametrize("is_rotated", [False, True])
def test_expired_rows_of_a_log_that_goes_on_stay_expired_after_a_restart(save, tmp_path, is_rotated):
    path, clock = save("a,y\n"), [0.0]

    def follower():
        return Follower(path, Problem(target="y", max_age=100.0), "me", tmp_path, lambda: clock[0])

    first = follower()
    first.start(0.0)
    for clock[0] in np.arange(10.0, 1000.0, 10.0).tolist():
        with path.open("a") as file:
            file.write(f"1,{clock[0]}\n")
        os.utime(path, (clock[0], clock[0]))
        before = first.poll(clock[0])
    if is_rotated:
        os.utime(save("a,y\n" + "1,7\n" * 500), (clock[0], clock[0]))
    expected = [7.0] * 500 if is_rotated else before.target.tolist()
    assert len(before.target) == 10 and follower().start(0.0).target.tolist() == expected
    assert (tmp_path / "arrivals.json").stat().st_size < 1000


def test_a_log_that_has_lost_a_column_does_not_stop_a_restart(save, tmp_path):
    Log(save("a,y\n1,2\n"), tmp_path).poll()
    log = Log(save("a,z\n1,2\n"), tmp_path)
    assert log.poll() == ([], 1) and '"y"' in log.follower.trouble
