"""Where a table begins: titles, the header if there is one, and the first row of data."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dgdnet_data.tables.csv_rows import SAMPLE_COLUMNS, Row, usual_length
from dgdnet_data.tables.limits import check_shape
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import Missing, is_number
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions


@dataclass(frozen=True)
class TableLayout:
    """A table's columns. `header` is None where they have no names. `row_labels` name or count the rows, by the format."""

    width: int
    header: Row | None
    first_line: int = 1
    notes: tuple[str, ...] = ()
    row_labels: tuple[int, ...] = ()


def _is_unlike_names(row: Row) -> bool:
    """Whether a row of words is rather one of units, or of data that are all placeholders."""
    not_names = sum(not cell[:1].isalpha() or "/" in cell for cell in row.cells[: row.filled])
    return 2 * not_names >= row.filled or len(set(row.cells[: row.filled])) < row.filled


class _Top:
    """The first rows of a table, and what they show of its columns."""

    def __init__(self, path: Path, rows: Sequence[Row], options: TableOptions) -> None:
        self.path, self.rows, self.missing = path, rows, Missing(options.missing)
        later = rows[len(rows) // 2 :]
        self.length = usual_length(rows)
        check_shape(path, 0, self.length)
        typical = [row for row in later if len(row.cells) == self.length]
        self.width = max(row.filled for row in typical)
        self.numeric = [
            column
            for column, cells in enumerate(zip(*(row.cells[:SAMPLE_COLUMNS] for row in typical[-20:]), strict=True))
            if (numbers := sum(map(self._is_value, cells))) and numbers >= sum(map(self._is_word, cells))
        ]
        self.wanted = {column_key(name) for name in options.named_columns}
        self.by_number = {key for key in self.wanted if key.isdecimal() and 0 < float(key) <= self.width}

    def _is_value(self, cell: str) -> bool:
        return is_number(cell) and cell not in self.missing

    def _is_word(self, cell: str) -> bool:
        return not is_number(cell) and cell not in self.missing

    def count(self, row: Row) -> tuple[int, int]:
        """How many numbers and how many words a row has in the numeric columns."""
        cells = [row.cells[column] for column in self.numeric if column < len(row.cells)]
        return sum(map(self._is_value, cells)), sum(map(self._is_word, cells))

    def spans(self, row: Row) -> bool:
        """Whether a row is as wide as the table, which a title is not, even if padded with empty cells."""
        return len(row.cells) >= self.width and 2 * sum(map(bool, row.cells)) > self.width - (row.filled > 1)

    def named_header(self, rows: Sequence[Row]) -> Row | None:
        """The row that holds the names which the run file uses."""
        names = self.wanted - self.by_number
        naming = [row for row in rows if names and self.spans(row) and names <= set(map(column_key, row.cells))]
        return next((row for row in naming if row.filled <= self.length), naming[0] if naming else None)

    def likely_header(self, *, certain: bool) -> Row | None:
        """The last row of words above the first row of numbers."""
        above: list[Row] = []
        for row in self.rows:
            numbers, words = self.count(row)
            if len(row.cells) >= self.width and self.numeric and not words and (numbers or self.spans(row)):
                break
            above.append(row)
        spanning = [row for row in above if self.spans(row)]
        if not self.numeric:
            return (spanning or above)[0]
        worded = [row for row in spanning if not self.count(row)[0]]
        if worded and self.by_number and worded[-1].filled > self.length:
            return None
        if worded:
            has_units = len(worded) > 1 and worded[-2].line + 1 == worded[-1].line and _is_unlike_names(worded[-1])
            return worded[-2 if has_units else -1]
        if certain:
            return next((row for row in self.rows if self.spans(row)), self.rows[0])
        if spanning:
            numbers, words = self.count(spanning[0])
            if words <= numbers and not self.by_number:
                raise self._unclear(spanning[0], "it has words among its numbers")
            return spanning[0] if words > numbers else None
        if above and above[-1].filled > 1 and not any(map(is_number, above[-1].cells)):
            return above[-1] if not self.by_number else None
        first, *rest = self.rows
        counting = self.width > 1 and first.cells == tuple(map(str, range(self.width)))
        if counting and rest and not any(cell.lstrip("-").isdecimal() for cell in rest[0].cells):
            raise self._unclear(first, "it counts the columns from 0")
        return None

    def first_data(self) -> Row:
        """In a table without a header, the first row that is not a title."""
        for row in self.rows:
            wide = len(row.cells) >= self.width
            fits = self.spans(row) and row.filled <= self.length
            if fits or (wide and self.count(row)[0]) or all(map(is_number, row.cells)):
                return row
        return self.rows[0]

    def _unclear(self, row: Row, reason: str) -> InputError:
        return InputError(
            f"{self.path}, line {row.line}: this could be a header or data, as {reason}. "
            "Set header = true or header = false under [problem]."
        )


def find_layout(path: Path, rows: Sequence[Row], options: TableOptions, comments: Sequence[Row] = ()) -> TableLayout:
    """Lay a table out from its first rows. `comments` above them may hold the header, as numpy writes it."""
    if not rows:
        rows, comments = comments[-1:], ()
    if not rows:
        raise InputError(f"{path} is empty. A table needs a header or a row.")
    header = None
    if type(options.header) is int:
        header = next((row for row in (*comments, *rows) if row.line == options.header), None)
        if header is None:
            raise InputError(f"{path}, line {options.header}: there is no header here. Correct the key header.")
        rows = [header, *(row for row in rows if row.line > header.line)]
    top = _Top(path, rows, options)
    if header is None and options.header is not False:
        header = top.named_header(rows[:50]) or top.named_header(comments[::-1])
        header = header or top.likely_header(certain=options.header is True)
    if header is None:
        first = top.first_data()
        notes = ["There is no header, so columns are named by number."] if options.header is None else []
        return TableLayout(top.width, None, first.line, (*notes, *_title_note(rows, first.line)))
    below = [row for row in rows if row.line > header.line]
    width = max(header.filled, min(len(header.cells), top.width))
    notes, first_line = _title_note(rows, header.line), header.line + 1
    if len(below) > 1 and (counts := top.count(below[0]))[0] == 0 and counts[1] > 1:
        notes.append(f"Line {below[0].line} has no numbers and was taken for units.")
        first_line = below[0].line + 1
    return TableLayout(width, Row(header.line, header.cells[:width]), first_line, tuple(notes))


def _title_note(rows: Sequence[Row], line: int) -> list[str]:
    return [f"What stands above line {line} was taken for a title."] if rows[0].line < line else []
