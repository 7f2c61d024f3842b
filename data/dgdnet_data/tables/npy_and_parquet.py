"""Tables that store numbers as numbers: npy and Parquet. A message's line is the row, counted from 1."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dgdnet_data.tables.cells import Converter
from dgdnet_data.tables.csv_rows import Row
from dgdnet_data.tables.header import TableLayout
from dgdnet_data.tables.limits import check_shape, check_unpacked
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import number_texts
from dgdnet_data.tables.table import RowBatch, Table
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions

NPY_MAGIC = b"\x93NUMPY"
PARQUET_MAGIC = b"PAR1"
_NUMERIC_KINDS = "biuf"


def batch_of_columns(
    path: Path, names: Sequence[str], columns: list[NDArray[Any]], first_line: int, options: TableOptions
) -> RowBatch:
    """Columns of any type as a block; those that are not numeric are read like the cells of a text file."""
    lines = range(first_line, first_line + len(columns[0]))
    values = np.empty((len(lines), len(columns)))
    texts = {}
    for index, column in enumerate(columns):
        if column.dtype.kind in _NUMERIC_KINDS:
            values[:, index] = column
        else:
            # As Python objects, times in nanoseconds would be plain integers.
            cells = column.astype(str) if column.dtype.kind in "mM" else column
            texts[index] = ["" if cell is None else _text(cell) for cell in cells.tolist()]
    if texts:
        rows = map(Row, lines, zip(*texts.values(), strict=True))
        named = set(map(column_key, options.named_columns))
        used = [
            str(place)
            for place, index in enumerate(texts, 1)
            if options.features is None or named & {column_key(names[index]), str(index + 1)}
        ]
        plain = TableOptions(features=used, missing=options.missing, decimal=options.decimal)
        values[:, list(texts)] = Converter(Table(path, TableLayout(len(texts), None)), plain).convert(rows).values
    return RowBatch(lines, values, lambda index: texts.get(index) or number_texts(columns[index]))


def _text(cell: object) -> str:
    return (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip()


def read_npy(path: Path, options: TableOptions) -> Table:
    try:
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OverflowError, SyntaxError) as error:
        raise InputError(f"{path} cannot be read as npy ({error}). Save an array of numbers.") from None
    names = stored.dtype.names
    if names and stored.ndim == 1 and all(stored[name].ndim == 1 for name in names):
        check_shape(path, len(stored), len(names))
        columns = [stored[name] for name in names]
        return Table(path, TableLayout(len(names), Row(1, names)), [batch_of_columns(path, names, columns, 1, options)])
    if stored.ndim not in (1, 2) or stored.dtype.kind not in _NUMERIC_KINDS:
        raise InputError(
            f"{path} holds {stored.dtype} in the shape {stored.shape}. Save real numbers as rows and columns."
        )
    matrix = stored[:, None] if stored.ndim == 1 else stored
    check_shape(path, *matrix.shape)
    batch = RowBatch(range(1, len(matrix) + 1), np.array(matrix, float), lambda index: number_texts(matrix[:, index]))
    return Table(path, TableLayout(matrix.shape[1], None), [batch])


def read_parquet(path: Path, options: TableOptions) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{path} is Parquet, which needs the parquet extra: pip install pyarrow") from None

    def damaged(error: Exception) -> InputError:
        return InputError(f"{path} cannot be read as Parquet ({error}). Write it again.")

    def as_array(place: int, column: Any) -> NDArray[Any]:
        """A column that numpy cannot hold becomes text that names its type, and so matters only if it is used."""
        with suppress(pyarrow.ArrowException, ValueError, OverflowError, ImportError):
            if pyarrow.types.is_decimal(column.type) or pyarrow.types.is_boolean(column.type):
                column = column.cast(pyarrow.float64())
            elif pyarrow.types.is_dictionary(column.type):
                column = column.dictionary_decode()
            if not pyarrow.types.is_nested(column.type) and (array := column.to_numpy(zero_copy_only=False)).ndim == 1:
                return np.asarray(array)
        table.unreadable.add(place)
        return np.full(len(column), str(column.type), object)

    def batches() -> Iterator[RowBatch]:
        line = 1
        try:
            for batch in file.iter_batches():
                yield batch_of_columns(
                    path, names, [as_array(*each) for each in enumerate(batch.columns)], line, options
                )
                line += batch.num_rows
        except (pyarrow.ArrowException, OSError) as error:
            raise damaged(error) from None

    try:
        file = pyarrow.parquet.ParquetFile(path)
    except (pyarrow.ArrowException, OSError) as error:
        raise damaged(error) from None
    about = file.metadata
    check_shape(path, about.num_rows, about.num_columns)
    check_unpacked(path, sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups)))
    # pandas stores an index that has no name under a made-up one.
    names = tuple("" if name.startswith("__index_level_") else name.strip() for name in file.schema_arrow.names)
    table = Table(path, TableLayout(len(names), Row(1, names)), batches())
    return table
