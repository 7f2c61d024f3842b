"""Rows to predict for. Each keeps its place: one that lacks a value has NaN there."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from dgdnet_data.tables.categories import is_a_level, spelling_of
from dgdnet_data.tables.columns import Columns
from dgdnet_data.tables.dataset import Dataset
from dgdnet_data.tables.levels import places_among
from dgdnet_data.tables.marks import missing_line
from dgdnet_data.tables.names import NameIndex
from dgdnet_data.tables.numerals import Missing, id_text
from dgdnet_data.tables.table import RowBatch, Table, quoted
from dgdnet_optim.arrays import Array
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions


class NewRows:
    """Takes the columns that `options` name from each batch. `truths` are of yes and no. The offset may be absent."""

    def __init__(
        self, table: Table, options: TableOptions, levels: Mapping[str, Sequence[str]], truths: Collection[str]
    ) -> None:
        header, self._table, self._options = table.layout.header, table, options
        index = NameIndex(table.layout.names)
        self.features = tuple(options.features or ())
        if lacking := [name for name in self.features if not index.has(name)]:
            has = f"Its columns are {quoted(header.cells)}" if header else "No header was found"
            raise InputError(f"{table.path} has no column {quoted(lacking)}, which the model needs. {has}.")
        offset = options.offset
        self.has_offset = offset is not None and index.has(offset)
        self._columns = Columns(
            table, options.model_copy(update={"offset": offset if self.has_offset else None}), "none"
        )
        self.levels = {name: tuple(each) for name, each in levels.items()}
        self._truths, self._missing = truths, Missing(options.missing)

    def read(self, batch: RowBatch) -> Dataset:
        """The batch itself stays as it is."""
        columns, batch = self._columns, RowBatch(batch.lines, batch.values.copy(), batch.text)
        for number in self._missing.numbers:
            batch.values[batch.values == number] = np.nan
        for name, column in zip(self.features, columns.candidates, strict=True):
            if name in self.levels:
                batch.values[:, column] = self._level_places(batch, name, column)
        columns.convert_truth_values(batch)
        self._require_numbers(batch)
        offsets = None if columns.offset is None else batch.values[:, columns.offset]
        return Dataset(
            self.features, batch.values[:, columns.candidates], None, None, 0, levels=self.levels, offsets=offsets
        )

    def _require_numbers(self, batch: RowBatch) -> None:
        columns = self._columns
        used = [*columns.candidates, *([] if columns.offset is None else [columns.offset])]
        if len(words := np.argwhere(np.isinf(batch.values[:, used]))):
            row, column = int(words[0, 0]), used[words[0, 1]]
            cell = batch.text(column)[row]
            raise self._refusal(batch, row, cell, columns.names[column], "is not a number")
        for name, column in zip(self.features, columns.candidates, strict=True):
            values = batch.values[:, column]
            if name in self._truths and len(rows := np.flatnonzero(~np.isnan(values) & (values != 0) & (values != 1))):
                raise self._refusal(
                    batch, rows[0], batch.text(column)[rows[0]], name, "is neither yes nor no, nor 1 or 0"
                )

    def _level_places(self, batch: RowBatch, name: str, column: int) -> Array:
        cells, known = batch.text(column), self.levels[name]
        places: dict[str, float] = {}
        for cell, value in dict(zip(cells, batch.values[:, column].tolist(), strict=True)).items():
            as_written, as_number = places_among((id_text(cell), spelling_of(cell, value)), known)
            places[cell] = as_number if as_written < 0 else as_written
            if not is_a_level(cell, value, self._options.missing):
                places[cell] = np.nan
            elif places[cell] < 0:
                why = f"is a level that the fit has not seen; it knows {quoted(known)}"
                raise self._refusal(batch, list(cells).index(cell), cell, name, why)
        return np.array([places[cell] for cell in cells], float)

    def _refusal(self, batch: RowBatch, row: int, cell: str, name: str, why: str) -> InputError:
        return InputError(
            f"{self._table.path}, line {batch.lines[row]}: {quoted([cell])} in column {quoted([name])} {why}. "
            f"Correct it, or leave such rows without a prediction with {missing_line((), [cell])}."
        )
