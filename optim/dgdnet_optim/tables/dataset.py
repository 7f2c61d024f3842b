"""The usable rows of a table, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dgdnet_optim.arrays import Array, Indices, Mask
from dgdnet_optim.errors import InputError
from dgdnet_optim.tables.columns import Columns
from dgdnet_optim.tables.formats import open_table
from dgdnet_optim.tables.limits import MAX_LABEL_LENGTH, check_limit, check_shape
from dgdnet_optim.tables.numerals import Missing, id_text, number_texts
from dgdnet_optim.tables.options import TableOptions, Target, column_key
from dgdnet_optim.tables.table import Block, Table, quoted

__all__ = ["Collector", "Dataset", "column_key", "read_dataset"]


@dataclass(frozen=True)
class Dataset:
    """Rows that have every used value. In a `sparse` one, a column that is absent is all zeros."""

    names: tuple[str, ...]
    features: Array
    target: NDArray[Any] | None
    groups: NDArray[np.str_] | None
    skipped: int
    notes: tuple[str, ...] = ()
    sparse: bool = False

    def arranged(self, names: Sequence[str]) -> Self:
        """The same rows with their columns in the order of `names`."""
        if tuple(names) == self.names:
            return self
        own = {column_key(name): column for column, name in enumerate(self.names)}
        wanted = {column_key(name): column for column, name in enumerate(names)}
        lacking = [] if self.sparse else [names[column] for key, column in wanted.items() if key not in own]
        extra = [self.names[column] for key, column in own.items() if key not in wanted]
        if len(self.features) and (lacking or extra):
            differences = [
                f"{verb} {quoted(some)}" for verb, some in (("lacks", lacking), ("adds", extra)) if some
            ]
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


class _Part(NamedTuple):
    """What is kept of a block until the features are known: its text is too large to hold."""

    candidates: Array
    target: Array | None
    labels: NDArray[np.str_] | None
    groups: NDArray[np.str_] | None


class Collector:
    """Gathers a table's blocks into datasets. A lenient one skips the rows that a strict one refuses."""

    def __init__(self, table: Table, options: TableOptions, target: Target, *, lenient: bool = False) -> None:
        self._table, self._columns = table, Columns(table, options, target)
        self._missing, self._labelled, self._lenient = Missing(options.missing), target == "label", lenient
        self._parts: list[_Part] = []
        self._rows = 0
        self._chosen: tuple[list[int], tuple[str, ...], list[str], bool] | None = None

    def add(self, block: Block) -> None:
        columns, values = self._columns, block.values
        self._rows += len(values)
        check_shape(self._table.path, self._rows, len(columns.candidates))
        for number in self._missing.numbers:
            values[values == number] = np.nan
        columns.tally(block)
        target = None if columns.target is None else values[:, columns.target].copy()
        worded = self._labelled and target is not None and np.isinf(target).any()
        labels = self._ids(block, columns.target if worded else None)
        self._parts.append(
            _Part(values.take(columns.candidates, axis=1), target, labels, self._ids(block, columns.group))
        )

    def _ids(self, block: Block, column: int | None) -> NDArray[np.str_] | None:
        if column is None:
            return None
        cells = list(map(id_text, block.text(column)))
        # Every entry of the array takes the room of the longest.
        check_limit(
            self._table.path, max(map(len, cells), default=0), MAX_LABEL_LENGTH, "characters in a label or id"
        )
        ids = np.array(cells, str)
        ids[np.isnan(block.values[:, column])] = ""
        return ids

    def _choose(self) -> tuple[list[int], tuple[str, ...], list[str], bool]:
        columns = self._columns
        features, names, notes = columns.features()
        text_labels = self._labelled and columns.target is not None and self._has_text_labels(columns.target)
        if not self._lenient:
            columns.require_numbers(
                features if columns.target is None or text_labels else [*features, columns.target]
            )
        return features, names, notes, text_labels

    def _has_text_labels(self, column: int) -> bool:
        """A word beside two numeric labels is a stray, not a label."""
        if self._columns.is_text(column):
            return True
        if all(part.labels is None for part in self._parts):
            return False
        target = np.concatenate([part.target for part in self._parts if part.target is not None])
        return (
            not self._lenient
            and len(np.unique(target[np.isfinite(target)])) < 2
            and not self._columns.is_infinite(column)
        )

    def drain(self) -> Dataset:
        """The rows added since the last call. The first rows decide the columns for all that follow."""
        chosen = self._chosen or self._choose()
        self._chosen = chosen if self._rows else None
        columns, names, notes, text_labels = chosen
        positions = np.flatnonzero(np.isin(self._columns.candidates, columns))
        total = sum(len(part.candidates) for part in self._parts)
        features, used = np.empty((total, len(columns))), 0
        targets: list[NDArray[Any]] = [np.empty(0, str if text_labels else float)]
        groups = [np.empty(0, str)]
        while self._parts:
            part = self._parts.pop(0)
            values = (
                part.candidates
                if len(positions) == part.candidates.shape[1]
                else part.candidates[:, positions]
            )
            usable = np.isfinite(values).all(axis=1)
            if part.groups is not None:
                usable &= part.groups != ""
            if part.target is not None:
                usable &= ~np.isnan(part.target) if text_labels else np.isfinite(part.target)
                targets.append((_labels(part.target, part.labels) if text_labels else part.target)[usable])
            if part.groups is not None:
                groups.append(part.groups[usable])
            count = int(usable.sum())
            features[used : used + count] = values if count == len(values) else values[usable]
            used += count
        ragged, self._table.ragged = self._table.ragged, 0
        return Dataset(
            names,
            features[:used],
            None if self._columns.target is None else np.concatenate(targets),
            None if self._columns.group is None else np.concatenate(groups),
            total - used + ragged,
            (*self._table.layout.notes, *self._table.notes, *notes),
            self._table.sparse,
        )


def _labels(numbers: Array, labels: NDArray[np.str_] | None) -> NDArray[np.str_]:
    return np.array(number_texts(numbers), str) if labels is None else labels


def read_dataset(path: Path, options: TableOptions, *, target: Target) -> Dataset:
    """Read a table whose target is a "number", a "label" (numeric or text), or "none"."""
    table = open_table(path, options)
    collector = Collector(table, options, target)
    for block in table.blocks:
        collector.add(block)
    return collector.drain()
