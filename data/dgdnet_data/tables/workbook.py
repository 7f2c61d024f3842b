"""Spreadsheets: xlsx, and the other formats that calamine reads."""

import re
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from dgdnet_data.tables.cells import Converter, settle_decimal
from dgdnet_data.tables.csv_rows import Row, is_comment, sample
from dgdnet_data.tables.header import TableLayout, find_layout
from dgdnet_data.tables.limits import MAX_SHEET_CELLS, check_limit, check_unpacked
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import Missing, id_text
from dgdnet_data.tables.summary_rows import SummaryRows
from dgdnet_data.tables.table import EveryRow, Table, quoted
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Decimal, TableOptions

WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


_EXTENT = re.compile(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"')
_FILLED_CELL = re.compile(rb'<c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>(?!</c>)')


def _column_number(letters: bytes) -> int:
    return sum(int(26**place) * (letter - 64) for place, letter in enumerate(letters[::-1]))


def _filled_area(sheet: IO[bytes]) -> int:
    """The cells of the rectangle that holds a sheet's values, counted no further than the limit."""
    rows, columns, overlap = 0, 0, b""
    while rows * columns <= MAX_SHEET_CELLS and (piece := sheet.read(2**20)):
        if cells := _FILLED_CELL.findall(overlap + piece):
            rows = max(rows, *(int(row) for _, row in cells))
            columns = max(columns, *map(_column_number, {letters for letters, _ in cells}))
        overlap = piece[-256:]
    return rows * columns


def _check_size(path: Path) -> None:
    """A sheet is loaded as a full rectangle, so one far-off value can take all memory. A mere format takes none."""
    with zipfile.ZipFile(path) as archive:
        check_unpacked(path, sum(entry.file_size for entry in archive.infolist()))
        for name in archive.namelist():
            with archive.open(name) as part:
                extent = _EXTENT.search(part.read(4096))
                if extent and _column_number(extent[1]) * int(extent[2]) > MAX_SHEET_CELLS:
                    part.seek(0)
                    check_limit(path, _filled_area(part), MAX_SHEET_CELLS, "cells in a sheet")


def _holds_table(grid: list[list[Any]]) -> bool:
    """Whether a sheet is more than a page of remarks: it has a number, or several cells, in several rows."""
    return sum(float in map(type, row) or len(row) - row.count("") > 1 for row in grid) > 1


def _load(path: Path, sheet: str | None) -> tuple[list[list[Any]], list[str]]:
    """The cells of the sheet that holds the table, and the hidden sheets with tables that were passed over."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        if zipfile.is_zipfile(path):
            _check_size(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = [name for name in book.sheet_names if sheet is None or column_key(name) == column_key(sheet)]
        if not names:
            raise InputError(f'{path} has no sheet "{sheet}". Set sheet to one of {quoted(book.sheet_names)}.')
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError) as error:
        raise InputError(f"{path} cannot be read as a workbook ({error}). Save it as xlsx or CSV.") from None
    tables = [name for name in names if _holds_table(grids[name])] or [name for name in names if grids[name]]
    visible = {each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible}
    hidden = [name for name in tables if name not in visible] if visible.intersection(tables) else []
    tables = [name for name in tables if name not in hidden]
    if len(tables) > 1:
        raise InputError(
            f"{path} has several sheets with data: {quoted(tables)}. "
            f'Keep one or, for a data table, set sheet = "{tables[0]}" under [problem].'
        )
    return grids[tables[0]] if tables else [], hidden


def read_sheet(path: Path, options: TableOptions) -> tuple[list[Row], Decimal]:
    """A sheet's rows as text, and the decimal mark in which its numbers, typed or stored, are written."""
    return _as_text(path, _load(path, options.sheet)[0], options)


def _as_text(path: Path, grid: list[list[Any]], options: TableOptions) -> tuple[list[Row], Decimal]:
    typed = [Row(line, tuple(c for c in row if isinstance(c, str))) for line, row in enumerate(grid, 1)]
    decimal = options.decimal or settle_decimal(path, typed, range(len(grid[0]) if grid else 0), "") or "."

    def text(cell: object) -> str:
        return id_text(repr(cell)).replace(".", decimal) if isinstance(cell, float) else str(cell).strip()

    rows = [Row(line, tuple(map(text, row))) for line, row in enumerate(grid, 1)]
    return [row for row in rows if any(row.cells) and not (row.filled == 1 and is_comment(row.cells[0]))], decimal


def _with_empty_rows(rows: list[Row], grid: list[list[Any]], layout: TableLayout) -> list[Row]:
    """Those between the first row of data and the last."""
    lines = range(layout.first_line, rows[-1].line)
    empty = [Row(line, ("",) * layout.width) for line in lines if all(cell == "" for cell in grid[line - 1])]
    return sorted([*rows, *empty])


def read_workbook(path: Path, options: TableOptions) -> Table:
    grid, hidden = _load(path, options.sheet)
    rows, decimal = _as_text(path, grid, options)
    top = sample(row for row in rows if row.line >= (options.header or 0))
    table = Table(path, find_layout(path, top, options))
    if hidden:
        table.notes.append(f"Hidden sheets passed over: {quoted(hidden)}; see the key sheet.")
    converter = Converter(table, options.model_copy(update={"decimal": decimal}))
    if isinstance(options, EveryRow):
        table.batches = [converter.convert(_with_empty_rows(rows, grid, table.layout))]
    else:
        table.batches = [SummaryRows(table, Missing(options.missing)).remove(converter.convert(rows))]
    converter.finish()
    return table
