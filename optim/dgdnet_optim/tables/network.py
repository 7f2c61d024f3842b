"""Files that describe a network: the agents' positions, and lists of edges."""

import math
import re
from collections.abc import Sequence
from itertools import dropwhile, takewhile
from pathlib import Path

from dgdnet_optim.errors import InputError
from dgdnet_optim.tables.cells import is_total
from dgdnet_optim.tables.numerals import Missing, is_number, parse_number
from dgdnet_optim.tables.options import Decimal, column_key
from dgdnet_optim.tables.records import read_records
from dgdnet_optim.tables.rows import Record, usual_length
from dgdnet_optim.tables.table import quoted

_NODE = r"(?:node|agent|mote|sensor|station|vertex|site)"
_ID = re.compile(rf"{_NODE}?(?:id|name)|{_NODE}")
_AXES = [re.compile(rf"(?:pos|position)?{axis}(?:pos|position|loc|location|coord|m)?") for axis in "xyz"]
_FROM = re.compile(rf"(?:from|source|src|sender|tail|start|origin){_NODE}?(?:id)?")
_TO = re.compile(rf"(?:to|target|dst|dest|destination|receiver|head|end){_NODE}?(?:id)?")
_END = re.compile(rf"(?:{_NODE}|id)(?:id)?[12ab]?|[uvij]")
_PROBABILITY = re.compile(r"p|prr|pdr|.*prob.*|delivery.*")
_TOP_ROWS = 20
_MISSING = Missing([])
_POSITION_FORM = "Write each row as id, x, y."
_EDGE_FORM = "Write each row as from, to and optionally a probability from 0 to 1."


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", column_key(name))


def _column(header: Record | None, name: re.Pattern[str]) -> int | None:
    cells = header.cells if header else ()
    return next((column for column, cell in enumerate(cells) if name.fullmatch(_bare(cell))), None)


def _cell(row: Record, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _is_word(cell: str) -> bool:
    return not is_number(cell) and cell not in _MISSING


def _has_numbers(rows: Sequence[Record], column: int) -> bool:
    return any(is_number(_cell(row, column)) for row in rows)


def _number(path: Path, row: Record, column: int, decimal: Decimal, form: str) -> float:
    number = parse_number(cell := _cell(row, column), decimal)
    if number is None or not math.isfinite(number):
        fault = f"{quoted([cell])} is not a finite number" if cell else "a cell is missing"
        raise InputError(f"{path}, line {row.line}: {fault}. {form}")
    return number


def _below(header: Record, rows: list[Record]) -> list[Record]:
    """The rows under a header, less its repeats and a row of units, which has no id and no number."""
    below = [row for row in rows[rows.index(header) :] if row.cells != header.cells]
    has_units = below and not below[0].cells[0] and not any(map(is_number, below[0].cells))
    return below[1:] if has_units else below


def _split_positions(rows: list[Record]) -> tuple[Record | None, list[Record]]:
    """The header, if any, and the rows of positions."""
    length = usual_length(rows)
    words = sum(map(_is_word, rows[-1].cells[1:])) if rows else 0

    def is_wordy(row: Record) -> bool:
        return not any(map(is_number, row.cells[1:])) or sum(map(_is_word, row.cells[1:])) > words

    top = list(takewhile(lambda row: is_wordy(row) or len(row.cells) < length, rows))
    headers = [row for row in top if len(row.cells) >= length and not any(map(is_number, row.cells))]
    if headers:
        header = next((row for row in headers if _column(row, _AXES[0]) is not None), headers[-1])
        return header, _below(header, rows)
    return None, list(
        dropwhile(lambda row: len(row.cells) != length and is_wordy(row) and _is_word(row.cells[0]), rows)
    )


def read_positions(path: Path) -> dict[str, tuple[float, ...]]:
    """Each id's coordinates, in file order, from rows of id, x, y and so on."""
    records = read_records(path)
    header, rows = _split_positions(records.rows)
    if not rows:
        raise InputError(f"{path} has no positions. {_POSITION_FORM}")
    width = len(header.cells) if header else usual_length(rows)
    id_column = _column(header, _ID) or 0
    axes = [column for axis in _AXES if (column := _column(header, axis)) is not None]
    if len(axes) < 2:
        axes = [column for column in range(width) if column != id_column and _has_numbers(rows, column)]
    if not axes or id_column in axes:
        raise InputError(f"{path}, line {rows[0].line}: an id and coordinates are needed. {_POSITION_FORM}")
    decimal = records.decimal(rows, axes)
    positions = {}
    for row in rows:
        name, where = _cell(row, id_column), f"{path}, line {row.line}"
        if len(row.cells) > width or not name:
            fault = f"this row has {len(row.cells)} cells, not {width}" if name else "the id is missing"
            raise InputError(f"{where}: {fault}. {_POSITION_FORM}")
        if name in positions:
            raise InputError(f"{where}: the id {quoted([name])} is repeated. Give each id one row.")
        if row is rows[-1] and is_total(name):
            raise InputError(f"{where}: {quoted([name])} looks like a summary. Remove the row or rename the id.")
        positions[name] = tuple(_number(path, row, column, decimal, _POSITION_FORM) for column in axes)
    return positions


def _could_be_header(row: Record, below: Sequence[Record]) -> bool:
    """Whether a row begins with two words that no edge below it uses as an id."""
    ends = row.cells[:2]
    used = any(cell in ends for each in below if each.cells != row.cells for cell in each.cells[:2])
    return len(ends) == 2 and all(map(_is_word, ends)) and not used


def _is_edge_header(row: Record, below: Sequence[Record]) -> bool:
    """Two unused words are a header only on evidence. Taken for an edge, they show as a split network."""
    if any(_is_word(cell) and _has_numbers(below, column) for column, cell in enumerate(row.cells)):
        return True
    later_ids = [cell for each in below[len(below) // 2 :] for cell in each.cells[:2]]
    numbered = all(re.search(r"\d", cell) for cell in later_ids)
    if not re.search(r"\d", "".join(row.cells)):
        return bool(below) and (numbered or all(_END.fullmatch(_bare(cell)) for cell in row.cells[:2]))
    return not numbered and all(_END.fullmatch(_bare(cell)) for cell in row.cells[:2])


def _split_edges(rows: list[Record]) -> tuple[Record | None, list[Record]]:
    """The header, if any, and the rows of edges."""
    rows = list(dropwhile(lambda row: len(row.cells) == 1 and _is_word(row.cells[0]), rows))
    top = [(row, rows[index + 1 :]) for index, row in enumerate(rows[:_TOP_ROWS])]
    for row, below in top:
        if _column(row, _FROM) is not None and _column(row, _TO) is not None and _could_be_header(row, below):
            return row, _below(row, rows)
    unused = takewhile(lambda pair: _could_be_header(*pair), top)
    headers = [row for row, below in unused if _is_edge_header(row, below)]
    return (headers[-1], _below(headers[-1], rows)) if headers else (None, rows)


def read_edges(path: Path) -> list[tuple[str, str, float | None]]:
    """Rows of from, to and, where given, the probability that a message is delivered."""
    records = read_records(path)
    header, rows = _split_edges(records.rows)
    if not rows:
        raise InputError(f"{path} has no edges. {_EDGE_FORM}")
    source, target = _column(header, _FROM), _column(header, _TO)
    if source is None or target is None:
        source, target = 0, 1
    named = len(header.cells) if header else 0
    width, chance = max(named, 3), _column(header, _PROBABILITY)
    if header and chance in (source, target):
        raise InputError(f"{path}, line {header.line}: an edge needs two ends. {_EDGE_FORM}")
    if chance is None:
        others = (column for column in range(width) if column not in (source, target))
        chance = next((column for column in others if column >= named or _has_numbers(rows, column)), width)
    decimal = records.decimal(rows, [chance])
    edges = []
    for row in rows:
        if len(row.cells) > width or not _cell(row, source) or not _cell(row, target):
            raise InputError(f"{path}, line {row.line}: {quoted(row.cells)} is not an edge. {_EDGE_FORM}")
        probability = None if _cell(row, chance) in _MISSING else _number(path, row, chance, decimal, _EDGE_FORM)
        if probability is not None and not 0 <= probability <= 1:
            raise InputError(f"{path}, line {row.line}: {row.cells[chance]} is not a probability. {_EDGE_FORM}")
        edges.append((row.cells[source], row.cells[target], probability))
    return edges
