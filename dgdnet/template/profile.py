"""What one pass over the tables shows of each column."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np

from dgdnet_data.tables.columns import Columns
from dgdnet_data.tables.formats import open_table
from dgdnet_data.tables.levels import FEW_DECLARED_LEVELS
from dgdnet_data.tables.limits import check_shape
from dgdnet_data.tables.names import NameIndex, match_names
from dgdnet_data.tables.numerals import Missing, id_text
from dgdnet_data.tables.table import RowBatch
from dgdnet_optim.arrays import Array, Mask
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.limits import MAX_DIMENSION
from dgdnet_protocol.settings import TableOptions

MOST_WORDS = FEW_DECLARED_LEVELS


@dataclass(slots=True)
class ColumnProfile:
    """`name` is what a run file calls the column: its name, or else its number."""

    name: str
    is_first: bool
    is_row_label: bool  # by the file's format, or for lack of a name
    rows: int
    numbers: int
    words: int
    spellings: frozenset[str]  # of its words; more than MOST_WORDS stand for many
    low: float
    high: float
    has_values_between: bool
    is_whole: bool
    steps: int  # from one number to the next
    rises: int
    rises_by_one: int
    falls: int
    empty_in: Path | None = None  # a site's file that has rows, but no value in this column
    lacking_in: Path | None = None  # one that has no such column

    def merge(self, other: "ColumnProfile") -> None:
        ends = {each for column in (self, other) if column.numbers for each in (column.low, column.high)}
        self.has_values_between |= other.has_values_between or len(ends) > 2
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)
        self.is_whole &= other.is_whole
        self.spellings |= other.spellings
        self.empty_in = self.empty_in or other.empty_in
        for count in ("rows", "numbers", "words", "steps", "rises", "rises_by_one", "falls"):
            setattr(self, count, getattr(self, count) + getattr(other, count))


@dataclass
class TableProfile:
    path: Path
    columns: list[ColumnProfile]
    rows: int
    ragged_rows: int
    has_header: bool
    is_sparse: bool
    target: ColumnProfile | None  # the one that the options name
    split_by: ColumnProfile | None
    listed: list[ColumnProfile]
    declared: list[ColumnProfile]  # as categorical
    row_terms: list[ColumnProfile]  # the weight and the offset


def _between(values: Array, low: Array, high: Array) -> Mask:
    return np.asarray(((values > low) & (values < high)).any(axis=0))


class _Tally:
    """Counts for all columns at once."""

    def __init__(self, width: int) -> None:
        self.rows = 0
        self.numbers, self.words, self.steps, self.rises, self.rises_by_one, self.falls = np.zeros((6, width), int)
        self.low, self.high, self._last = np.full(width, np.inf), np.full(width, -np.inf), np.full((1, width), np.nan)
        self.has_values_between, self.is_whole = np.zeros(width, bool), np.ones(width, bool)
        self.spellings: dict[int, set[str]] = defaultdict(set)

    def add(self, batch: RowBatch) -> None:
        words = np.isinf(batch.values)
        self.rows += len(words)
        self.words += words.sum(axis=0)
        for column in np.flatnonzero(words.any(axis=0)).tolist():
            if len(self.spellings[column]) <= MOST_WORDS:
                cells = Counter(compress(batch.text(column), words[:, column]))
                self.spellings[column].update(id_text(cell) for cell, _ in cells.most_common(2 * MOST_WORDS))
        rows_at_once = max(1, 2**20 // words.shape[1])
        for start in range(0, len(words), rows_at_once):
            rows = slice(start, start + rows_at_once)
            self._add_numbers(np.where(words[rows], np.nan, batch.values[rows]))

    def _add_numbers(self, values: Array) -> None:
        is_number, earlier_ends = ~np.isnan(values), np.array([self.low, self.high])
        self.numbers += is_number.sum(axis=0)
        self.low = np.fmin(self.low, np.fmin.reduce(values, axis=0))
        self.high = np.fmax(self.high, np.fmax.reduce(values, axis=0))
        self.has_values_between |= _between(values, self.low, self.high) | _between(earlier_ends, self.low, self.high)
        self.is_whole &= ((values == np.floor(values)) | ~is_number).all(axis=0)
        with np.errstate(over="ignore"):
            steps, self._last = np.diff(values, axis=0, prepend=self._last), values[-1:]
        self.steps += (~np.isnan(steps)).sum(axis=0)
        self.rises += (steps > 0).sum(axis=0)
        self.rises_by_one += (steps == 1).sum(axis=0)
        self.falls += (steps < 0).sum(axis=0)

    def profile(self, column: int, name: str, is_row_label: bool, path: Path) -> ColumnProfile:
        numbers, words = int(self.numbers[column]), int(self.words[column])
        return ColumnProfile(
            name,
            column == 0,
            is_row_label,
            self.rows,
            numbers,
            words,
            frozenset(self.spellings.get(column, ())),
            float(self.low[column]),
            float(self.high[column]),
            bool(self.has_values_between[column]),
            bool(self.is_whole[column]),
            int(self.steps[column]),
            int(self.rises[column]),
            int(self.rises_by_one[column]),
            int(self.falls[column]),
            empty_in=path if self.rows and not numbers + words else None,
        )


def profile_table(path: Path, options: TableOptions) -> TableProfile:
    table = open_table(path, options)
    columns, layout, missing = Columns(table, options, "none"), table.layout, Missing(options.missing)
    if options.features is None and layout.width > MAX_DIMENSION:
        raise InputError(f"{path} has more columns than the {MAX_DIMENSION:,} that a fit can take. List the features.")
    tally = _Tally(layout.width)
    for batch in table.batches:
        check_shape(path, tally.rows + len(batch.lines), layout.width - 1)
        for number in missing.numbers:
            batch.values[batch.values == number] = np.nan
        tally.add(batch)
    written, profiles = layout.header.cells if layout.header else columns.names, []
    index = NameIndex(written)
    for column, name in enumerate(written):
        reference = name if name and index.find(name) == [column] else str(column + 1)
        profiles.append(tally.profile(column, reference, not name or column in layout.row_labels, path))
    target, split_by = (None if each is None else profiles[each] for each in (columns.named_target, columns.group))
    listed = [] if options.features is None else [profiles[column] for column in columns.candidates]
    has_header = layout.header is not None
    declared = [profiles[column] for column in columns.declared]
    row_terms = [profiles[column] for column in (columns.weight, columns.offset) if column is not None]
    roles = target, split_by, listed, declared, row_terms
    return TableProfile(path, profiles, tally.rows, table.skipped, has_header, table.sparse, *roles)


def merged(profiles: Sequence[TableProfile]) -> TableProfile:
    """The first table that has rows, changed so that its columns describe those of all sites."""
    first, *others = [each for each in profiles if each.rows] or profiles[:1]
    for other in others:
        places = match_names([column.name for column in first.columns], [column.name for column in other.columns])
        for column, place in zip(first.columns, places, strict=True):
            if place is not None:
                column.merge(other.columns[place])
            elif not other.is_sparse:
                column.lacking_in = column.lacking_in or other.path
        for place in sorted(set(range(len(other.columns))).difference(places)):
            other.columns[place].lacking_in = None if first.is_sparse else first.path
            first.columns.append(other.columns[place])
        first.rows += other.rows
    return first
