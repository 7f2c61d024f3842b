"""Files that describe a network: the agents' positions, and lists of edges."""

import math
import re
from collections.abc import Sequence
from itertools import dropwhile
from pathlib import Path

from dgdnet_optim.errors import InputError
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
_MISSING = Missing([])


def _column(header: Record | None, name: re.Pattern[str]) -> int | None:
    keys = [re.sub(r"[\W_]", "", column_key(cell)) for cell in header.cells] if header else []
    return next((column for column, key in enumerate(keys) if name.fullmatch(key)), None)


def _cell(row: Record, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _is_word(cell: str) -> bool:
    return not is_number(cell) and cell not in _MISSING


def _without_empty_columns(rows: list[Record]) -> list[Record]:
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return [Record(row.line, row.cells[margin : row.filled]) for row in rows]


def _number(path: Path, row: Record, column: int, decimal: Decimal, what: str) -> float:
    number = parse_number(cell := _cell(row, column), decimal)
    if number is None or not math.isfinite(number):
        fault = f"{quoted([cell])} is not a finite number" if cell else "a cell is missing"
        raise InputError(f"{path}, line {row.line}: {fault}. Write {what}.")
    return number


def read_positions(path: Path) -> dict[str, tuple[float, ...]]:
    """Each id's coordinates, in file order, from rows of id, x, y and so on."""
    records, form = read_records(path), "each row as id, x, y"
    rows = _without_empty_columns(records.rows)
    length = usual_length(rows)

    def is_data(row: Record) -> bool:
        return (
            (any(map(is_number, row.cells[1:])) and len(row.cells) >= length) or all(map(is_number, row.cells))
        )

    # The last row of words near the top is the header, unless rows of coordinates stand above it.
    header, start = None, 0
    for index, row in enumerate(rows):
        if is_data(row) and sum(map(_is_word, row.cells[1:])) <= sum(map(_is_word, rows[-1].cells[1:])):
            break
        if not is_data(row) and (len(row.cells) >= length or not any(map(is_number, row.cells[1:]))):
            header, start = row if len(row.cells) >= length else header, index + 1
    rows = [row for row in rows[start:] if header is None or row.cells != header.cells]
    if not rows:
        raise InputError(f"{path} has no positions. Write {form}.")
    width = len(header.cells) if header else length
    id_column = _column(header, _ID) or 0
    axes = [column for axis in _AXES if (column := _column(header, axis)) is not None]
    if len(axes) < 2:
        axes = [
            column
            for column in range(width)
            if column != id_column
            and (not header or header.cells[column])
            and any(is_number(_cell(row, column)) for row in rows)
        ]
    if not axes or id_column in axes:
        raise InputError(f"{path}, line {rows[0].line}: an id and its coordinates are needed. Write {form}.")
    decimal = records.decimal(rows, axes)
    positions = {}
    for row in rows:
        name = _cell(row, id_column)
        if len(row.cells) > width or not name:
            fault = f"this row has {len(row.cells)} cells, not {width}" if name else "the id is missing"
            raise InputError(f"{path}, line {row.line}: {fault}. Write {form}.")
        if name in positions:
            raise InputError(
                f"{path}, line {row.line}: the id {quoted([name])} is repeated. Give each one row."
            )
        positions[name] = tuple(_number(path, row, column, decimal, form) for column in axes)
    return positions


def _edge_header(rows: list[Record]) -> int | None:
    """Where the header is. A row that could be either is an edge, so a mistake shows as a split network."""
    for index, row in enumerate(rows[:20]):
        if _column(row, _FROM) is not None and _column(row, _TO) is not None:
            return index if not _reappears(row, rows[index + 1 :]) else None
    found = None
    for index, row in enumerate(rows[:20]):
        below = rows[index + 1 :]
        if len(row.cells) < 2:
            continue
        if not all(map(_is_word, row.cells[:2])) or not below or _reappears(row, below):
            if len(row.cells) <= usual_length(rows):
                break
            continue
        numbered = all(
            re.search(r"\d", cell)
            for each in rows[max(index + 1, len(rows) // 2) :]
            for cell in each.cells[:2]
        )
        titled = any(
            _is_word(_cell(row, column)) and any(is_number(_cell(each, column)) for each in below)
            for column in range(len(row.cells))
        )
        if (
            titled
            or (all(_column(Record(0, (cell,)), _END) == 0 for cell in row.cells[:2])
            and (not numbered or not re.search(r"\d", row.cells[0])))
            or (numbered and not re.search(r"\d", "".join(row.cells)))
        ):
            found = index
    return found


def _reappears(row: Record, below: Sequence[Record]) -> bool:
    return any(cell in row.cells[:2] for each in below if each.cells != row.cells for cell in each.cells[:2])


def read_edges(path: Path) -> list[tuple[str, str, float | None]]:
    """Rows of from, to and, where given, the probability that a message is delivered."""
    records, form = read_records(path), "each row as from, to and optionally a probability from 0 to 1"
    rows = _without_empty_columns(records.rows)
    index = _edge_header(rows)
    header = None if index is None else rows[index]
    if header is None:
        rows = list(dropwhile(lambda row: len(row.cells) == 1 and _is_word(row.cells[0]), rows))
    else:
        rows = [row for row in rows[rows.index(header) :] if row.cells != header.cells]
    if not rows:
        raise InputError(f"{path} has no edges. Write {form}.")
    source, target = _column(header, _FROM), _column(header, _TO)
    if source is None or target is None:
        source, target = 0, 1
    width = max(len(header.cells), 3) if header else 3
    others = [
        column
        for column in range(width)
        if column not in (source, target)
        and (not header or column >= len(header.cells) or header.cells[column])
    ]
    chance = _column(header, _PROBABILITY)
    if chance is None:
        chance = next(
            (column for column in others if not header or any(is_number(_cell(row, column)) for row in rows)),
            width,
        )
    decimal = records.decimal(rows, [chance])
    edges = []
    for row in rows:
        if len(row.cells) > width or not _cell(row, source) or not _cell(row, target):
            raise InputError(f"{path}, line {row.line}: {quoted(row.cells)} is not an edge. Write {form}.")
        probability = None if _cell(row, chance) in _MISSING else _number(path, row, chance, decimal, form)
        if probability is not None and not 0 <= probability <= 1:
            raise InputError(
                f"{path}, line {row.line}: {row.cells[chance]} is not a probability. Write {form}."
            )
        edges.append((row.cells[source], row.cells[target], probability))
    return edges
