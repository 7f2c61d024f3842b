"""Finding and reading the columns of a file of positions or edges."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from dgdnet_data.tables.csv_rows import Row
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import Missing, is_number, parse_number
from dgdnet_data.tables.table import quoted
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Decimal

NODE_WORDS = r"(?:node|agent|mote|sensor|station|vertex|site)"
MISSING = Missing([])


def bare_name(name: str) -> str:
    return re.sub(r"[\W_]", "", column_key(name))


def find_column(header: Row | None, name: re.Pattern[str]) -> int | None:
    cells = header.cells if header else ()
    return next((column for column, cell in enumerate(cells) if name.fullmatch(bare_name(cell))), None)


def cell_at(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def is_word(cell: str) -> bool:
    return not is_number(cell) and cell not in MISSING


def has_numbers(rows: Sequence[Row], column: int) -> bool:
    return any(is_number(cell_at(row, column)) for row in rows)


def number_at(path: Path, row: Row, column: int, decimal: Decimal, form: str) -> float:
    number = parse_number(cell := cell_at(row, column), decimal)
    if number is None or not math.isfinite(number):
        fault = f"{quoted([cell])} is not a finite number" if cell else "a cell is missing"
        raise InputError(f"{path}, line {row.line}: {fault}. {form}")
    return number


def rows_below(header: Row, rows: list[Row]) -> list[Row]:
    """The rows under a header, less its repeats and a row of units, which has no id and no number."""
    below = [row for row in rows[rows.index(header) :] if row.cells != header.cells]
    has_units = below and not below[0].cells[0] and not any(map(is_number, below[0].cells))
    return below[1:] if has_units else below
