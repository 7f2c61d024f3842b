"""Where a table begins: titles, the header if there is one, and the first row of data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from dgdnet_data.tables.csv_rows import SAMPLE_COLUMNS, Row, usual_length
from dgdnet_data.tables.limits import check_shape
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import Missing, is_number, without_symbol
from dgdnet_data.tables.numeric_header import is_numeric_header, may_be_numeric_header
from dgdnet_data.tables.placeholders import is_placeholder
from dgdnet_data.tables.units import are_units
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions

_MESSAGE = re.compile(r"(?:\.\.\.|…|\w!|initiali[sz]ed\.|done\.)$", re.IGNORECASE)
_SHORT_MESSAGE = re.compile(r"[.:]$|\b(?:ready|started|found|done|ok|test|connected)$", re.IGNORECASE)
_PROSE = {"the", "of", "by", "for", "with", "and", "is", "are", "this", "my", "log", "data", "file", "generated"}
CAMPBELL_FORMATS = ("TOA5", "TOACI1")
_CAMPBELL_UNITS = {"TIMESTAMP": "TS", "RECORD": "RN"}


class EmptyTableError(InputError):
    """The file has neither a header nor a row."""


@dataclass(frozen=True)
class TableLayout:
    """A table's columns. `header` is None where they have no names. By the format, `row_labels` are no data."""

    width: int
    header: Row | None
    first_line: int = 1
    notes: tuple[str, ...] = ()
    row_labels: tuple[int, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """As the header has them, or else the columns' numbers from 1."""
        return self.header.cells if self.header else tuple(str(column + 1) for column in range(self.width))


def _is_unlike_names(row: Row) -> bool:
    """Whether a row of words is rather one of units, or of data that are all placeholders."""
    not_names = sum(not cell[:1].isalpha() or "/" in cell for cell in row.cells[: row.filled])
    return 2 * not_names >= row.filled or len(set(row.cells[: row.filled])) < row.filled


def is_prose(row: Row) -> bool:
    """Whether cells are rather the words of a remark than names."""
    return row.cells[-1].endswith("!") or any(cell.endswith(":") or cell.lower() in _PROSE for cell in row.cells)


def _names_among(worded: Sequence[Row]) -> Row:
    """Of rows of words above the data, the last; or the one before it, if units follow that."""
    *upper, last = worded
    if not upper or upper[-1].line + 1 != last.line:
        return last
    if are_units(upper[-1].cells) and len(upper) > 1:
        return _names_among(upper)
    is_title = upper[-1].filled < last.filled or any(map(is_number, upper[-1].cells))
    is_title |= last.filled == 1 and " " in upper[-1].cells[0]
    has_gaps = not all(last.cells[1 : upper[-1].filled]) and all(upper[-1].cells[: upper[-1].filled])
    return upper[-1] if _is_unlike_names(last) or (not is_title and (has_gaps or are_units(last.cells))) else last


class _Top:
    """The first rows of a table, and what they show of its columns."""

    def __init__(self, path: Path, rows: Sequence[Row], options: TableOptions) -> None:
        self.path, self.rows, self.missing = path, rows, Missing(options.missing)
        later = rows[len(rows) // 2 :]
        self.length = usual_length(rows)
        check_shape(path, 0, self.length)
        typical = [row for row in later if len(row.cells) == self.length]
        self.width = max(row.filled for row in typical)
        columns = list(zip(*(row.cells[:SAMPLE_COLUMNS] for row in typical[-20:]), strict=True))
        # Above plain numbers, "95%" is a name.
        self._with_symbol = {
            column for column, cells in enumerate(columns) if any(without_symbol(cell) != cell for cell in cells)
        }
        self.numeric = [column for column, cells in enumerate(columns) if self._is_numeric(column, cells)]
        self.wanted = {column_key(name) for name in options.named_columns}
        self.by_number = {key for key in self.wanted if key.isdecimal() and 0 < float(key) <= self.width}

    def _bare(self, column: int, cell: str) -> str:
        return without_symbol(cell) if column in self._with_symbol else cell

    def _is_numeric(self, column: int, cells: Sequence[str]) -> bool:
        bare = [self._bare(column, cell) for cell in cells]
        return sum(map(self._is_value, bare)) >= max(1, sum(map(self._is_word, bare)))

    def _is_value(self, cell: str) -> bool:
        return is_number(cell) and cell not in self.missing

    def _is_word(self, cell: str) -> bool:
        return not is_number(cell) and cell not in self.missing

    def count(self, row: Row) -> tuple[int, int]:
        """How many numbers and how many words a row has in the numeric columns."""
        cells = [self._bare(column, row.cells[column]) for column in self.numeric if column < len(row.cells)]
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
        above = self._above_numbers()
        spanning = [row for row in above if self.spans(row)]
        if not self.numeric:
            return (spanning or above)[0]
        worded = [row for row in spanning if not self.count(row)[0] or (row != spanning[0] and self._is_units(row))]
        if worded and self.by_number and worded[-1].filled > self.length:
            return None
        if worded:
            names = _names_among(worded)
            is_heading = len(set(filter(None, names.cells))) < self.width  # of groups of columns
            return (self._numeric_header(names.line, ask=False) if is_heading else None) or names
        if certain:
            return next((row for row in self.rows if self.spans(row)), self.rows[0])
        if header := self._numeric_header(0, ask=not self.by_number):
            return header
        if spanning:
            numbers, words = self.count(spanning[0])
            if words <= numbers and not self.by_number:
                raise self._unclear(spanning[0], "it has words among its numbers")
            return spanning[0] if words > numbers else None
        if above and above[-1].filled > 1 and not any(map(is_number, above[-1].cells)):
            is_title = _SHORT_MESSAGE.search(above[-1].cells[-1]) or (above[-1].filled > 2 and is_prose(above[-1]))
            return None if self.by_number or is_title else above[-1]
        first, *rest = self.rows
        counting = self.width > 1 and first.cells == tuple(map(str, range(self.width)))
        if counting and rest and not any(cell.lstrip("-").isdecimal() for cell in rest[0].cells):
            raise self._unclear(first, "it counts the columns from 0")
        return None

    def _above_numbers(self) -> list[Row]:
        """The rows above the first row of numbers, less a device's messages."""
        above: list[Row] = []
        for row in self.rows:
            numbers, words = self.count(row)
            if len(row.cells) >= self.width and self.numeric and not words and (numbers or self.spans(row)):
                break
            if not self._is_message(row):
                above.append(row)
        return above

    def _is_message(self, row: Row) -> bool:
        """A sentence that happens to fall into cells. One that names a column in use is a header all the same."""
        is_named = bool(self.wanted.intersection(map(column_key, row.cells)))
        return bool(self.numeric and not is_named and row.filled and _MESSAGE.search(row.cells[row.filled - 1]))

    def _numeric_header(self, after_line: int, *, ask: bool) -> Row | None:
        """A first row of years, depths or the like. With `ask`, one that may be such is refused."""
        rows = [row for row in self.rows if row.line > after_line and self.spans(row) and len(row.cells) == self.length]
        if not rows:
            return None
        first, *below = rows
        if is_numeric_header(first, below, self.numeric):
            return first
        if ask and may_be_numeric_header(first, below, self.numeric):
            raise self._unclear(first, "its numbers are in order and unlike those below")
        return None

    def commented_header(self, comments: Sequence[Row]) -> Row | None:
        """The names in the last comment above the data, as numpy writes them, or in the last but one above units."""
        fitting = list(takewhile(lambda row: row.filled == self.width, reversed(comments)))[::-1]
        if not fitting or self.by_number or not self.numeric:
            return None
        names = _names_among(fitting)
        is_remark = is_prose(names) or (self.width == 1 and " " in names.cells[0])
        return None if is_remark or self.count(names)[0] or self._is_message(names) else names

    def unit_rows(self, header: Row, below: Sequence[Row]) -> Sequence[Row]:
        """The rows between a header and the data. Campbell's loggers write units, then how each value was made."""
        if below and _has_campbell_units(header, below[0]):
            return below[:1] if len(below) == 1 or self.count(below[1])[0] else below[:2]
        if len(below) < 2 or not self._is_units(below[0], first=True) or self._lacks_its_numbers(below):
            return []
        return [below[0], *takewhile(self._is_units, below[1:-1][:2])]

    def _lacks_its_numbers(self, rows: Sequence[Row]) -> bool:
        """Whether the first row has only placeholders for numbers, beside a word that later rows have there too."""
        first, *others = rows
        cells = list(enumerate(first.cells[:SAMPLE_COLUMNS]))
        are_gaps = all(is_placeholder(cell) for column, cell in cells if column in self.numeric)
        words = {(column, cell) for column, cell in cells if column not in self.numeric and not is_placeholder(cell)}
        return are_gaps and any(words.intersection(enumerate(row.cells)) for row in others)

    def _is_units(self, row: Row, *, first: bool = False) -> bool:
        numbers, words = self.count(row)
        if first and not numbers and words > 1:
            return True
        has_letters = any(cell.strip("-1") for cell in row.cells)
        return bool(words) and has_letters and numbers <= row.cells.count("1") and are_units(row.cells)

    def first_data(self) -> Row:
        """In a table without a header, the first row that is not a title."""
        for row in self.rows:
            wide = len(row.cells) >= self.width
            fits = self.spans(row) and row.filled <= self.length and not self._is_message(row)
            if fits or (wide and self.count(row)[0]) or all(map(is_number, row.cells)):
                return row
        return self.rows[0]

    def _unclear(self, row: Row, reason: str) -> InputError:
        return InputError(
            f"{self.path}, line {row.line}: this could be a header or data, as {reason}. "
            "Set header = true or header = false under [problem]."
        )


def _has_campbell_units(header: Row, below: Row) -> bool:
    return _CAMPBELL_UNITS.get(header.cells[0]) == below.cells[0]


def find_layout(path: Path, rows: Sequence[Row], options: TableOptions, comments: Sequence[Row] = ()) -> TableLayout:
    """Lay a table out from its first rows. `comments` above them may hold the header, as numpy writes it."""
    if not rows:
        rows, comments = comments[-1:], ()
    if not rows:
        raise EmptyTableError(f"{path} is empty. A table needs a header or a row.")
    header = None
    if type(options.header) is int:
        header = next((row for row in (*comments, *rows) if row.line == options.header), None)
        if header is None:
            raise InputError(f"{path}, line {options.header}: there is no header here. Correct the key header.")
        rows = [header, *(row for row in rows if row.line > header.line)]
    top = _Top(path, rows, options)
    if header is None and options.header is not False:
        header = top.named_header(rows[:50]) or top.named_header(comments[::-1])
        if header is None and len(rows) > 1 and rows[0].cells[0] in CAMPBELL_FORMATS:
            header = rows[1]
        header = header or top.likely_header(certain=options.header is True) or top.commented_header(comments)
    if header is None:
        first = top.first_data()
        notes = ["There is no header, so columns are named by number."] if options.header is None else []
        return TableLayout(top.width, None, first.line, (*notes, *_title_note(rows, first.line)))
    return _under_header(top, header)


def _under_header(top: _Top, header: Row) -> TableLayout:
    below = [row for row in top.rows if row.line > header.line]
    width = max(header.filled, min(len(header.cells), top.width))
    notes, units = _title_note(top.rows, header.line), top.unit_rows(header, below)
    if header not in top.rows:
        notes.append(f"The columns' names were taken from the comment on line {header.line}.")
    elif top.count(header)[0]:
        notes.append(f"Line {header.line} has numbers, but was taken for the header; see the key header.")
    notes += [f"Line {row.line} has no data and was taken for units." for row in units]
    unnamed = [str(column + 1) for column in top.numeric if header.filled <= column < width]
    if unnamed:
        notes.append(f"Numbers stand beyond the header's last name, in column {', '.join(unnamed[:20])}.")
    is_campbell = header.cells[0] == "TMSTAMP" or bool(units and _has_campbell_units(header, units[0]))
    counters = [column for column, name in enumerate(header.cells[:2]) if is_campbell and name in ("RECORD", "RECNBR")]
    first_line = (units[-1] if units else header).line + 1
    return TableLayout(width, Row(header.line, header.cells[:width]), first_line, tuple(notes), tuple(counters))


def _title_note(rows: Sequence[Row], line: int) -> list[str]:
    return [f"What stands above line {line} was taken for a title."] if rows[0].line < line else []
