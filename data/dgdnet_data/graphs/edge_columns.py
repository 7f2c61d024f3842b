"""The header of an edge list, and which columns hold the two ends."""

import re
from collections.abc import Sequence
from itertools import dropwhile, takewhile

from dgdnet_data.graphs.columns import (
    NODE_WORDS,
    Columns,
    bare_name,
    cell_at,
    counts_rows,
    find_column,
    has_numbers,
    is_word,
    rows_below,
)
from dgdnet_data.graphs.comments import commented_headers
from dgdnet_data.graphs.delivery import are_probabilities
from dgdnet_data.tables.csv_rows import SAMPLE_ROWS, Row
from dgdnet_data.tables.text_rows import TextRows

_FROM = re.compile(rf"(?:from|source|src|sender|tail|start|origin|tx){NODE_WORDS}?(?:id|name)?|{NODE_WORDS}from")
_TO = re.compile(rf"(?:to|target|dst|dest|destination|receiver|head|end|rx){NODE_WORDS}?(?:id|name)?|{NODE_WORDS}to")
_END = re.compile(rf"(?:{NODE_WORDS}|id)(?:id)?[12ab]?|[uvij]")
_EDGE_ID = re.compile(r"(?:edge|link)?(?:id|no|nr)|edge|link")
_R_NAMES = (("V1", "V2"), ("X1", "X2"))
_TOP_ROWS = 20


def named_ends(header: Row | None) -> tuple[int, int] | None:
    source, target = find_column(header, _FROM), find_column(header, _TO)
    return None if source is None or target is None else (source, target)


def _could_be_header(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row begins with two words that no edge below it uses as an id."""
    ends = row.cells[:2]
    if len(ends) < 2 or not all(map(is_word, ends)):
        return False
    return not any(cell in ends for each in below if each.cells != row.cells for cell in each.cells[:2])


def _is_edge_header(row: Row, below: Sequence[Row]) -> bool:
    """Two unused words are a header only on evidence. Taken for an edge, they show as a split network."""
    if row.cells[:2] in _R_NAMES and below:
        return True
    if any(is_word(cell) and has_numbers(below, column) for column, cell in enumerate(row.cells)):
        return True
    numbered = all(re.search(r"\d", cell) for each in below[len(below) // 2 :] for cell in each.cells[:2])
    if not re.search(r"\d", "".join(row.cells)):
        return bool(below) and (numbered or all(_END.fullmatch(bare_name(cell)) for cell in row.cells[:2]))
    return not numbered and all(_END.fullmatch(bare_name(cell)) for cell in row.cells[:2])


def _is_above_index(row: Row) -> bool:
    """pandas and R leave the cell above the row numbers empty."""
    return len(row.cells) > 2 and not row.cells[0] and all(row.cells[1:3])


def _numbers_columns(rows: list[Row]) -> bool:
    """Whether the first row is pandas' 0,1 above ids that are all words."""
    return rows[0].cells[:2] == ("0", "1") and all(is_word(cell) for row in rows[1:] for cell in row.cells[:2])


def _find_header(rows: list[Row]) -> Row | None:
    top = list(enumerate(rows[:_TOP_ROWS], 1))
    for end, row in top:
        if named_ends(row) and (_is_above_index(row) or _could_be_header(row, rows[end:])):
            return row
    if len(rows) > 1 and (_is_above_index(rows[0]) or _numbers_columns(rows)):
        return rows[0]
    unused = takewhile(lambda pair: _could_be_header(pair[1], rows[pair[0] :]), top)
    headers = [row for end, row in unused if _is_edge_header(row, rows[end:])]
    return headers[-1] if headers else None


def _names_ends(row: Row) -> bool:
    return bool(named_ends(row)) or all(_END.fullmatch(bare_name(cell)) for cell in row.cells[:2])


def find_table(text: TextRows, rows: list[Row]) -> Columns:
    rows = list(dropwhile(lambda row: len(row.cells) == 1 and is_word(row.cells[0]), rows))
    if header := _find_header(rows):
        rows = rows_below(header, rows)
    elif rows:
        header = next(filter(_names_ends, commented_headers(text, rows[0])), None)
    longest = max((len(row.cells) for row in rows), default=2)
    if header and len(header.cells) > longest and not _names_ends(header):  # a title, whose words were split
        header = None
    table = Columns(header, rows, max(len(header.cells) if header else 0, min(longest, 3), 2))
    return table.with_row_names() if _has_row_names(table) else table


def _has_row_names(table: Columns) -> bool:
    """Whether a header that is one cell short lacks its first, and not a name for the delivery."""
    if not table.rows or not table.may_have_row_names() or not all(map(str.isdecimal, table.cells(0))):
        return False
    return bool(table.name(2)) or not are_probabilities(table.cells(2))


def _are_ids(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and not are_probabilities(cells)


def find_ends(table: Columns) -> tuple[int, int]:
    """Where no names say from and to, the first two columns that do not number the rows."""
    if ends := named_ends(table.header):
        return ends
    if table.width > 2:
        if table.header:
            is_edge_id = _EDGE_ID.fullmatch(bare_name(table.name(0))) and _END.fullmatch(bare_name(table.name(2)))
            has_index = table.is_index(0) or bool(is_edge_id)
        else:
            has_words = all(is_word(cell_at(row, column)) for row in table.rows[:SAMPLE_ROWS] for column in (1, 2))
            has_loop = any(row.cells[0] == cell_at(row, 1) for row in table.rows[:SAMPLE_ROWS])
            has_index = counts_rows(table.cells(0)) and (has_words or (has_loop and _are_ids(table.cells(2))))
        if has_index:
            return 1, 2
    return 0, 1
