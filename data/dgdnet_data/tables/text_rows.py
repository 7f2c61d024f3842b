"""Small tables as rows of text, for files whose cells are ids as much as numbers."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from dgdnet_data.tables.cells import settle_decimal
from dgdnet_data.tables.csv_rows import (
    SAMPLE_ROWS,
    Row,
    Splitter,
    detect_delimiter,
    is_comment,
    split_cells,
    split_lines,
)
from dgdnet_data.tables.encodings import LineDecoder, read_chunks, read_start
from dgdnet_data.tables.formats import is_binary, open_table
from dgdnet_data.tables.limits import check_limit
from dgdnet_data.tables.numerals import detect_decimal
from dgdnet_data.tables.workbook import WORKBOOK_MAGIC, read_sheet
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Decimal, TableOptions

MAX_CHARACTERS = 250_000_000
_TITLE_LINES = 1000
_OTHER_FORMAT = re.compile(
    r"\s*(?:(?P<XML><[?!]|<(?:gpx|kml|gexf|graphml)\b)|(?P<JSON>\[?\s*\{\s*\"|\[\s*\[)|(?P<Pajek>\*(?:vertices|network))"
    r"|(?P<GML>(?:creator.*\s+)?(?:version.*\s+)?graph\s*\[)|(?P<DOT>(?:strict )?(?:di)?graph\b[^\n,]*\{)"
    r"|(?P<MatrixMarket>%%MatrixMarket)|(?P<NMEA>\$G[A-Z]{4},))",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class TextRows:
    """Every row of a file, title, header and `comments` included: only the caller can tell those from ids."""

    path: Path
    rows: list[Row]
    delimiter: str = ""
    known_decimal: Decimal | None = None
    comments: list[Row] = field(default_factory=list)

    def decimal(self, rows: Sequence[Row], columns: Sequence[int]) -> Decimal:
        """The decimal mark for the numbers in these rows and columns."""
        return (
            self.known_decimal
            or (len(rows) > SAMPLE_ROWS and _evident_decimal(rows[:SAMPLE_ROWS], columns))
            or settle_decimal(self.path, rows, columns, self.delimiter)
            or "."
        )


def _evident_decimal(rows: Sequence[Row], columns: Sequence[int]) -> Decimal | None:
    return detect_decimal(row.cells[column] for row in rows for column in columns if column < len(row.cells))


def _trimmed(rows: list[Row]) -> list[Row]:
    """The rows less the empty columns on their left and the empty cells on their right."""
    rows = [row for row in rows if any(row.cells)]
    if any(row.cells[0] for row in rows):
        return [row if row.cells[-1] else Row(row.line, row.cells[: row.filled]) for row in rows]
    margin = min((list(map(bool, row.cells)).index(True) for row in rows), default=0)
    return [Row(row.line, row.cells[margin : row.filled]) for row in rows]


def _check_rows(path: Path, count: int, max_rows: int) -> None:
    check_limit(path, count - _TITLE_LINES, max_rows, "rows")


def _read_lines(path: Path, max_rows: int) -> list[str]:
    """The limits are checked before any line is split into cells, which takes far longer than reading it."""
    lines: list[str] = []
    characters = filled = 0
    for chunk in read_chunks(path, LineDecoder(path)):
        if not lines and (other := _OTHER_FORMAT.match(chunk[:1000])):
            raise InputError(f"{path} is in the {other.lastgroup} format, and a table is needed. Export it as CSV.")
        lines += (more := split_lines(chunk))
        characters, filled = characters + len(chunk), filled + len(more) - more.count("")
        check_limit(path, characters, MAX_CHARACTERS, "characters")
        _check_rows(path, filled, max_rows)
    return lines


def _delimiter(path: Path, lines: list[str]) -> str:
    """Where nearly every line begins with #, those lines must tell."""
    plain = islice((line for line in lines if line.strip() and not is_comment(line)), 2)
    return detect_delimiter(path, lines if len(list(plain)) == 2 else [re.sub(r"^#(?=\w)", "", line) for line in lines])


def _split_text(path: Path, lines: list[str]) -> TextRows:
    delimiter = _delimiter(path, lines)
    splitter = Splitter(path, delimiter)
    rows = list(splitter.split(lines))
    splitter.finish()
    comments = [
        Row(number, split_cells(line, delimiter) or (line,))
        for number, line in enumerate(lines if splitter.comments else (), 1)
        if is_comment(line)
    ]
    return TextRows(path, _trimmed(rows), delimiter, comments=_trimmed(comments))


def read_text_rows(path: Path, max_rows: int, rewrite: Callable[[list[str]], list[str]] = list) -> TextRows:
    """`rewrite` may change a text file's lines, though not their number, before they are split."""
    start, options = read_start(path), TableOptions()
    if start.startswith(WORKBOOK_MAGIC):
        rows, decimal = read_sheet(path, options)
        return TextRows(path, _trimmed(rows), known_decimal=decimal)
    if is_binary(start):
        table = open_table(path, options)
        rows = [table.layout.header] if table.layout.header else []
        for batch in table.batches:
            _check_rows(path, len(rows) + len(batch.lines), max_rows)
            rows += map(Row, batch.lines, zip(*map(batch.text, range(table.layout.width)), strict=True))
        return TextRows(path, _trimmed(rows), known_decimal=".")
    return _split_text(path, rewrite(_read_lines(path, max_rows)))
