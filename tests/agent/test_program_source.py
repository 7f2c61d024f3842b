import datetime
import threading

import numpy as np
import pytest

from dgdnet_agent import program_source
from dgdnet_agent.program_source import ProgramSource
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Problem


class Frame:
    def to_dict(self, orient):
        assert orient == "records"
        return [{"a": 5, "y": 6, "when": datetime.date(2024, 1, 1)}]


def test_rows_in_every_form_are_copied():
    source, row = ProgramSource("me"), {"a": np.float32(1), "y": np.int64(2)}
    source.add(row)
    row["a"] = 9
    source.add({"a": a, "y": "4"} for a in (np.True_, None, np.nan, "err", 10**400, -200))
    source.add(Frame())
    data = source.load(Problem(target="y", missing=[-200.0]))
    assert (data.names, data.skipped) == (("a",), 5)
    assert (data.features.tolist(), data.target.tolist()) == ([[1], [1], [5]], [2, 4, 6])
    assert source.poll() is None


@pytest.mark.parametrize(
    "rows", [3, None, "a,y", [1, 2], np.ones((2, 2)), {"a": [1, 2]}, {("a",): 1}, {"a": 1j}, [{"a": 1, "y": 2}, 3]]
)
def test_anything_else_is_refused_whole(rows):
    source = ProgramSource("me")
    with pytest.raises(InputError, match="give one row as in"):
        source.add(rows)
    assert len(source.load(Problem(target="y")).target) == 0


def test_rows_age_from_when_they_were_added():
    now = 0.0
    source = ProgramSource("me", lambda: now)
    source.add({"a": 1, "y": 2})
    now = 8.0
    source.add({"a": 3, "y": 4})
    now = 12.0
    assert source.load(Problem(target="y", max_age=10.0)).target.tolist() == [4]
    now = 18.0
    assert source.poll().target.tolist() == [] and source.newest_at == 8


def test_the_queue_keeps_the_latest_rows(monkeypatch):
    monkeypatch.setattr(program_source, "MAX_QUEUED_ROWS", 3)
    source = ProgramSource("me")
    source.add({"a": 1, "y": y} for y in range(20))
    data = source.load(Problem(target="y"))
    assert (data.target.tolist(), data.skipped, source.trouble) == ([17, 18, 19], 17, None)


def test_labels_and_split_by():
    source = ProgramSource("7")
    source.add([{"id": 7.0, "a": 1, "y": "on"}, {"id": 8, "a": 2, "y": "on"}, {"id": "7", "a": 3, "y": "off"}])
    assert source.load(Problem(kind="logistic", target="y", split_by="id")).target.tolist() == ["on", "off"]


def test_a_key_that_no_row_has_is_trouble_at_once():
    source = ProgramSource("me")
    source.load(Problem(target="y"))
    source.add({"a": 1, "Why": 2})
    assert source.poll().skipped == 1 and '"y"' in source.trouble
    source.add({"a": 1, "y": 2})
    assert source.poll().names == ("a",) and source.trouble is None


def test_a_rare_key_is_no_feature_unless_the_run_agrees_on_it():
    source = ProgramSource("me")
    source.add([{"a": 1, "y": 2}, {"a": 3, "y": 4, "volts": 3}, {"a": 5, "y": 6}])
    assert source.load(Problem(target="y")).names == ("a",)
    source.use_features(["volts", "a"])
    assert source.poll().features.tolist() == [[3, 3]]


def test_threads_lose_no_row():
    source = ProgramSource("me")
    data = source.load(Problem(target="y"))

    def add_rows(first):
        for y in range(first, first + 500):
            source.add({"a": 1, "y": y})

    threads = [threading.Thread(target=add_rows, args=(first,)) for first in (0, 500, 1000)]
    for thread in threads:
        thread.start()
    while any(thread.is_alive() for thread in threads):
        data = source.poll() or data
    assert sorted((source.poll() or data).target.tolist()) == list(range(1500))
