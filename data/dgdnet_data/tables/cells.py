"""From rows of cells to blocks of numbers."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from dgdnet_data.tables.csv_rows import Row
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import Missing, detect_decimal, is_ambiguous, is_number
from dgdnet_data.tables.table import RowBatch, Table
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Decimal, TableOptions


def settle_decimal(path: Path, rows: Sequence[Row], columns: Sequence[int], delimiter: str) -> Decimal | None:
    """The decimal mark that `columns` call for, or else any column. None if it makes no difference."""
    chosen = [(row.line, row.cells[column]) for row in rows for column in columns if column < len(row.cells)]
    decimal = detect_decimal(cell for _, cell in chosen)
    unclear = [] if decimal else [(line, cell) for line, cell in chosen if is_ambiguous(cell)]
    if not unclear:
        return decimal
    # A point is a decimal point, unless semicolons suggest a locale that has decimal commas.
    doubtful = [(line, cell) for line, cell in unclear if "," in cell or delimiter == ";"]
    decimal = detect_decimal(chain.from_iterable(row.cells for row in rows))
    if decimal or not doubtful:
        return decimal or "."
    line, cell = doubtful[0]
    whole, fraction = cell.replace(",", "").replace(".", ""), cell.replace(",", ".")
    raise InputError(
        f'{path}, line {line}: "{cell}" could be {whole} or the fraction {fraction}, and no other cell '
        f'tells. Write it as {whole} or {fraction}0 or, for a data table, set decimal = "." or decimal = "," '
        "under [problem]."
    )


def is_total(cell: str) -> bool:
    return column_key(cell).removesuffix(":") in ("total", "totals", "grand total", "sum", "average")


def without_total(table: Table, rows: list[Row]) -> list[Row]:
    """The rows less a last one that sums up the others, as spreadsheets often have."""
    if not rows or not is_total(rows[-1].cells[0]) or any(is_total(row.cells[0]) for row in rows[:-1]):
        return rows
    if rows[-1].line < table.layout.first_line:
        return rows
    table.notes.append(f'Line {rows[-1].line}, "{rows[-1].cells[0]}", was taken for a summary and skipped.')
    table.skipped += 1
    return rows[:-1]


class Converter:
    """Checks each row's length and reads its cells under one decimal mark, which the first rows settle."""

    def __init__(self, table: Table, options: TableOptions, delimiter: str = "") -> None:
        self.decimal = options.decimal
        self.missing = Missing(options.missing)
        self.order: list[int] | None = None
        self._table, self._delimiter, self._skip_ragged = table, delimiter, options.ragged == "skip"
        header = table.layout.header
        self._keys = list(map(column_key, header.cells)) if header else []
        # A header of numbers alone cannot be told from data when it comes again.
        self._known = set() if all(is_number(key) or not key for key in self._keys) else set(self._keys)
        used = set(map(column_key, [*(options.features or ()), options.target or ""]))
        self._used = [
            column
            for column in range(table.layout.width)
            if options.features is None or str(column + 1) in used or (header and self._keys[column] in used)
        ]

    def convert(self, raw_rows: Iterable[Row], *, lenient: bool = False) -> RowBatch:
        width = self._table.layout.width
        rows = [row for raw_row in raw_rows if (row := self._fitted(raw_row))]
        if self.decimal is None:
            try:
                self.decimal = settle_decimal(self._table.path, rows, self._used, self._delimiter)
            except InputError:
                if not lenient:
                    raise
                clear = [row for row in rows if not any(map(is_ambiguous, row.cells))]
                self._table.skipped += len(rows) - len(clear)
                rows = clear
        cells = chain.from_iterable(row.cells for row in rows)
        values = np.fromiter(map(self.missing.value, cells, repeat(self.decimal or ".")), float, len(rows) * width)
        return RowBatch([row.line for row in rows], values.reshape(len(rows), width), partial(_column, rows))

    def _fitted(self, row: Row) -> Row | None:
        """The row at the table's width, or None if it holds no data."""
        layout = self._table.layout
        if row.line < layout.first_line or self._repeats_header(row):
            return None
        if len(row.cells) < layout.width or row.filled > layout.width:
            if not self._skip_ragged:
                raise self._ragged(row)
            self._table.skipped += 1
            return None
        if self.order:
            return Row(row.line, tuple(row.cells[column] for column in self.order))
        return row if len(row.cells) == layout.width else Row(row.line, row.cells[: layout.width])

    def _repeats_header(self, row: Row) -> bool:
        """Joined and rotated files repeat the header, perhaps in another order, which then holds."""
        if column_key(row.cells[0]) not in self._known:
            return False
        keys = list(map(column_key, row.cells[: len(self._keys)]))
        if keys == self._keys:
            self.order = None
            return True
        if set(keys) == self._known and len(self._known) == len(self._keys):
            position = {key: column for column, key in enumerate(keys)}
            self.order = [position[key] for key in self._keys]
            return True
        return False

    def _ragged(self, row: Row) -> InputError:
        layout = self._table.layout
        standard = f"the header on line {layout.header.line} has" if layout.header else "the other rows have"
        count = min(len(row.cells), max(row.filled, layout.width))
        return InputError(
            f"{self._table.path}, line {row.line}: this row has {count} cell{'s' * (count != 1)}, but "
            f'{standard} {layout.width}. Correct the row, or set ragged = "skip" under [problem] to skip such '
            "rows. If the file was taken apart wrongly, set delimiter or header."
        )


def _column(rows: Sequence[Row], column: int) -> list[str]:
    return [row.cells[column] for row in rows]
