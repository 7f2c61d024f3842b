"""Files that list edges."""

import re
from collections.abc import Sequence
from itertools import dropwhile, takewhile
from pathlib import Path

from dgdnet_data.graphs.columns import (
    MISSING,
    NODE_WORDS,
    bare_name,
    cell_at,
    find_column,
    has_numbers,
    is_word,
    number_at,
    rows_below,
)
from dgdnet_data.tables.csv_rows import Row
from dgdnet_data.tables.table import quoted
from dgdnet_data.tables.text_rows import read_text_rows
from dgdnet_protocol.errors import InputError

_FROM = re.compile(rf"(?:from|source|src|sender|tail|start|origin){NODE_WORDS}?(?:id)?")
_TO = re.compile(rf"(?:to|target|dst|dest|destination|receiver|head|end){NODE_WORDS}?(?:id)?")
_END = re.compile(rf"(?:{NODE_WORDS}|id)(?:id)?[12ab]?|[uvij]")
_PROBABILITY = re.compile(r"p|prr|pdr|.*prob.*|delivery.*")
_TOP_ROWS = 20
_EDGE_FORM = "Write each row as from, to and optionally a probability from 0 to 1."


def _could_be_header(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row begins with two words that no edge below it uses as an id."""
    ends = row.cells[:2]
    used = any(cell in ends for each in below if each.cells != row.cells for cell in each.cells[:2])
    return len(ends) == 2 and all(map(is_word, ends)) and not used


def _is_edge_header(row: Row, below: Sequence[Row]) -> bool:
    """Two unused words are a header only on evidence. Taken for an edge, they show as a split network."""
    if any(is_word(cell) and has_numbers(below, column) for column, cell in enumerate(row.cells)):
        return True
    later_ids = [cell for each in below[len(below) // 2 :] for cell in each.cells[:2]]
    numbered = all(re.search(r"\d", cell) for cell in later_ids)
    if not re.search(r"\d", "".join(row.cells)):
        return bool(below) and (numbered or all(_END.fullmatch(bare_name(cell)) for cell in row.cells[:2]))
    return not numbered and all(_END.fullmatch(bare_name(cell)) for cell in row.cells[:2])


def _split_edges(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """The header, if any, and the rows of edges."""
    rows = list(dropwhile(lambda row: len(row.cells) == 1 and is_word(row.cells[0]), rows))
    top = [(row, rows[index + 1 :]) for index, row in enumerate(rows[:_TOP_ROWS])]
    for row, below in top:
        if find_column(row, _FROM) is not None and find_column(row, _TO) is not None and _could_be_header(row, below):
            return row, rows_below(row, rows)
    unused = takewhile(lambda pair: _could_be_header(*pair), top)
    headers = [row for row, below in unused if _is_edge_header(row, below)]
    return (headers[-1], rows_below(headers[-1], rows)) if headers else (None, rows)


def read_edges(path: Path) -> list[tuple[str, str, float | None]]:
    """Rows of from, to and, where given, the probability that a message is delivered."""
    text_rows = read_text_rows(path)
    header, rows = _split_edges(text_rows.rows)
    if not rows:
        raise InputError(f"{path} has no edges. {_EDGE_FORM}")
    source, target = find_column(header, _FROM), find_column(header, _TO)
    if source is None or target is None:
        source, target = 0, 1
    named = len(header.cells) if header else 0
    width, chance = max(named, 3), find_column(header, _PROBABILITY)
    if header and chance in (source, target):
        raise InputError(f"{path}, line {header.line}: an edge needs two ends. {_EDGE_FORM}")
    if chance is None:
        others = (column for column in range(width) if column not in (source, target))
        chance = next((column for column in others if column >= named or has_numbers(rows, column)), width)
    decimal = text_rows.decimal(rows, [chance])
    edges = []
    for row in rows:
        if len(row.cells) > width or not cell_at(row, source) or not cell_at(row, target):
            raise InputError(f"{path}, line {row.line}: {quoted(row.cells)} is not an edge. {_EDGE_FORM}")
        probability = None if cell_at(row, chance) in MISSING else number_at(path, row, chance, decimal, _EDGE_FORM)
        if probability is not None and not 0 <= probability <= 1:
            raise InputError(f"{path}, line {row.line}: {row.cells[chance]} is not a probability. {_EDGE_FORM}")
        edges.append((row.cells[source], row.cells[target], probability))
    return edges
