"""The usable rows of one agent's live data, whichever source they come from. It does no I/O."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dgdnet_data.schema import LARGEST_VALUE, target_type
from dgdnet_data.tables.block import Block
from dgdnet_data.tables.categories import LevelCoder
from dgdnet_data.tables.dataset import Dataset, marks_of
from dgdnet_data.tables.default_features import DefaultFeatures
from dgdnet_data.tables.live_columns import ColumnPositions, check_named_columns
from dgdnet_data.tables.names import match_names, unmatched
from dgdnet_data.tables.numerals import Missing
from dgdnet_data.tables.row_window import LiveRows, RowWindow, concatenate
from dgdnet_data.tables.sites import column_ids, site_ids
from dgdnet_data.tables.table import RowBatch, quoted
from dgdnet_data.tables.truth_values import TruthColumns
from dgdnet_optim.arrays import Array, Mask
from dgdnet_protocol.settings import Problem

# The run may agree on other features than the first rows suggest, so some more than the usable is kept.
SPARE_COLUMNS, SPARE_ROWS = 100, 10_000
LONG_RUN_OF_SKIPPED_ROWS, LONG_RUN_OF_OTHERS_ROWS = 10, 1000
DECIDING_LABELS = 100


class LiveTable:
    """Takes blocks of rows by name, and gives the dataset of those that count. `name` is the source's, for messages."""

    def __init__(self, name: str, problem: Problem, agent: str) -> None:
        check_named_columns(name, problem, target_type(problem))
        self.features = tuple(problem.features or ())
        self.has_had_columns = False
        self.positions: ColumnPositions | None = None
        self._name, self._problem, self._agent, self._target = name, problem, agent, target_type(problem)
        self._missing = Missing(problem.missing)
        self._features_are_fixed = problem.features is not None
        self._defaults = DefaultFeatures(problem, self._target)
        self._aliases: dict[str, str] = {}
        self._numbered_header: tuple[str, ...] = ()
        self._truths = TruthColumns()
        # First rows cannot tell a category from a sensor that reports errors, so the run file has to.
        self._coders = {name: LevelCoder(problem.missing) for name in problem.categorical}
        self._row_terms = tuple(name for name in (problem.weight, problem.offset) if name is not None)
        self._skipped_by_column: Counter[str] = Counter()
        self._stored: list[str] = []  # the name of each column of LiveRows.values
        self._usable, self._incomplete = self._windows()
        self._is_shared = self._changed = self._header_has_rows = False
        self._own_rows = self._others_rows = self._skipped = self._skipped_in_a_row = 0
        self._word_labels = self._number_labels = 0
        self._skip_trouble: str | None = None
        self._reported: object = None

    @property
    def newest_at(self) -> float | None:
        return self._usable.newest_at

    @property
    def needed(self) -> tuple[str, ...]:
        """The columns without which a row cannot be used."""
        target = None if self._target == "none" else self._problem.target
        group = self._problem.split_by if self._is_shared else None
        features = self.features if self._features_are_fixed or self._defaults.rows_seen else ()
        return tuple(name for name in (target, group, *features, *self._row_terms) if name is not None)

    @property
    def trouble(self) -> str | None:
        if self.positions and self._are_columns_telling and (lacking := self._lacking()):
            return self.positions.why_lacking(lacking)
        if self._others_rows >= LONG_RUN_OF_OTHERS_ROWS and not self._own_rows:
            return f"{self._no_own_row} Check the agent's id, and split_by under [problem]."
        return self._defaults.trouble or self._skip_trouble

    @property
    def _are_columns_telling(self) -> bool:
        """A header with rows is. Keys of records and a line that may be a header vary, so they are a last resort."""
        if self.positions and self.positions.from_records:
            return self.newest_at is None and self._skip_trouble is None
        return self._header_has_rows or self._skip_trouble is None

    def use_features(self, names: Sequence[str], now: float) -> None:
        """Give these columns from now on, also of the rows so far."""
        if not names:
            return
        self._features_are_fixed, self._defaults.trouble = True, None
        if tuple(names) != self.features:
            self.features, self._defaults.notes = tuple(names), []
            self._sort_again(now)

    def suggest_features(self, names: Sequence[str], now: float) -> None:
        if not self._features_are_fixed:
            self.use_features(names, now)

    def add(self, block: Block, arrived_at: float | Array, now: float) -> None:
        if block.table is not None:
            is_same = self.positions is not None and self.positions.table is block.table
            self._header_has_rows = bool(len(block.batch.lines)) or (is_same and self._header_has_rows)
            self.positions = ColumnPositions(block.table, block.from_records, self._aliases, self._problem)
        self._skipped += block.bad_lines
        self._skipped_in_a_row += block.bad_lines - block.bad_lines_at_end
        if len(block.batch.lines):
            self._add_rows(block, arrived_at, now)
        elif block.table is not None and not self._defaults.rows_seen:
            self._choose_features(block, np.zeros(0, bool), now)
        self._skipped_in_a_row += block.bad_lines_at_end
        if self._skipped_in_a_row >= LONG_RUN_OF_SKIPPED_ROWS and self._skip_trouble is None:
            self._skip_trouble = self._why_skipped(block)

    def poll(self, now: float) -> Dataset | None:
        """The current rows: on the first call, and after that whenever anything about them has changed."""
        self._incomplete.expire(now)
        self._changed |= self._usable.expire(now)
        notes = self._notes()
        state = self.features, self._skipped, notes
        if not self._changed and state == self._reported:
            return None
        self._changed, self._reported = False, state
        rows = self._usable.rows()
        target = None if self._target == "none" else rows.labels if self._has_word_labels else rows.target
        values, terms = self._columns_of(rows, self.features), self._columns_of(rows, self._row_terms)
        places = match_names(list(self._coders), self.features)
        return Dataset(
            self.features,
            values,
            target,
            None,
            self._skipped,
            notes,
            skipped_by_column=dict(self._skipped_by_column),
            marks=marks_of(self.features, values, self._problem.target or "", target),
            numbered_header=self._numbered_header,
            levels={
                self.features[place]: coder.spellings
                for place, coder in zip(places, self._coders.values(), strict=True)
                if place is not None
            },
            weights=None if self._problem.weight is None else terms[:, 0],
            offsets=None if self._problem.offset is None else terms[:, -1],
        )

    def _windows(self) -> tuple[RowWindow, RowWindow]:
        size, max_age_s = self._problem.window, self._problem.max_age
        return RowWindow(size, max_age_s), RowWindow(size or SPARE_ROWS, max_age_s)

    @property
    def _has_word_labels(self) -> bool:
        return self._word_labels > self._number_labels

    @property
    def _no_own_row(self) -> str:
        return f"No row has agent {self._agent}'s id in the split_by column."

    def _notes(self) -> tuple[str, ...]:
        table = self.positions and self.positions.table
        no_own_row = [self._no_own_row] if self._others_rows and not self._own_rows else []
        return (*((*table.layout.notes, *table.notes) if table else ()), *self._defaults.notes, *no_own_row)

    def _lacking(self) -> list[str]:
        return [name for name in self.needed if self.positions and self.positions.find(name) is None]

    def _add_rows(self, block: Block, arrived_at: float | Array, now: float) -> None:
        assert self.positions is not None
        batch, positions = block.batch, self.positions
        for number in self._missing.numbers:
            batch.values[batch.values == number] = np.nan
        if not self.has_had_columns and not self._lacking():
            self.has_had_columns = True
            if positions.table.layout.header and not block.from_records:
                self._aliases.update(positions.aliases_for(self._problem.named_columns))
                self._numbered_header = tuple(positions.names) if self._aliases else ()
        own, others = self._ownership(batch)
        self._convert_cells(batch, positions)
        target, labels = self._targets(batch)
        self._count_labels(target[own], now)
        has_target = own & ((np.abs(target) <= LARGEST_VALUE) | (labels != ""))
        if has_target.any():
            self._choose_features(block, has_target, now)
        serial = self._own_rows + np.cumsum(own)
        times = np.broadcast_to(arrived_at, len(own))
        usable = np.zeros(len(own), bool)
        rows = LiveRows(self._values(batch), target, labels, times, serial).take(has_target)
        usable[has_target] = self._store(rows, now)
        self._own_rows += int(own.sum())
        self._others_rows += int(others.sum())
        skipped = ~usable & ~others
        self._skipped += int(skipped.sum())
        if skipped.any():
            self._skipped_by_column.update(self._gaps(batch.values[skipped]))
        if usable.any():
            self._skipped_in_a_row, self._skip_trouble = 0, None
            skipped[: np.flatnonzero(usable)[-1]] = False
        self._skipped_in_a_row += int(skipped.sum())

    def _convert_cells(self, batch: RowBatch, positions: ColumnPositions) -> None:
        """Levels become codes and truth values numbers. A weight or a count that cannot be becomes a gap."""
        problem, values = self._problem, batch.values
        for name, coder in self._coders.items():
            if (column := positions.find(name)) is not None:
                values[:, column] = coder.codes(batch, column)
        listed = [*(problem.features or ()), problem.target if self._target == "number" else None]
        self._truths.convert(
            batch, [(name, at) for name in listed if name and (at := positions.find(name)) is not None]
        )
        if (column := positions.find(problem.weight)) is not None:
            values[values[:, column] <= 0, column] = np.nan
        if problem.kind == "poisson" and (column := positions.find(problem.target)) is not None:
            values[values[:, column] < 0, column] = np.nan

    def _gaps(self, values: Array) -> dict[str, int]:
        """For each needed column that has any, how many of these rows have no usable value in it."""
        assert self.positions is not None
        worded = (self._problem.split_by, self._problem.target if self._has_word_labels else None)
        gaps = {}
        for name in self.needed:
            column = self.positions.find(name)
            cells = np.full(len(values), np.nan) if column is None else values[:, column]
            if count := int((np.isnan(cells) if name in worded else ~(np.abs(cells) <= LARGEST_VALUE)).sum()):
                gaps[name] = count
        return gaps

    def _ownership(self, batch: RowBatch) -> tuple[Mask, Mask]:
        """The agent's own rows, and other agents'. Data that has never had the `split_by` column is all its own."""
        assert self.positions is not None
        column, nobody = self.positions.find(self._problem.split_by), np.zeros(len(batch.lines), bool)
        if column is None:
            return nobody if self._is_shared else ~nobody, nobody
        self._is_shared, ids = True, site_ids(batch, column, self._problem.missing)
        return ids == self._agent, (ids != self._agent) & (ids != "")

    def _targets(self, batch: RowBatch) -> tuple[Array, NDArray[np.str_]]:
        assert self.positions is not None
        no_labels = np.zeros(len(batch.lines), "U1")
        if self._target == "none":
            return np.zeros(len(no_labels)), no_labels
        if (column := self.positions.find(self._problem.target)) is None:
            return np.full(len(no_labels), np.nan), no_labels
        return batch.values[:, column], column_ids(batch, column) if self._target == "label" else no_labels

    def _count_labels(self, target: Array, now: float) -> None:
        """Labels are words if most of the first ones are. A word among numbers is a stray."""
        if self._target != "label" or self._word_labels + self._number_labels >= DECIDING_LABELS:
            return
        before = self._has_word_labels
        self._word_labels += int(np.isinf(target).sum())
        self._number_labels += int(np.isfinite(target).sum())
        if self._has_word_labels != before:
            self._sort_again(now)

    def _choose_features(self, block: Block, rows: Mask, now: float) -> None:
        if self._features_are_fixed or self.positions is None or self._lacking():
            return
        self._defaults.observe(block, self.positions, rows)
        self._features_are_fixed = self._defaults.are_final
        if self._defaults.names != self.features:
            self.features = self._defaults.names
            self._sort_again(now)

    def _values(self, batch: RowBatch) -> Array:
        """The stored columns of a batch. Columns of numbers that are new are stored from now on."""
        assert self.positions is not None
        self._store_too((*self.features, *self._row_terms))
        if self._problem.features is None:
            roles = self.positions.find(self._problem.target), self.positions.find(self._problem.split_by)
            numeric = np.flatnonzero(np.isfinite(batch.values).any(axis=0)).tolist()
            names = dict.fromkeys(self.positions.names[column] for column in numeric if column not in roles)
            room = max(len(self.features) + SPARE_COLUMNS - len(self._stored), 0)
            self._stored += unmatched(list(filter(None, names)), self._stored)[:room]
        found = [self.positions.find(name) for name in self._stored]
        values = np.full((len(batch.lines), len(found)), np.nan)
        present = [place for place, column in enumerate(found) if column is not None]
        values[:, present] = batch.values[:, [column for column in found if column is not None]]
        return values

    def _store_too(self, names: Sequence[str]) -> None:
        self._stored += unmatched(list(dict.fromkeys(names)), self._stored)

    def _columns_of(self, rows: LiveRows, names: Sequence[str]) -> Array:
        self._store_too(names)
        distinct = list(dict.fromkeys(names))
        places = dict(zip(distinct, match_names(distinct, self._stored), strict=True))
        columns = np.array([places[name] for name in names], np.intp)
        return rows.widened(len(self._stored)).values.take(columns, axis=1)

    def _store(self, rows: LiveRows, now: float) -> Mask:
        """Put each row in its window, and say which are usable."""
        usable: Mask = rows.labels != "" if self._has_word_labels else np.abs(rows.target) <= LARGEST_VALUE
        needed = self._columns_of(rows, (*self.features, *self._row_terms))
        usable &= (np.abs(needed) <= LARGEST_VALUE).all(axis=1) & (self._defaults.trouble is None)
        self._usable.add(rows.take(usable), now)
        self._incomplete.add(rows.take(~usable), now)
        self._changed |= bool(usable.any())
        return usable

    def _sort_again(self, now: float) -> None:
        """Which rows are usable depends on the features and on the kind of label, and one of them has changed."""
        before, newest_at = self._usable.rows(), self.newest_at
        rows = concatenate([before, self._incomplete.rows()])
        self._usable, self._incomplete = self._windows()
        usable = self._store(rows.take(np.argsort(rows.serial)), now)
        if not len(before) and not usable.any():
            self._usable.newest_at = newest_at
        self._skipped += len(before) - int(usable.sum())
        self._changed = True
        if usable[-1:].any():
            self._skipped_in_a_row, self._skip_trouble = 0, None

    def _why_skipped(self, block: Block) -> str:
        start = f"All recent rows of {self._name} are skipped"
        if self.positions is None or block.bad_lines_at_end or not len(block.batch.lines):
            return (
                f"{start}: each line needs as many cells as the header, or one JSON object. Check what is written "
                "to it, and the keys delimiter and decimal under [problem]."
            )
        if lacking := self._lacking():
            return self.positions.why_lacking(lacking)
        unusable = list(self._gaps(block.batch.values[-1:]))
        where = f" in {quoted(unusable)}" if unusable else ""
        return (
            f"{start}: they have no usable value{where}. Check the sensor, and the keys features, missing, "
            "decimal and categorical under [problem]."
        )
