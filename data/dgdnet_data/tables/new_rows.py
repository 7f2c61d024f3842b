"""Rows to predict for. Each keeps its place: one that lacks a value has NaN there."""

from collections.abc import Mapping, Sequence

import numpy as np

from dgdnet_data.tables.categories import LevelCoder
from dgdnet_data.tables.columns import Columns
from dgdnet_data.tables.dataset import Dataset
from dgdnet_data.tables.levels import places_among
from dgdnet_data.tables.marks import missing_line
from dgdnet_data.tables.names import NameIndex
from dgdnet_data.tables.numerals import Missing
from dgdnet_data.tables.table import RowBatch, Table, quoted
from dgdnet_optim.arrays import Array
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions


class NewRows:
    """Takes the columns that `options` name from each batch. A table may lack the offset."""

    def __init__(self, table: Table, options: TableOptions, levels: Mapping[str, Sequence[str]]) -> None:
        header, self._table, self._options = table.layout.header, table, options
        index = NameIndex(header.cells if header else [str(column + 1) for column in range(table.layout.width)])
        self.features = tuple(options.features or ())
        if lacking := [name for name in self.features if not index.find(name) and index.numbered(name) is None]:
            has = f"Its columns are {quoted(header.cells)}" if header else "No header was found"
            raise InputError(f"{table.path} has no column {quoted(lacking)}, which the model needs. {has}.")
        offset = options.offset
        self.has_offset = offset is not None and (bool(index.find(offset)) or index.numbered(offset) is not None)
        self._columns = Columns(
            table, options.model_copy(update={"offset": offset if self.has_offset else None}), "none"
        )
        self.levels = {name: tuple(each) for name, each in levels.items()}
        self._missing = Missing(options.missing)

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

    def _level_places(self, batch: RowBatch, name: str, column: int) -> Array:
        coder, known = LevelCoder(), self.levels[name]
        codes = coder.codes(batch, column)
        is_given = ~np.isnan(batch.values[:, column])
        places = np.array([*places_among(coder.spellings, known), -1])[np.nan_to_num(codes, nan=-1).astype(np.intp)]
        if (is_unknown := is_given & (places < 0)).any():
            row = int(is_unknown.argmax())
            why = f"is a level that the fit has not seen; it knows {quoted(known)}"
            raise self._refusal(batch, row, batch.text(column)[row], name, why)
        return np.where(is_given, places, np.nan)

    def _refusal(self, batch: RowBatch, row: int, cell: str, name: str, why: str) -> InputError:
        return InputError(
            f"{self._table.path}, line {batch.lines[row]}: {quoted([cell])} in column {quoted([name])} {why}. "
            f"Correct it, or leave such rows without a prediction with {missing_line((), [cell])}."
        )
