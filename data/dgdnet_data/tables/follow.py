"""Following text that another program keeps writing: to a file, a pipe or a device."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path

from dgdnet_data.schema import target_type
from dgdnet_data.tables.arrival_memory import ArrivalMemory
from dgdnet_data.tables.block import Block, no_rows
from dgdnet_data.tables.columns import Columns
from dgdnet_data.tables.dataset import Dataset
from dgdnet_data.tables.encodings import read_start
from dgdnet_data.tables.file_tail import Break, FileTail, why_unreadable
from dgdnet_data.tables.header_memory import HeaderMemory
from dgdnet_data.tables.live_table import LiveTable
from dgdnet_data.tables.live_text import LiveText
from dgdnet_data.tables.pipe_reader import STANDARD_INPUT, NamedStream, StandardInput, is_stream
from dgdnet_data.tables.table import Table
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Problem


class Follower:
    """Reads `source` into `table`. `state` is a folder for what a restart needs. Only `start` raises."""

    def __init__(
        self,
        source: Path | StandardInput,
        problem: Problem,
        agent: str,
        state: Path | None = None,
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        self._path = source if isinstance(source, Path) else STANDARD_INPUT
        self._problem, self._wall_clock = problem, wall_clock
        self._memory = HeaderMemory(state) if state else None
        self._arrivals = ArrivalMemory(state, problem.max_age) if state and problem.max_age else None
        remembered = self._memory.header if self._memory else None
        self._has_worked_before = remembered is not None
        self._remembered_features = remembered.features if remembered else []
        self._text = LiveText(self._path, problem, remembered)
        self.table = LiveTable(str(self._path), problem, agent)
        self._input: FileTail | NamedStream | StandardInput | None = None
        self._absence: str | None = None
        if not isinstance(source, Path):
            self._use(source)

    @property
    def trouble(self) -> str | None:
        if self._input is None:
            return self._absence
        if isinstance(self._input, StandardInput) and self.table.newest_at is None:
            # That the input has ended must not hide why none of it could be used.
            return " ".join(filter(None, (self._input.trouble, self._unusable))) or None
        return self._input.trouble or self._unusable

    @property
    def _unusable(self) -> str | None:
        return (self._input and self._input.refusal) or self._text.trouble or self.table.trouble

    def start(self, now: float) -> Dataset:
        """The rows that are there already. A file that has rows but cannot be used as it is, is refused."""
        self._read(now)
        if isinstance(self._input, FileTail):
            self._check_file(self._input)
        dataset = self.table.poll(now)
        assert dataset is not None
        return dataset

    def poll(self, now: float) -> Dataset | None:
        """The current rows, if anything about them has changed."""
        self._read(now)
        return self.table.poll(now)

    def close(self) -> None:
        if self._input:
            self._input.close()

    def _use(self, source: FileTail | NamedStream | StandardInput) -> None:
        self._input = source
        list(self._text.start_over(mid_line=not isinstance(source, FileTail)))

    def _look_for_input(self) -> None:
        """Only a path that exists shows whether it is a file."""
        path, problem = self._path, self._problem
        try:
            self._use(
                NamedStream(path, problem.encoding)
                if is_stream(path)
                else FileTail(path, problem, self._wall_clock, self._arrivals)
            )
        except OSError as error:
            self._absence = why_unreadable(path, error)

    def _read(self, now: float) -> None:
        if self._input is None:
            self._look_for_input()
        if self._input is None:
            return
        self._text.need(self.table.needed)
        for event in self._input.read(now):
            if not isinstance(event, Break):
                self._add(self._text.feed(event.text), now - event.age_s, now)
                continue
            if event.starts_over:
                self._add(self._text.start_over(mid_line=event.mid_line), now, now)
            if event.torn_line:
                self._add([no_rows(bad_lines=1)], now, now)
        self._remember()

    def _add(self, blocks: Iterable[Block], arrived_at: float, now: float) -> None:
        for block in blocks:
            if self._text.uses_remembered:
                self.table.suggest_features(self._remembered_features, now)
            self.table.add(block, arrived_at, now)
            self._text.need(self.table.needed)

    def _remember(self) -> None:
        header = self._text.header
        if self._memory and header and self.table.has_had_columns:
            self._memory.save(header.model_copy(update={"features": list(self.table.features)}))

    def _check_file(self, tail: FileTail) -> None:
        if self._path.is_dir():
            read_start(self._path)  # which says that it is a folder
        if self._has_worked_before:  # then what a running agent would only report does not stop a restart
            return
        if tail.refusal:
            raise InputError(tail.refusal)
        if self.table.newest_at is not None or not self._text.has_had_rows:
            return
        if self._text.trouble:
            raise InputError(self._text.trouble)
        if (positions := self.table.positions) and not positions.from_records and self.table.trouble:
            self._check_columns(positions.table, self.table.trouble)

    def _check_columns(self, table: Table, trouble: str) -> None:
        """The checks of a table that is not followed, whose messages suggest the name that was meant."""
        if table.layout.header is None and not self.table.has_had_columns:
            raise InputError(trouble)
        if not self.table.has_had_columns or not self.table.features:
            problem = self._problem.model_copy(update={"split_by": None})
            Columns(table, problem, target_type(problem)).features()
