"""Finding and reading the columns of a file of positions or edges."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from dgdnet_data.tables.csv_rows import SAMPLE_ROWS, Row
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import Missing, id_text, is_number, parse_number
from dgdnet_data.tables.table import quoted
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.ids import listed
from dgdnet_protocol.settings import Decimal

NODE_WORDS = r"(?:node|agent|mote|sensor|station|vertex|site)"
MISSING = Missing([])
# What pandas, R, readr and GIS programs call the column that numbers the rows.
_INDEX = re.compile(r"|index|idx|level0|unnamed\d+|row(?:names?|id|num|number)?|fid|objectid")
_NUMPY_FLOAT = re.compile(r"\d\.\d{18}e\+\d\d")
_UNIT = re.compile(r"[(\[]?(?:[ck]?m|met(?:er|re)s|ft|°[NE]?|deg(?:rees?)?(?:[ _]\w+)?)[)\]]?", re.IGNORECASE)


def bare_name(name: str) -> str:
    return re.sub(r"[\W_]", "", column_key(name))


def words_of(name: str) -> list[str]:
    """The words of a name such as gps_lat, decimalLatitude or X (m)."""
    return re.findall(r"[^\W_]+", column_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def find_column(header: Row | None, name: re.Pattern[str]) -> int | None:
    cells = header.cells if header else ()
    return next((column for column, cell in enumerate(cells) if name.fullmatch(bare_name(cell))), None)


def cell_at(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def is_word(cell: str) -> bool:
    return not is_number(cell) and cell not in MISSING


def has_numbers(rows: Sequence[Row], column: int) -> bool:
    return any(is_number(cell_at(row, column)) for row in rows)


def are_distinct(cells: Sequence[str]) -> bool:
    return all(cells) and len(set(cells)) == len(cells)


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(all(parse_number(cell, ".") == at for at, cell in enumerate(cells, first)) for first in (0, 1))


def as_ids(cells: list[str], known: Collection[str]) -> list[str]:
    """Ids are as written, but for whole numbers in numpy's full form, or with a ".0" that the `known` ids lack."""
    if _NUMPY_FLOAT.fullmatch(cells[0]):
        return [id_text(str(float(cell))) if _NUMPY_FLOAT.fullmatch(cell) else cell for cell in cells]
    if known and all(name == id_text(name) for name in known):
        return list(map(id_text, cells))
    return cells


def number_at(path: Path, row: Row, column: int, decimal: Decimal, form: str) -> float:
    number = parse_number(cell := cell_at(row, column), decimal)
    if number is None or not math.isfinite(number):
        fault = f"{quoted([cell])} is not a finite number" if cell else "a cell is missing"
        raise InputError(f"{path}, line {row.line}: {fault}. {form}")
    return number


def rows_below(header: Row, rows: list[Row]) -> list[Row]:
    """The rows under a header, less its repeats and a row of units, which has no number."""
    below = [row for row in rows[rows.index(header) :] if row.cells != header.cells]
    first = below[0].cells if below else ("0",)
    has_units = not any(map(is_number, first)) and (
        not first[0] or sum(bool(_UNIT.fullmatch(cell)) for cell in first[1:]) > 1
    )
    return below[1:] if has_units else below


@dataclass(frozen=True)
class Columns:
    """The rows of data in a file, and their header if they have one."""

    header: Row | None
    rows: list[Row]
    width: int

    def name(self, column: int) -> str:
        return cell_at(self.header, column) if self.header else ""

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]

    def is_numeric(self, column: int) -> bool:
        return has_numbers(self.rows[:SAMPLE_ROWS], column)

    def is_index(self, column: int) -> bool:
        """Whether its name, or its lack of one in first place, marks it as numbering the rows."""
        name = self.name(column)
        if name in ("X", "...1") and column == 0:  # R's names for a column that had none
            return self.name(1).lower() != "y" and counts_rows(self.cells(0))
        return self.header is not None and bool(_INDEX.fullmatch(bare_name(name))) and bool(name or column == 0)

    def others(self, *used: int | None) -> list[int]:
        return [column for column in range(self.width) if column not in used]

    def label(self, columns: Iterable[int]) -> str:
        """Columns for a message, by name or else by number."""
        labels = [quoted([self.name(column)]) if self.name(column) else str(column + 1) for column in columns]
        return f"column{'s' * (len(labels) > 1)} {listed(labels, 12)}"

    def with_row_names(self) -> "Columns":
        """R's write.table gives the first column no cell in the header."""
        assert self.header is not None
        return Columns(Row(self.header.line, ("", *self.header.cells)), self.rows, len(self.header.cells) + 1)

    def may_have_row_names(self) -> bool:
        named = len(self.header.cells) if self.header else 0
        return named > 0 and all(len(row.cells) == named + 1 for row in self.rows) and are_distinct(self.cells(0))
