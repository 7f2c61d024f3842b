"""Tables in text: cells set apart by commas, semicolons, tabs, bars or spaces."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import takewhile
from pathlib import Path

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.tables.cells import Converter
from dgdnet_optim.tables.layout import find_layout
from dgdnet_optim.tables.options import TableOptions
from dgdnet_optim.tables.rows import (
    Record,
    Splitter,
    detect_delimiter,
    is_comment,
    sample,
    split_cells,
    split_lines,
    usual_length,
)
from dgdnet_optim.tables.table import Block, Table

_SWAP_MARKS = str.maketrans(".,", ",.")


def _comments_on_top(lines: Sequence[str], delimiter: str) -> list[Record]:
    top = takewhile(lambda line: is_comment(line) or not line.strip(), lines)
    split = (split_cells(line.lstrip("#%/ "), delimiter) for line in top)
    return [Record(line, cells) for line, cells in enumerate(split, 1) if cells and any(cells)]


def _rejoin_names(rows: list[Record], lines: Sequence[str]) -> list[Record]:
    """In aligned columns, a name may hold single spaces where wider gaps set the names apart."""
    length = usual_length(rows)

    def rejoined(row: Record) -> Record:
        cells = tuple(re.split(r"\s{2,}|\t", lines[row.line - 1].strip()))
        return Record(row.line, cells) if len(cells) == length < len(row.cells) else row

    return list(map(rejoined, rows))


class TextParser:
    """Reads a table a run of lines at a time. `top`, its first lines, decides the delimiter and the header.

    A lenient parser is for a file that is still being written, where a bad line must not end the reading.
    """

    def __init__(self, path: Path, top: str, options: TableOptions, *, lenient: bool = False) -> None:
        lines = split_lines(top)
        delimiter = options.delimiter or detect_delimiter(path, lines)
        splitter = Splitter(path, delimiter, lenient=lenient)
        if type(options.header) is int:
            splitter.line = options.header - 1
            delimiter = splitter.delimiter = options.delimiter or detect_delimiter(
                path, lines[splitter.line :]
            )
        rows = sample(splitter.split(lines[splitter.line :]))
        if not rows:
            splitter.finish()
        if delimiter == " ":
            rows = _rejoin_names(rows, lines)
        self.table = Table(path, find_layout(path, rows, options, _comments_on_top(lines, delimiter)))
        self._splitter = Splitter(path, delimiter, lenient=lenient)
        self._converter = Converter(self.table, options, delimiter)
        self._lenient = lenient
        self._awkward: list[int] | None = None

    def parse(self, text: str) -> Block:
        lines, first = split_lines(text), self._splitter.line + 1
        values = self._load_quickly(text, lines)
        if values is None:
            block = self._converter.convert(self._splitter.split(lines), lenient=self._lenient and first > 1)
            if len(block.lines):
                self._awkward = np.flatnonzero(~np.isfinite(block.values).all(axis=0)).tolist()
            return block
        self._splitter.line += len(lines)
        rows = cache(lambda: [split_cells(line, self._splitter.delimiter) or () for line in lines])
        return Block(range(first, first + len(lines)), values, lambda column: [row[column] for row in rows()])

    def parse_all(self, chunks: Iterable[str]) -> Iterator[Block]:
        yield from map(self.parse, chunks)
        self._splitter.finish()
        if count := self._splitter.comments:
            self.table.notes.append(f"Comment lines passed over: {count:,}.")

    def _load_quickly(self, text: str, lines: list[str]) -> Array | None:
        """Let numpy read lines that are like those before them. None leaves them to the careful path.

        Only the awkward columns, which had words or gaps, go through Python cell by cell.
        """
        delimiter, width = self._splitter.delimiter, self.table.layout.width
        converter, awkward = self._converter, self._awkward
        if awkward is None or len(awkward) == width or converter.order or self._splitter.unclosed:
            return None
        if "#" in text or "%" in text or "/" in text:
            if any(map(is_comment, lines)):
                return None
        if converter.decimal is None and ("." in text or '"' in text or (delimiter != "," and "," in text)):
            return None
        if not lines[0].strip() or ('"' in text and (delimiter == " " or text.count('"') % 2)):
            return None
        decimal, swap = converter.decimal or ".", _SWAP_MARKS if converter.decimal == "," else {}
        padding = range(width, len(split_cells(lines[0], delimiter) or ()))
        careful = cache(lambda cell: converter.missing.value(cell.translate(swap), decimal))
        try:
            values = np.loadtxt(
                split_lines(text.translate(swap)) if swap else lines,
                delimiter=None if delimiter == " " else delimiter.translate(swap),
                comments=None,
                quotechar='"',
                converters=dict.fromkeys([*awkward, *padding], careful),
                ndmin=2,
            )
        except ValueError:
            return None
        if values.shape != (len(lines), width + len(padding)) or not np.isnan(values[:, width:]).all():
            return None
        values = values[:, :width]
        # The word "inf" may be among the missing values, which numpy does not know.
        return None if np.isinf(np.delete(values, awkward, axis=1) if awkward else values).any() else values
