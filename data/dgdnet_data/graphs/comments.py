"""Lines that begin with #: most are comments, but one may be the header, and an id may begin so too."""

import re
from collections.abc import Collection, Sequence

from dgdnet_data.graphs.columns import MISSING
from dgdnet_data.graphs.description import Report
from dgdnet_data.tables.csv_rows import SAMPLE_ROWS, Row
from dgdnet_data.tables.numerals import is_number
from dgdnet_data.tables.text_rows import TextRows
from dgdnet_protocol.ids import listed

_HASH_ID = re.compile(r"#[^\s#]")
_PROSE = {"positions", "coordinates", "locations", "links", "edges", "in", "of", "and", "the"}


def _is_shaped_like(row: Row, others: Sequence[Row]) -> bool:
    """Whether one of the others is as long, and has numbers only where this row has."""
    return any(
        len(other.cells) == len(row.cells)
        and all(
            is_number(own) or own in MISSING or not is_number(cell)
            for own, cell in zip(row.cells[1:], other.cells[1:], strict=True)
        )
        for other in others
    )


def rows_with_hash_ids(text: TextRows, id_columns: int, known: Collection[str], report: Report) -> list[Row]:
    """The rows, and those whose first id begins with #. Such a line may also be a row that was commented out.

    It counts if its id is named elsewhere, if it is like #7 where no id is a bare number, or if no other row has data.
    """
    hashed = [row for row in text.comments if _HASH_ID.match(row.cells[0]) and len(row.cells) > 1]
    if not hashed:
        return text.rows
    examples = text.rows[-SAMPLE_ROWS:] or hashed[-1:]
    lengths = {len(row.cells) for row in examples}
    plain_ids = {cell for row in text.rows for cell in row.cells[:id_columns]}
    named = {*known, *plain_ids, *(cell for row in hashed for cell in row.cells[1:id_columns])}
    has_numbered_ids = any(map(is_number, plain_ids))
    has_data = len(text.rows) > 1 or any(is_number(cell) for row in text.rows for cell in row.cells)
    taken, passed_over = [], []
    for row in hashed:
        name = row.cells[0]
        if name in named and (text.delimiter != " " or len(row.cells) in lengths):
            taken.append(row)
        elif _is_shaped_like(row, examples[-3:]):
            is_only_data = not has_data and (not text.rows or any(map(is_number, row.cells)))
            is_id = is_only_data or (name[1:].isdecimal() and not has_numbered_ids)
            if is_id:
                taken.append(row)
            elif (text.rows and row.line > text.rows[0].line) or any(map(is_number, row.cells)):
                passed_over.append(row)
    if taken:
        report.notes.append(f"the # that begins {_lines(taken)} was taken as part of an id, not as a comment.")
    if passed_over:
        report.notes.append(
            f"passed over {_lines(passed_over)} as commented out. If an id begins with #, put it in double quotes."
        )
    return sorted([*text.rows, *taken])


def _lines(rows: Sequence[Row]) -> str:
    return f"line{'s' * (len(rows) > 1)} {listed(str(row.line) for row in rows)}"


def commented_headers(text: TextRows, first: Row) -> list[Row]:
    """The comments above the first row that could name its cells, as numpy and SNAP write them; the nearest first."""
    headers = []
    for row in reversed([row for row in text.comments[:SAMPLE_ROWS] if row.line < first.line]):
        cells = (row.cells[0].lstrip("#%/ "), *row.cells[1:])
        if len(cells) == 1:  # numpy's header is free text, whatever the delimiter
            cells = tuple(re.split(r"[\s,;]+", cells[0]))
        if not cells[0] and len(cells) == len(first.cells) + 1:
            cells = cells[1:]
        if len(cells) == len(first.cells) and not any(is_number(cell) or cell.lower() in _PROSE for cell in cells):
            headers.append(Row(row.line, cells))
    return headers


def note_titles(rows: Sequence[Row], first: Row, report: Report) -> None:
    """Say which rows above `first`, the header or else the first row of data, were not read."""
    if titles := [row for row in rows[:SAMPLE_ROWS] if row.line < first.line and row != first]:
        report.notes.append(f"passed over {_lines(titles)} as a title.")
