"""How a stretch of live delimited text is to be read: under its own header, an earlier one, or none."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from dgdnet_data.tables.block import Block
from dgdnet_data.tables.csv_parser import CsvParser
from dgdnet_data.tables.csv_rows import SAMPLE_ROWS, detect_delimiter, is_comment, split_cells, split_lines
from dgdnet_data.tables.header_memory import KnownHeader
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import detect_decimal, is_number
from dgdnet_data.tables.table import Table
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions

_DIGIT = re.compile(r"\d")


def count_data_lines(text: str) -> int:
    """The lines that may have been meant as rows."""
    return sum(bool(_DIGIT.search(line)) and not is_comment(line) for line in split_lines(text))


def parse_block(parser: CsvParser, text: str) -> Block:
    batch = parser.parse(text)
    bad_lines, parser.table.skipped = parser.table.skipped, 0
    after_last_row = parser.line - batch.lines[-1] if len(batch.lines) else bad_lines
    return Block(parser.table, batch, bad_lines, min(bad_lines, after_last_row))


@dataclass(frozen=True)
class Reading:
    """One way to read the first lines, and what it makes of them."""

    parser: CsvParser
    block: Block
    borrows_header: bool = False

    @property
    def numeric_rows(self) -> int:
        return int(np.isfinite(self.block.batch.values).any(axis=1).sum())

    @property
    def fits(self) -> bool:
        """Whether there are rows of numbers, and either the last line is one or most lines are."""
        ends_well = np.isfinite(self.block.batch.values[-1:]).any() and not self.block.bad_lines_at_end
        return bool(ends_well) or self.numeric_rows > self.block.bad_lines


class LayoutFinder:
    """Tries the ways to read `top`, the first lines of a stretch. `latest` is the header that held before it."""

    def __init__(self, path: Path, top: str, options: TableOptions, latest: KnownHeader | None) -> None:
        self._path, self._top, self._options, self._latest = path, top, options, latest
        self._lines = split_lines(top)[:SAMPLE_ROWS]

    def under_own_header(self, line: int | None, known: set[str]) -> Reading | None:
        """The reading under the header on that line, or wherever it is. Raises if the text is unclear."""
        options = self._options if line is None else self._options.model_copy(update={"header": line})
        parser = CsvParser(self._path, self._top, options, lenient=True)
        if not _has_plausible_header(parser.table, known):
            return None
        return self._read(self._top, options, parser.delimiter)

    def under_latest_header(self) -> Reading | None:
        if self._latest is None:
            return None
        detected = detect_delimiter(self._path, self._lines)
        cells = ['"{}"'.format(name.replace('"', '""')) for name in self._latest.names]
        options = self._options.model_copy(update={"header": 1})
        for delimiter in [options.delimiter] if options.delimiter else [self._latest.delimiter, detected]:
            with suppress(InputError):
                reading = self._read(f"{delimiter.join(cells)}\n{self._top}", options, delimiter)
                if reading.fits:
                    return replace(reading, borrows_header=True)
        return None

    def by_number(self) -> Reading | None:
        options = self._options.model_copy(update={"header": False})
        with suppress(InputError):
            reading = self._read(self._top, options, options.delimiter or detect_delimiter(self._path, self._lines))
            table = reading.parser.table
            if self._options.header is None:
                table.notes.append("There is no header, so columns are named by number.")
            above = count_data_lines("\n".join(self._lines[: table.layout.first_line - 1]))
            return replace(reading, block=replace(reading.block, bad_lines=reading.block.bad_lines + above))
        return None

    def _read(self, text: str, options: TableOptions, delimiter: str) -> Reading:
        decimal = options.decimal
        if decimal is None and self._latest and self._latest.delimiter == delimiter and self._latest.decimal:
            cells = chain.from_iterable(split_cells(line, delimiter) or () for line in self._lines)
            decimal = detect_decimal(cells) or self._latest.decimal
        options = options.model_copy(update={"delimiter": delimiter, "decimal": decimal, "ragged": "skip"})
        parser = CsvParser(self._path, text, options, lenient=True)
        return Reading(parser, parse_block(parser, text))


def _has_plausible_header(table: Table, known: set[str]) -> bool:
    """Where names are known and the header has none of them, it may rather be a message or a faulty row."""
    if (header := table.layout.header) is None:
        return False
    keys = list(map(column_key, filter(None, header.cells)))
    if not known or known.intersection(keys):
        return True
    return len(set(keys)) == len(keys) and not any(map(is_number, keys))
