"""Predictions for the rows of a file, an array or a data frame."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dgdnet.prediction.model import FittedModel
from dgdnet_data.tables.csv_rows import Row
from dgdnet_data.tables.dataset import Dataset
from dgdnet_data.tables.formats import open_table
from dgdnet_data.tables.header import TableLayout
from dgdnet_data.tables.new_rows import NewRows
from dgdnet_data.tables.npy_and_parquet import batch_of_columns
from dgdnet_data.tables.table import EveryRow, RowBatch, Table, quoted
from dgdnet_optim.arrays import Array
from dgdnet_optim.objectives.arguments import for_each_row
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions

_GIVEN = Path("the table")


class TablePredictor:
    """`source` is a path, a mapping of columns, a data frame or a matrix. `reading` says how a file was written."""

    def __init__(self, model: FittedModel, source: Any, reading: TableOptions) -> None:
        self._model, is_path = model, isinstance(source, str | os.PathLike)
        features = (
            model.features if model.features or model.has_intercept else [str(at + 1) for at in range(model.width)]
        )
        missing = [*model.missing, *reading.missing]
        given = {key: getattr(reading, key) for key in TableOptions.model_fields}
        options = EveryRow.model_validate(given | {"features": features, "offset": model.offset, "missing": missing})
        self.table = open_table(Path(source), options) if is_path else _table_of(source, options)
        if features != model.features:
            self._check_width()
        self._rows = NewRows(self.table, options, model.levels, model.truths)

    def _check_width(self) -> None:
        """A model of objectives has no names, so its columns go by their places."""
        if self.table.layout.width != self._model.width:
            raise InputError(
                f"{self.table.path} has {self.table.layout.width:,} columns, and the objectives' A had "
                f"{self._model.width:,}; give the same columns in the same order"
            )

    def batches(self) -> Iterator[tuple[RowBatch, Array]]:
        """Each with its predictions."""
        for batch in self.table.batches:
            yield batch, self._model.predict_rows(self._rows.read(batch))

    def predictions(self, offset: ArrayLike | None) -> Array:
        """For all rows. A given offset stands in for the column."""
        parts = [self._rows.read(batch) for batch in self.table.batches]
        features = np.vstack([np.empty((0, len(self._rows.features))), *(each.features for each in parts)])
        offsets = for_each_row(features, "offset", offset)
        if offsets is None and self._rows.has_offset:
            offsets = np.concatenate([np.empty(0), *(np.asarray(each.offsets) for each in parts)])
        rows = Dataset(self._rows.features, features, None, None, 0, levels=self._rows.levels, offsets=offsets)
        return self._model.predict_rows(rows)

    def remarks(self, has_offset: bool = False) -> list[str]:
        """Once the rows have been read."""
        table, remarks = self.table, list(self._model.doubts)
        if self._model.offset is not None and not (has_offset or self._rows.has_offset):
            remarks.append(f"The table has no column {quoted([self._model.offset])}, so the offset is taken as 0.")
        if table.layout.header and any(
            name.isdecimal() and name not in table.layout.header.cells for name in self._model.features
        ):
            remarks.append("The fit knew its columns only by their numbers, so they are taken by their places.")
        if table.skipped:
            remarks.append(f"Lines that are no rows of the table are left out: {table.skipped:,}.")
        return [*remarks, *table.layout.notes, *table.notes]


def _table_of(source: Any, options: TableOptions) -> Table:
    names, columns = _columns_of(source, options.features or [])
    if not columns or any(column.ndim != 1 or len(column) != len(columns[0]) for column in columns):
        raise InputError(
            "the columns to predict from must be lists of one length; for one row, give lists of one value"
        )
    batch = batch_of_columns(_GIVEN, names, columns, 1, options)
    return Table(_GIVEN, TableLayout(len(names), Row(0, tuple(names))), [batch])


def _columns_of(source: Any, features: list[str]) -> tuple[list[str], list[NDArray[Any]]]:
    if isinstance(source, list) and source and all(isinstance(row, Mapping) for row in source):
        keys = dict.fromkeys(key for row in source for key in row)
        source = {key: [row.get(key) for row in source] for key in keys}
    if isinstance(source, np.ndarray) and source.dtype.names:
        source = {name: source[name] for name in source.dtype.names}
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        keys = dict.fromkeys(source if isinstance(source, Mapping) else getattr(source, "column_names", source.columns))
        return list(map(str, keys)), [_column(source[key]) for key in keys]
    source = source.toarray() if hasattr(source, "toarray") else source
    matrix = source if isinstance(source, np.ndarray) else np.array(source, object)
    if matrix.ndim != 2 or matrix.shape[1] != len(features):
        raise InputError(
            f"an array to predict from needs a row for each prediction and {len(features):,} columns, "
            f"{quoted(features)}, but its shape is {matrix.shape}"
        )
    return features, [_column(column) for column in matrix.T]


def _column(given: Any) -> NDArray[Any]:
    """pandas has marks of its own for a missing value."""
    column = np.atleast_1d(np.asarray(list(given.values()) if isinstance(given, Mapping) else given))
    if column.dtype != object or column.ndim != 1:
        return column
    cells = [None if type(cell).__name__ in ("NAType", "NaTType") else cell for cell in column.tolist()]
    is_numeric = all(cell is None or isinstance(cell, float) for cell in cells)
    return np.array(cells, float if is_numeric else object)
