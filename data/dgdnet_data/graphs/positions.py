"""Files of the agents' positions."""

import re
from itertools import dropwhile, takewhile
from pathlib import Path

from dgdnet_data.graphs.columns import NODE_WORDS, cell_at, find_column, has_numbers, is_word, number_at, rows_below
from dgdnet_data.tables.cells import is_total
from dgdnet_data.tables.csv_rows import Row, usual_length
from dgdnet_data.tables.numerals import is_number
from dgdnet_data.tables.table import quoted
from dgdnet_data.tables.text_rows import read_text_rows
from dgdnet_protocol.errors import InputError

_ID = re.compile(rf"{NODE_WORDS}?(?:id|name)|{NODE_WORDS}")
_AXES = [re.compile(rf"(?:pos|position)?{axis}(?:pos|position|loc|location|coord|m)?") for axis in "xyz"]
_POSITION_FORM = "Write each row as id, x, y."


def _split_positions(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """The header, if any, and the rows of positions."""
    length = usual_length(rows)
    words = sum(map(is_word, rows[-1].cells[1:])) if rows else 0

    def is_wordy(row: Row) -> bool:
        return not any(map(is_number, row.cells[1:])) or sum(map(is_word, row.cells[1:])) > words

    top = list(takewhile(lambda row: is_wordy(row) or len(row.cells) < length, rows))
    headers = [row for row in top if len(row.cells) >= length and not any(map(is_number, row.cells))]
    if headers:
        header = next((row for row in headers if find_column(row, _AXES[0]) is not None), headers[-1])
        return header, rows_below(header, rows)
    return None, list(dropwhile(lambda row: len(row.cells) != length and is_wordy(row) and is_word(row.cells[0]), rows))


def read_positions(path: Path) -> dict[str, tuple[float, ...]]:
    """Each id's coordinates, in file order, from rows of id, x, y and so on."""
    text_rows = read_text_rows(path)
    header, rows = _split_positions(text_rows.rows)
    if not rows:
        raise InputError(f"{path} has no positions. {_POSITION_FORM}")
    width = len(header.cells) if header else usual_length(rows)
    id_column = find_column(header, _ID) or 0
    axes = [column for axis in _AXES if (column := find_column(header, axis)) is not None]
    if len(axes) < 2:
        axes = [column for column in range(width) if column != id_column and has_numbers(rows, column)]
    if not axes or id_column in axes:
        raise InputError(f"{path}, line {rows[0].line}: an id and coordinates are needed. {_POSITION_FORM}")
    decimal = text_rows.decimal(rows, axes)
    positions = {}
    for row in rows:
        name, where = cell_at(row, id_column), f"{path}, line {row.line}"
        if len(row.cells) > width or not name:
            fault = f"this row has {len(row.cells)} cells, not {width}" if name else "the id is missing"
            raise InputError(f"{where}: {fault}. {_POSITION_FORM}")
        if name in positions:
            raise InputError(f"{where}: the id {quoted([name])} is repeated. Give each id one row.")
        if row is rows[-1] and is_total(name):
            raise InputError(f"{where}: {quoted([name])} looks like a summary. Remove the row or rename the id.")
        positions[name] = tuple(number_at(path, row, column, decimal, _POSITION_FORM) for column in axes)
    return positions
