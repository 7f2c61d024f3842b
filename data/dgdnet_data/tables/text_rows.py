"""Small tables as rows of text, for files whose cells are ids as much as numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dgdnet_data.tables.cells import settle_decimal
from dgdnet_data.tables.csv_rows import Row, Splitter, detect_delimiter, split_lines
from dgdnet_data.tables.encodings import read_start, read_text
from dgdnet_data.tables.formats import is_binary, open_table
from dgdnet_data.tables.workbook import WORKBOOK_MAGIC, read_sheet
from dgdnet_protocol.settings import Decimal, TableOptions


@dataclass(frozen=True)
class TextRows:
    """Every row of a file, title and header included: only the caller can tell those from ids."""

    path: Path
    rows: list[Row]
    delimiter: str = ""
    known_decimal: Decimal | None = None

    def decimal(self, rows: Sequence[Row], columns: Sequence[int]) -> Decimal:
        """The decimal mark for the numbers in these rows and columns."""
        return self.known_decimal or settle_decimal(self.path, rows, columns, self.delimiter) or "."


def _trimmed(rows: list[Row]) -> list[Row]:
    """The rows less the empty columns on their left and the empty cells on their right."""
    rows = [row for row in rows if any(row.cells)]
    margin = min((list(map(bool, row.cells)).index(True) for row in rows), default=0)
    return [Row(row.line, row.cells[margin : row.filled]) for row in rows]


def read_text_rows(path: Path) -> TextRows:
    start, options = read_start(path), TableOptions()
    if start.startswith(WORKBOOK_MAGIC):
        rows, decimal = read_sheet(path, options)
        return TextRows(path, _trimmed(rows), known_decimal=decimal)
    if is_binary(start):
        table = open_table(path, options)
        rows = [table.layout.header] if table.layout.header else []
        for batch in table.batches:
            rows += map(Row, batch.lines, zip(*map(batch.text, range(table.layout.width)), strict=True))
        return TextRows(path, _trimmed(rows), known_decimal=".")
    lines = split_lines(read_text(path))
    splitter = Splitter(path, detect_delimiter(path, lines))
    rows = list(splitter.split(lines))
    splitter.finish()
    return TextRows(path, _trimmed(rows), splitter.delimiter)
