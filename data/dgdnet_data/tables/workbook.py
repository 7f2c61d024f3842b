"""Spreadsheets: xlsx, and the other formats that calamine reads."""

import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from dgdnet_data.tables.cells import Converter, settle_decimal, without_total
from dgdnet_data.tables.csv_rows import Row, is_comment, sample
from dgdnet_data.tables.header import find_layout
from dgdnet_data.tables.limits import MAX_SHEET_CELLS, check_limit, check_unpacked
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import id_text
from dgdnet_data.tables.table import Table, quoted
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Decimal, TableOptions

WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _check_size(path: Path) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell can take all memory."""
    with zipfile.ZipFile(path) as archive:
        check_unpacked(path, sum(entry.file_size for entry in archive.infolist()))
        for name in archive.namelist():
            with archive.open(name) as part:
                extent = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', part.read(4096))
            if extent:
                columns = sum(26**place * (letter - 64) for place, letter in enumerate(extent[1][::-1]))
                check_limit(path, columns * int(extent[2]), MAX_SHEET_CELLS, "cells in a sheet")


def _holds_table(grid: list[list[Any]]) -> bool:
    """Whether a sheet is more than a page of remarks: it has a number, or several cells, in several rows."""
    return sum(float in map(type, row) or len(row) - row.count("") > 1 for row in grid) > 1


def _load(path: Path, sheet: str | None) -> list[list[Any]]:
    from python_calamine import CalamineError, CalamineWorkbook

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
    if len(tables) > 1:
        raise InputError(
            f"{path} has several sheets with data: {quoted(tables)}. "
            f'Keep one or, for a data table, set sheet = "{tables[0]}" under [problem].'
        )
    return grids[tables[0]] if tables else []


def read_sheet(path: Path, options: TableOptions) -> tuple[list[Row], Decimal]:
    """A sheet's rows as text, and the decimal mark in which its numbers, typed or stored, are written."""
    grid = _load(path, options.sheet)
    typed = [Row(line, tuple(c for c in row if isinstance(c, str))) for line, row in enumerate(grid, 1)]
    decimal = options.decimal or settle_decimal(path, typed, range(len(grid[0]) if grid else 0), "") or "."

    def text(cell: object) -> str:
        return id_text(repr(cell)).replace(".", decimal) if isinstance(cell, float) else str(cell).strip()

    rows = [Row(line, tuple(map(text, row))) for line, row in enumerate(grid, 1)]
    return [row for row in rows if any(row.cells) and not (row.filled == 1 and is_comment(row.cells[0]))], decimal


def read_workbook(path: Path, options: TableOptions) -> Table:
    rows, decimal = read_sheet(path, options)
    top = sample(row for row in rows if row.line >= (options.header or 0))
    table = Table(path, find_layout(path, top, options))
    table.batches = [
        Converter(table, options.model_copy(update={"decimal": decimal})).convert(without_total(table, rows))
    ]
    return table
