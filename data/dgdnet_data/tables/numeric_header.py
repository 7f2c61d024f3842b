"""Telling a header of years, depths or wavelengths from a first row of data."""

import re
from collections.abc import Sequence
from itertools import pairwise

from dgdnet_data.tables.csv_rows import Row
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import is_number, parse_number

_COLUMN_NAME = re.compile(
    r"(?:.*[ _])?(?:id|name|code|site|station|sensor|sample|location|country|region|state|city|product|item|label"
    r"|class|date|time|timestamp|datetime|day|month|year|datum|zeit|land|ort|fecha|pays)"
)
_DATE_OR_TIME = re.compile(r"\d+[-/.:]\d")
_ROWS_TO_COMPARE = 5


def _number(cell: str) -> float | None:
    return parse_number(cell, "," if "," in cell else ".")


def _numbers(row: Row, columns: Sequence[int]) -> dict[int, float]:
    return {c: number for c in columns if c < len(row.cells) and (number := _number(row.cells[c])) is not None}


def _are_in_order(numbers: Sequence[float]) -> bool:
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    return all(step > 0 for step in steps) or all(step < 0 for step in steps)


def _are_years(numbers: Sequence[float]) -> bool:
    return all(number.is_integer() and 1800 <= number <= 2100 for number in numbers)


def _names_its_column(cell: str, cells_below: Sequence[str]) -> bool:
    """Whether a cell is a word above dates or times, or a usual name of a column that does not come again."""
    if not cell[:1].isalpha() or is_number(cell) or cell in cells_below:
        return False
    is_above_dates = all(_DATE_OR_TIME.match(each) and not is_number(each) for each in cells_below)
    return is_above_dates or _COLUMN_NAME.fullmatch(column_key(cell)) is not None


def is_numeric_header(first: Row, below: Sequence[Row], numeric: Sequence[int]) -> bool:
    """Whether its numbers are in order, and are years above other values or stand beside the name of a column."""
    own = _numbers(first, numeric)
    numbers = list(own.values())
    if (
        not below
        or not numbers
        or not _are_in_order(numbers)
        or any(len(row.cells) < len(first.cells) for row in below)
    ):
        return False
    for column, cell in enumerate(first.cells[:5]):
        if column not in numeric and _names_its_column(cell, [row.cells[column] for row in below]):
            return True
    if len(numbers) < 2 or len(below) < 2 or not all(number.is_integer() for number in numbers):
        return False
    steps = {abs(later - earlier) for earlier, later in pairwise(numbers)}
    if _are_years(numbers) and (steps == {1} or (len(numbers) > 2 and steps <= {1, 2, 5, 10})):
        return not all(_are_years(list(_numbers(row, list(own)).values())) for row in below)
    has_empty_corner = not first.cells[0] and all(row.cells[0] for row in below)
    return has_empty_corner and len(numbers) > 2 and len(below) >= _ROWS_TO_COMPARE and len(steps) == 1


def may_be_numeric_header(first: Row, below: Sequence[Row], numeric: Sequence[int]) -> bool:
    """Whether its numbers are in order, and either whole above fractions or far from all that are below them."""
    own = _numbers(first, numeric)
    if len(own) < 3 or len(below) < _ROWS_TO_COMPARE or not _are_in_order(list(own.values())):
        return False
    rows = [_numbers(row, list(own)) for row in below[:20]]
    columns = {column: [row[column] for row in rows if column in row] for column in own}
    cells = [row.cells[column] for row in below[:20] for column in own if column < len(row.cells)]
    has_fractions = sum("." in cell or "," in cell for cell in cells) > 0.85 * len(cells)
    if has_fractions and all(first.cells[column].lstrip("-").isdecimal() for column in own):
        return True
    return all(values and _is_far_from(own[column], values) for column, values in columns.items())


def _is_far_from(number: float, others: Sequence[float]) -> bool:
    low, high = min(others), max(others)
    return not low - 3 * (high - low) <= number <= high + 3 * (high - low)
