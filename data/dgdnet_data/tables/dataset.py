"""The usable rows of a table, as arrays."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dgdnet_data.tables.columns import Columns, Target
from dgdnet_data.tables.formats import open_table
from dgdnet_data.tables.limits import MAX_LABEL_LENGTH, check_limit, check_shape
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import Missing, id_text, number_texts
from dgdnet_data.tables.table import RowBatch, Table, quoted
from dgdnet_optim.arrays import Array, Indices, Mask
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions


@dataclass(frozen=True)
class Dataset:
    """Rows that have every used value. In a `sparse` one, a column that is absent is all zeros.

    `group_names` has every value of the `split_by` column, also those whose rows were all skipped.
    """

    names: tuple[str, ...]
    features: Array
    target: NDArray[Any] | None
    groups: NDArray[np.str_] | None
    skipped: int
    notes: tuple[str, ...] = ()
    sparse: bool = False
    group_names: tuple[str, ...] = ()

    def arranged(self, names: Sequence[str]) -> Self:
        """The same rows with their columns in the order of `names`."""
        if tuple(names) == self.names:
            return self
        own = {column_key(name): column for column, name in enumerate(self.names)}
        wanted = {column_key(name): column for column, name in enumerate(names)}
        lacking = [] if self.sparse else [names[column] for key, column in wanted.items() if key not in own]
        extra = [self.names[column] for key, column in own.items() if key not in wanted]
        if len(self.features) and (lacking or extra):
            differences = [f"{verb} {quoted(some)}" for verb, some in (("lacks", lacking), ("adds", extra)) if some]
            raise InputError(
                f"The tables' columns differ: this one {' and '.join(differences)}. "
                "List the columns that all of them have in features under [problem]."
            )
        shared = [key for key in wanted if key in own]
        features = np.zeros((len(self.features), len(names)))
        features[:, [wanted[key] for key in shared]] = self.features[:, [own[key] for key in shared]]
        return replace(self, names=tuple(names), features=features)

    def take(self, rows: Indices | Mask | slice | list[int]) -> Self:
        """Some of the rows. `skipped` and `notes` still describe the whole file."""
        return replace(
            self,
            features=self.features[rows],
            target=None if self.target is None else self.target[rows],
            groups=None if self.groups is None else self.groups[rows],
        )


def column_ids(batch: RowBatch, column: int) -> NDArray[np.str_]:
    """A column as text, empty where it is missing or too long: every entry takes the room of the longest."""
    ids = np.array([cell if len(cell) <= MAX_LABEL_LENGTH else "" for cell in map(id_text, batch.text(column))], str)
    ids[np.isnan(batch.values[:, column])] = ""
    return ids


class _Part(NamedTuple):
    """What is kept of a block until the features are known: its text is too large to hold."""

    candidates: Array
    target: Array | None
    labels: NDArray[np.str_] | None
    groups: NDArray[np.str_] | None


class _Selection(NamedTuple):
    """Which of the candidates are features, and whether the labels are text."""

    positions: Indices
    names: tuple[str, ...]
    notes: list[str]
    text_labels: bool


class Collector:
    """Gathers a table's blocks into a dataset."""

    def __init__(self, table: Table, options: TableOptions, target: Target) -> None:
        self._table, self._columns = table, Columns(table, options, target)
        self._missing, self._labelled = Missing(options.missing), target == "label"
        self._candidates = np.array(self._columns.candidates, np.intp)
        self._parts: deque[_Part] = deque()
        self._rows = 0

    def add(self, batch: RowBatch) -> None:
        columns, values = self._columns, batch.values
        self._rows += len(values)
        check_shape(self._table.path, self._rows, len(columns.candidates))
        for number in self._missing.numbers:
            values[values == number] = np.nan
        columns.tally(batch)
        target = None if columns.target is None else values[:, columns.target].copy()
        worded = self._labelled and target is not None and np.isinf(target).any()
        labels, groups = self._ids(batch, columns.target if worded else None), self._ids(batch, columns.group)
        self._parts.append(_Part(values.take(self._candidates, axis=1), target, labels, groups))

    def take_dataset(self) -> Dataset:
        selection = self._select()
        features, used = np.empty((self._rows, len(selection.names))), 0
        targets: list[NDArray[Any]] = [np.empty(0, str if selection.text_labels else float)]
        groups = [np.empty(0, str)]
        group_names: dict[str, None] = {}
        while self._parts:
            part = self._parts.popleft()
            values = part.candidates
            if len(selection.positions) < values.shape[1]:
                values = values[:, selection.positions]
            usable = np.isfinite(values).all(axis=1)
            if part.groups is not None:
                usable &= part.groups != ""
            if part.target is not None and selection.text_labels:
                labels = np.array(number_texts(part.target), str) if part.labels is None else part.labels
                usable &= ~np.isnan(part.target) & (labels != "")
                targets.append(labels[usable])
            elif part.target is not None:
                usable &= np.isfinite(part.target)
                targets.append(part.target[usable])
            if part.groups is not None:
                groups.append(part.groups[usable])
                group_names |= dict.fromkeys(part.groups.tolist())
            count = int(usable.sum())
            features[used : used + count] = values if count == len(values) else values[usable]
            used += count
        skipped = self._rows - used + self._table.skipped
        return Dataset(
            selection.names,
            features[:used],
            None if self._columns.target is None else np.concatenate(targets),
            None if self._columns.group is None else np.concatenate(groups),
            skipped,
            (*self._table.layout.notes, *self._table.notes, *selection.notes),
            self._table.sparse,
            tuple(filter(None, group_names)),
        )

    def _ids(self, batch: RowBatch, column: int | None) -> NDArray[np.str_] | None:
        if column is None:
            return None
        longest = max(map(len, batch.text(column)), default=0)
        check_limit(self._table.path, longest, MAX_LABEL_LENGTH, "characters in a label or an id")
        return column_ids(batch, column)

    def _select(self) -> _Selection:
        columns, target = self._columns, self._columns.target
        features, names, notes = columns.features()
        text_labels = target is not None and self._has_text_labels(target)
        if not features and target is None:
            raise InputError(" ".join([f"{self._table.path} has no numeric column to use.", *notes]))
        columns.require_numbers(features if target is None or text_labels else [*features, target])
        return _Selection(np.flatnonzero(np.isin(columns.candidates, features)), names, notes, text_labels)

    def _has_text_labels(self, column: int) -> bool:
        """A word beside two numeric labels is a stray, not a label."""
        if all(part.labels is None for part in self._parts) or self._columns.is_infinite(column):
            return False
        target = np.concatenate([part.target for part in self._parts if part.target is not None])
        few_numbers = len(np.unique(target[np.isfinite(target)])) < 2
        return self._columns.is_text(column) or few_numbers


def read_dataset(path: Path, options: TableOptions, *, target: Target) -> Dataset:
    """Read a table whose target is a "number", a "label" (numeric or text), or "none"."""
    table = open_table(path, options)
    collector = Collector(table, options, target)
    for batch in table.batches:
        collector.add(batch)
    return collector.take_dataset()
