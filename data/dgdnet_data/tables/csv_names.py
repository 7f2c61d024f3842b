"""Headers in delimited text whose names do not line up with the cells below them."""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from dgdnet_data.tables.csv_rows import Row, is_comment, split_cells, usual_length
from dgdnet_data.tables.header import CAMPBELL_FORMATS, TableLayout, is_prose
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import is_number
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions

_INTRODUCTION = re.compile(r"^(?:columns?|fields|names|format)\s*:\s*", re.IGNORECASE)
_NAME_OF_A_LABEL = re.compile(r"(?:.*[ _])?(?:id|index|no|n|t|name|site|day|date|time|timestamp|millis|ms|year)")


def comments_on_top(lines: Sequence[str], delimiter: str, rows: Sequence[Row]) -> list[Row]:
    """The comments above the rows, as cells. numpy leaves it to the user to give them the rows' delimiter."""
    top, length, comments = takewhile(lambda line: is_comment(line) or not line.strip(), lines), usual_length(rows), []
    for number, line in enumerate(top, 1):
        text = _INTRODUCTION.sub("", line.lstrip("#%/ "))
        splits = [split_cells(text, each) or () for each in (delimiter, ",", "\t")]
        splits = [*splits[1:], splits[0]] if delimiter == " " else splits
        splits += [split_cells(text, " ") or ()] if "," not in text and text.count(" ") < length else []
        cells = next((each for each in splits if len(each) == length > 1), split_cells(text, delimiter))
        if cells and any(map(str.isalnum, text)):
            comments.append(Row(number, cells))
    return comments


def rejoin_names(rows: list[Row], lines: Sequence[str]) -> list[Row]:
    """In aligned columns, a name may hold single spaces where wider gaps set the names apart."""
    length = usual_length(rows)

    def rejoined(row: Row) -> Row:
        cells = tuple(re.split(r"\s{2,}|\t", lines[row.line - 1].strip()))
        return Row(row.line, cells) if len(cells) == length < len(row.cells) else row

    return list(map(rejoined, rows))


def with_row_names(
    rows: list[Row], lines: Sequence[str], delimiter: str, options: TableOptions, *, growing: bool
) -> list[Row] | None:
    """The rows with an empty name put in front of the header, if R wrote them: it names no column for row names."""
    length = usual_length(rows)
    start = next((place for place, row in enumerate(rows) if len(row.cells) == length), 0)
    if not start or options.header is False or rows[0].cells[0] in CAMPBELL_FORMATS:
        return None
    header, below = rows[start - 1], rows[start:]
    whole = [row for row in below if len(row.cells) == length]
    is_one_short = len(header.cells) + 1 == length and header.filled + 1 == max(row.filled for row in whole)
    if not is_one_short or len(whole) < len(below) - 1:
        return None
    if not all(header.cells[: header.filled]) or any(map(is_number, header.cells)):
        return None
    if len({row.cells[0] for row in whole}) < len(whole) or not any(map(is_number, whole[0].cells[1:])):
        return None
    are_quoted = all(lines[row.line - 1].startswith('"') for row in (header, *whole))
    if (are_quoted and not is_prose(header) and " " not in header.cells[0]) or (
        not growing and _suggest_row_names(header, whole, delimiter, options)
    ):
        return [*rows[: start - 1], Row(header.line, ("", *header.cells)), *below]
    return None


def _suggest_row_names(header: Row, below: list[Row], delimiter: str, options: TableOptions) -> bool:
    """Without R's quotes, the first row may rather be a title, lack its last name, or stand above decimal commas."""
    is_title = is_prose(header) or header.cells[-1].endswith(".") or len(header.cells) == 1
    if len(below) < 3 or is_title or any(map(str.isdecimal, options.named_columns)):
        return False
    second_cells = [Row(row.line, row.cells[1:2]) for row in below]
    names_first_cells = _NAME_OF_A_LABEL.fullmatch(column_key(header.cells[0])) and not _are_whole(second_cells)
    if names_first_cells or (delimiter == "," and _are_whole(below)):
        return False
    names = [row.cells[0] for row in below]
    if all(map(str.isdecimal, names)):
        return delimiter == "\t" or (names[0] in ("0", "1") and int(names[-1][:18]) - int(names[0]) == len(names) - 1)
    return all(name[:1].isalpha() and not is_number(name) for name in names)


def _are_whole(rows: Sequence[Row]) -> bool:
    """Whether no number has a decimal mark, as is so once decimal commas have been taken for delimiters."""
    return not any(("." in cell or "," in cell) and is_number(cell) for row in rows for cell in row.cells)


def _counts_rows(cells: Sequence[str]) -> bool:
    return len(cells) > 2 and cells in [list(map(str, range(first, first + len(cells)))) for first in (0, 1)]


def check_split_decimals(path: Path, layout: TableLayout, rows: Sequence[Row], options: TableOptions) -> list[str]:
    """Refuse comma-separated rows whose digits run on beyond the header's last name, or if in doubt give a note."""
    if (header := layout.header) is None or not header.filled:
        return []
    beyond = range(header.filled, layout.width)
    if any(str(column + 1) in options.named_columns for column in beyond):
        return []
    below = [row for row in rows if row.line >= layout.first_line]
    extra = ["".join(row.cells[beyond.start : beyond.stop]) for row in below]
    longer = [row for row in below if any(map(str.isdecimal, row.cells[beyond.start : beyond.stop]))]
    if not longer or _counts_rows(extra):
        return []
    if _are_whole(below):
        raise InputError(
            f"{path}, line {longer[0].line}: this row has numbers beyond the header's {header.filled} names, as when "
            "decimal commas are taken for delimiters. Save the file with decimal points, or with semicolons between "
            'the cells. If the cells are right, name every column, or set decimal = "." under [problem].'
        )
    if _are_whole([Row(row.line, row.cells[1:]) for row in below]):  # the first may be a date
        return [
            f"Line {longer[0].line} has numbers beyond the header's last name. If decimal commas have split its "
            "numbers, the answer is wrong: save the file with semicolons between the cells."
        ]
    return []
