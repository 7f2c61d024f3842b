"""Rows that the program around an embedded agent hands to it."""

import datetime
import decimal
import numbers
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import numpy as np

from dgdnet_agent.data_source import DataSource
from dgdnet_data.objectives import Data
from dgdnet_data.tables.block import no_rows
from dgdnet_data.tables.live_table import LiveTable
from dgdnet_data.tables.records import Record, RecordReader
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Problem

MAX_QUEUED_ROWS = 100_000
ROWS_PER_POLL = 10_000

_NAME = "the program's data"
_WAY_OUT = 'give one row as in {"T": 21.5, "CO": 3.1}, a list of such rows, or a DataFrame'


class ProgramSource(DataSource):
    """`add` may be called at any time and from any thread. Beyond MAX_QUEUED_ROWS, the oldest count as skipped."""

    following = True

    def __init__(self, agent: str, clock: Callable[[], float] = time.monotonic) -> None:
        self._agent, self._clock = agent, clock
        self._lock = threading.Lock()
        self._queue: deque[tuple[float, Record]] = deque(maxlen=MAX_QUEUED_ROWS)
        self._dropped = 0
        self._reading: tuple[RecordReader, LiveTable] | None = None

    def add(self, rows: object) -> None:
        """Copy one mapping of column names to values, several, or a DataFrame. If it raises, no row was taken."""
        records = list(map(_record, _mappings(rows)))
        with self._lock:
            now = self._clock()
            self._dropped += max(0, len(self._queue) + len(records) - MAX_QUEUED_ROWS)
            self._queue.extend((now, record) for record in records)

    def load(self, problem: Problem, state: Path | None = None) -> Data:
        if problem.kind in ("custom", "basis-pursuit"):
            raise InputError(f'the run has kind = "{problem.kind}", which cannot take rows from a program')
        self._reading = RecordReader(Path(_NAME), problem), LiveTable(_NAME, problem, self._agent)
        dataset = self.poll()
        assert dataset is not None
        return dataset

    def use_features(self, names: list[str]) -> None:
        if self._reading:
            self._reading[1].use_features(names, self._clock())

    def poll(self) -> Data | None:
        if self._reading is None:
            return None
        reader, table = self._reading
        with self._lock:
            taken = [self._queue.popleft() for _ in range(min(len(self._queue), ROWS_PER_POLL))]
            dropped, self._dropped = self._dropped, 0
        now = self._clock()
        if dropped:
            table.add(no_rows(bad_lines=dropped), now, now)
        if taken:
            times, records = zip(*taken, strict=True)
            table.add(reader.read(records, table.needed), np.array(times), now)
        dataset = table.poll(now)
        self.newest_at, self.trouble = table.newest_at, table.trouble
        return dataset


def _mappings(rows: object) -> Iterable[object]:
    if isinstance(rows, Mapping):
        return [rows]
    if to_dict := getattr(rows, "to_dict", None):
        try:
            rows = to_dict("records")
        except TypeError:  # as a pandas Series does
            raise _not_rows(rows) from None
    if isinstance(rows, str | bytes) or not isinstance(rows, Iterable) or getattr(rows, "ndim", 1) == 0:
        raise _not_rows(rows)
    return rows


def _not_rows(given: object) -> InputError:
    return InputError(f"a row needs a name for each value, which {type(given).__name__} does not give; {_WAY_OUT}")


def _record(row: object) -> Record:
    if not isinstance(row, Mapping):
        raise _not_rows(row)
    for name in row:
        if not isinstance(name, str | numbers.Integral):
            raise InputError(f"a column's name is text, which {name!r} is not; {_WAY_OUT}")
    return {str(name): _plain(name, value) for name, value in row.items()}


def _plain(name: object, value: object) -> float | str | None:
    if value is None or isinstance(value, float | int | str):
        return value
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta | np.datetime64 | np.timedelta64):
        return str(value)
    if isinstance(value, numbers.Integral | np.bool_):
        return int(value)
    if isinstance(value, numbers.Real | decimal.Decimal):
        return float(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return _plain(name, value.item())
    if type(value).__name__ == "NAType":  # pandas.NA
        return None
    raise InputError(f'"{name}" is of type {type(value).__name__}, but a value is a number, text or None; {_WAY_OUT}')
