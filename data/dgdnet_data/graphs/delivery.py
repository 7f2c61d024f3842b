"""Which column of an edge list, if any, holds the probability of delivery, and its values."""

import re
from collections.abc import Iterable, Sequence

from dgdnet_data.graphs.columns import MISSING, Columns, bare_name, is_word, words_of
from dgdnet_data.graphs.description import Report
from dgdnet_data.tables.csv_rows import SAMPLE_ROWS
from dgdnet_data.tables.numerals import MARKS, parse_number
from dgdnet_data.tables.table import quoted
from dgdnet_data.tables.text_rows import TextRows
from dgdnet_protocol.errors import InputError

EDGE_FORM = "Write each row as from, to and optionally a probability from 0 to 1."
_DELIVERY = re.compile(
    r"p(?:link|edge)?|p?deliver.*|.*(?:prob(?!lem|e)|prr|pdr|psr|chance|reliability|success|reception|deliveryrat).*"
)
_SOMETHING_ELSE = re.compile(
    r"loss|lost|drop|fail|err|outage|collision|(?<!trans)miss|time|delay|latency|date|cost|dist|count|power|dbm|successes|ms$"
)
_QUALITY = re.compile(r"(?:link)?quality|q")


def is_delivery_name(name: str) -> bool:
    """Names such as loss_probability and delivery_time only look like it."""
    bare = bare_name(name)
    return bool(_DELIVERY.fullmatch(bare)) and not _SOMETHING_ELSE.search(bare)


def are_probabilities(cells: Iterable[str]) -> bool:
    return all(
        cell in MISSING or any(0 <= number <= 1 for mark in MARKS if (number := parse_number(cell, mark)) is not None)
        for cell in cells
    )


def _has_fractions(table: Columns, column: int) -> bool:
    """A zero among ones counts too, since it may be meant as no link."""
    cells = set(table.cells(column)[:SAMPLE_ROWS])
    return are_probabilities(cells) and (
        any(re.match(r"0?[.,]0*[1-9]", cell) for cell in cells) or (len(cells) > 1 and bool(cells & {"0", "0.0"}))
    )


def find_delivery(table: Columns, free: Sequence[int], report: Report) -> int | None:
    """A column that is named for it, or a third that has no name and holds probabilities."""
    named = [column for column in free if is_delivery_name(table.name(column))]
    if named:
        return next((column for column in named if bare_name(table.name(column)).startswith("delivery")), named[0])
    if 2 in free and not table.name(2):
        cells = [cell for cell in set(table.cells(2)) if cell not in MISSING]
        words = sum(map(is_word, cells))
        if 0 < words < len(cells) or (cells and are_probabilities(cells)):  # A stray word is refused with its line.
            report.notes.append("column 3 has no name, and was taken for delivery. If it is not, name it in a header.")
            return 2
        if cells and not words:
            report.warnings.append(
                "column 3 is no probability from 0 to 1, and was left out. "
                "To settle it, name the columns in a header, such as from,to,weight or from,to,delivery_percent."
            )
    elif fractions := [column for column in free if _has_fractions(table, column)]:
        if quality := [column for column in fractions if _QUALITY.fullmatch(bare_name(table.name(column)))]:
            return quality[0]
        report.warnings.append(
            f"the values in {table.label(fractions)} have no effect. "
            'The probability that a message arrives belongs in a column named "delivery".'
        )
    return None


def read_delivery(text: TextRows, table: Columns, column: int) -> list[float | None]:
    name, cells = table.name(column), table.cells(column)
    in_percent = "%" in name or not {"percent", "pct"}.isdisjoint(words_of(name))
    decimal = text.decimal(table.rows, [column])
    values: dict[str, float | None] = {}
    for cell in dict.fromkeys(cells):
        is_percentage = cell.endswith("%")
        number = (
            parse_number(cell[:-1].strip().replace(",", "."), ".") if is_percentage else parse_number(cell, decimal)
        )
        if number is not None and (in_percent or is_percentage):
            number /= 100
        if cell not in MISSING and (number is None or not 0 <= number <= 1):
            where = f"{text.path}, line {table.rows[cells.index(cell)].line}"
            way_out = ' For percentages, name the column "delivery_percent".' if number and 1 < number <= 100 else ""
            raise InputError(f"{where}: {quoted([cell])} is not a probability. {EDGE_FORM}{way_out}")
        values[cell] = None if cell in MISSING else number
    return [values[cell] for cell in cells]
