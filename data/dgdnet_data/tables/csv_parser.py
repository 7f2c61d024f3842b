"""Tables in text: cells set apart by commas, semicolons, tabs, bars or spaces."""

import re
from collections.abc import Container, Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from dgdnet_data.tables.cells import Converter
from dgdnet_data.tables.csv_fast_path import load_mixed, load_plain
from dgdnet_data.tables.csv_names import check_split_decimals, comments_on_top, rejoin_names, with_row_names
from dgdnet_data.tables.csv_rows import (
    Row,
    Splitter,
    detect_delimiter,
    is_comment,
    sample,
    split_cells,
    split_lines,
)
from dgdnet_data.tables.header import find_layout
from dgdnet_data.tables.numerals import Missing
from dgdnet_data.tables.summary_rows import MAX_FOOTER_ROWS, SummaryRows
from dgdnet_data.tables.summary_words import may_hold_subtotals, summary_label
from dgdnet_data.tables.table import EveryRow, RowBatch, Table
from dgdnet_optim.arrays import Array
from dgdnet_protocol.settings import Decimal, TableOptions

_LINE_OF_WORDS = re.compile(r'^"?[A-Za-z]', re.MULTILINE)
_LONG_RUN = 2**17
_SWAP_MARKS = str.maketrans(".,", ",.")


def _mark_last(chunks: Iterable[str]) -> Iterator[tuple[str, bool]]:
    """Each run of lines and whether it is the last, which is made long enough to hold a footer and rows above it."""
    held = recent = ""
    for chunk in chunks:
        recent += chunk
        if len(recent) > _LONG_RUN or recent.count("\n") > MAX_FOOTER_ROWS:
            if held:
                yield held, False
            held, recent = recent, ""
    yield held + recent, True


def _unswapped_value(missing: Missing, cell: str) -> float:
    return missing.value(cell.translate(_SWAP_MARKS), ",")


class CsvParser:
    """Reads a table a run of lines at a time. `top`, its first lines, decides the delimiter and the header.

    A lenient parser is for a file that is still being written, where a bad line must not end the reading.
    """

    def __init__(self, path: Path, top: str, options: TableOptions, *, lenient: bool = False) -> None:
        lines = split_lines(top)
        delimiter = options.delimiter or detect_delimiter(path, lines)
        splitter = Splitter(path, delimiter, lenient=lenient)
        if type(options.header) is int:
            splitter.line = options.header - 1
            delimiter = splitter.delimiter = options.delimiter or detect_delimiter(path, lines[splitter.line :])
        rows = sample(splitter.split(lines[splitter.line :]))
        if not rows:
            splitter.finish()
        if delimiter == " ":
            rows = rejoin_names(rows, lines)
        named_rows = with_row_names(rows, lines, delimiter, options, growing=lenient)
        layout = find_layout(path, named_rows or rows, options, comments_on_top(lines, delimiter, rows))
        if named_rows:
            note = "The header is one name short, so the first cell of each row was taken for the row's name."
            layout = replace(layout, row_labels=(0,), notes=(*layout.notes, note))
        if delimiter == "," and options.decimal != ".":
            layout = replace(layout, notes=(*layout.notes, *check_split_decimals(path, layout, rows, options)))
        self.table = Table(path, layout)
        self._splitter = Splitter(path, delimiter, lenient=lenient)
        self._splitter.first_row, self._splitter.width = layout.first_line, layout.width
        self._splitter.keeps_all = isinstance(options, EveryRow)
        self._converter = Converter(self.table, options, delimiter)
        self._lenient, self._starts_with_digits = lenient, False
        self._awkward: list[int] | None = None

    @property
    def delimiter(self) -> str:
        return self._splitter.delimiter

    @property
    def decimal(self) -> Decimal | None:
        return self._converter.decimal

    @property
    def line(self) -> int:
        """The number of the last line that was read."""
        return self._splitter.line

    def parse(self, text: str) -> RowBatch:
        first, values = self._splitter.line + 1, self._load_quickly(text)
        if values is None:
            rows = list(self._splitter.split(split_lines(text)))
            batch = self._converter.convert(
                self._without_totals(rows) if self._lenient else rows,
                lenient=self._lenient and first > 1,
            )
            if len(batch.lines):
                self._awkward = np.flatnonzero(~np.isfinite(batch.values).all(axis=0)).tolist()
            return batch
        self._splitter.line += len(values)
        cells = cache(lambda: [split_cells(line, self._splitter.delimiter) or () for line in split_lines(text)])
        return RowBatch(range(first, first + len(values)), values, lambda column: [row[column] for row in cells()])

    def parse_all(self, chunks: Iterable[str], damaged_lines: Container[int] = ()) -> Iterator[RowBatch]:
        """A whole file. On `damaged_lines`, a row of another length is skipped."""
        converter, splitter = self._converter, self._splitter
        converter.damaged_lines, summaries = damaged_lines, SummaryRows(self.table, converter.missing)
        for text, is_last in _mark_last(chunks):
            if is_last and not text.endswith("\n"):
                converter.unfinished_line = splitter.line + text.count("\n") + 1
            batch = self.parse(text)
            subtotals = bool(self._awkward) and may_hold_subtotals(text)
            yield (
                batch if splitter.keeps_all else summaries.remove(batch, is_last=is_last, may_hold_subtotals=subtotals)
            )
        if converter.unfinished_line and len(splitter.unclosed) == 1:
            converter.skip_unfinished_line()
        else:
            splitter.finish()
        converter.finish()
        if count := self._splitter.comments:
            rows = splitter.commented_rows
            like_rows = f" Of these, {rows:,} look like rows; if they are, put their first cell in double quotes."
            self.table.notes.append(f"Comment lines passed over: {count:,}.{like_rows if rows else ''}")

    def _without_totals(self, rows: list[Row]) -> list[Row]:
        """A growing table has no last row, so a summary is told by standing where a time or a number should."""
        kept = []
        for row in rows:
            if self._starts_with_digits and row.cells[0][:1].isalpha() and summary_label(row.cells[0]):
                self.table.skipped += 1
                continue
            self._starts_with_digits = row.cells[0][:1].isdigit()
            kept.append(row)
        return kept

    def _is_regular(self, text: str) -> bool:
        """Whether these lines can be read like those before them, with nothing left to decide."""
        delimiter, converter = self._splitter.delimiter, self._converter
        if converter.order or self._splitter.unclosed or text.isspace():
            return False
        if converter.decimal is None and ("." in text or '"' in text or (delimiter != "," and "," in text)):
            return False
        if '"' in text and (delimiter == " " or text.count('"') % 2):
            return False
        if self._lenient and self._starts_with_digits and _LINE_OF_WORDS.search(text):
            return False
        return not (any(sign in text for sign in "#%/") and any(map(is_comment, split_lines(text))))

    def _load_quickly(self, text: str) -> Array | None:
        """The values of regular lines. The awkward columns are those that had words or gaps before."""
        width, awkward = self.table.layout.width, self._awkward
        if awkward is None or not self._is_regular(text):
            return None
        missing, swap = self._converter.missing, _SWAP_MARKS if self._converter.decimal == "," else {}
        text, delimiter = text.translate(swap) if swap else text, self._splitter.delimiter.translate(swap)
        values = load_plain(text, delimiter, width, gaps=bool(awkward))
        if values is None:
            value = partial(_unswapped_value, missing) if swap else partial(missing.value, decimal=".")
            values = load_mixed(split_lines(text), delimiter, width, awkward, cache(value))
        # A row without any number may be blank, or the header again.
        return values if values is not None and np.isfinite(values).any(axis=1).all() else None
