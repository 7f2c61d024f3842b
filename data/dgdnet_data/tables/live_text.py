"""From the lines of a live source to blocks of rows, through changes of header, delimiter and format."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

from dgdnet_data.tables.block import Block, no_rows
from dgdnet_data.tables.csv_parser import CsvParser
from dgdnet_data.tables.csv_rows import split_cells, split_lines
from dgdnet_data.tables.header_memory import KnownHeader
from dgdnet_data.tables.header_search import HeaderSearch
from dgdnet_data.tables.libsvm import is_libsvm
from dgdnet_data.tables.live_layout import LayoutFinder, Reading, count_data_lines, parse_block
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import Missing
from dgdnet_data.tables.pair_log import PairReader, is_pair_log, may_be_pairs, parse_pairs, shows_its_names
from dgdnet_data.tables.records import RecordReader, is_json_lines
from dgdnet_data.tables.timestamps import TIMESTAMPS_NOTE, without_timestamps
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions

MAX_UNDECIDED_LINES = 100
# This many rows confirm a layout. Until then, as many lines in a row that do not fit it refute it.
CONFIRMING_ROWS = 10

_ROW_OF_DATA = re.compile(r"^(?!#).*\d\"?[,;|\t ]+\"?[-+.]?\d", re.MULTILINE)
_ENDS_IN_NAMES = re.compile(r"[^\W\d][^\w\n]{1,8}[^\W\d][^\d\n]{0,200}$|^[^\d\n]+$", re.MULTILINE)
_FIRST_CELL = re.compile(r"[^,;|\t ]*")
_REMEMBERED = "The data has no header, so the one that the agent remembered from before its restart is used."


def not_followable(path: Path) -> InputError:
    return InputError(f"{path} cannot be followed: only plain text, such as CSV or JSON Lines, can. Drop --follow.")


class LiveText:
    """Never raises: `trouble` says why the lines that have come cannot be read.

    The first lines of a file, and those from a new header on, are held until they show how they are to be read.
    """

    def __init__(self, path: Path, options: TableOptions, remembered: KnownHeader | None) -> None:
        self.trouble: str | None = None
        self.uses_remembered = self.has_had_rows = False
        self._path, self._options = path, options
        self._had_timestamps = False
        self._latest = self._remembered = None if options.header is False else remembered
        self._needed: Collection[str] = ()
        self._renew_search()
        self._begin(None)

    @property
    def header(self) -> KnownHeader | None:
        """The latest header that had rows below it."""
        return self._latest

    def need(self, names: Collection[str]) -> None:
        """Say which columns are in use."""
        if names != self._needed:
            self._needed = names
            self._renew_search()

    def start_over(self, *, mid_line: bool = False) -> Iterator[Block]:
        """What follows is the start of a file, or of a stream that may have been joined within a line."""
        yield from self._decide(final=True)
        self._begin(None)
        self._mid_line = mid_line

    def feed(self, text: str) -> Iterator[Block]:
        bare = without_timestamps(text)
        self._had_timestamps |= len(bare) < len(text)
        for block in self._feed(bare):
            if self._had_timestamps and block.table and TIMESTAMPS_NOTE not in block.table.notes:
                block.table.notes.append(TIMESTAMPS_NOTE)
            yield block

    def _feed(self, text: str) -> Iterator[Block]:
        start = 0
        while start < len(text):
            search = self._search
            found = next((each for each in search.find(text, start) if self._is_new_header(each[2])), None)
            stop = found[0] if found else len(text)
            if (
                self._is_undecided
                and "{" not in text[start:stop].partition("\n")[0]
                and (first := _first_rows_end(text, start, stop)) < stop
            ):
                # The first rows may bring the names by which a later header is found.
                stop, found = first, None
            yield from self._read(text[start:stop])
            start = stop
            if found:
                yield from self._begin_at_header(found[2])
                start = found[1]

    @property
    def _is_undecided(self) -> bool:
        return self._parser is None and self._records is None

    def _renew_search(self) -> None:
        self._search = HeaderSearch(self._needed, self._latest, Missing(self._options.missing))

    def _begin(self, header_line: int | None) -> None:
        self._parser: CsvParser | None = None
        self._records: RecordReader | PairReader | None = None
        self._mid_line = False
        self._top, self._header_line = "", header_line
        self._rows = 0
        self._misfits: list[str] = []

    def _is_new_header(self, line: str) -> bool:
        if self._options.header is False or (isinstance(self._records, PairReader) and parse_pairs(line)):
            return False
        header = self._parser and self._parser.table.layout.header
        return not (self._parser and header and split_cells(line.rstrip("\n"), self._parser.delimiter) == header.cells)

    def _begin_at_header(self, line: str) -> Iterator[Block]:
        above = self._top.count("\n")
        # Lines above the very first header are its title, unless they are rows under a remembered one.
        if self._latest is not None:
            yield from self._decide(final=True)
        self._begin(above + 1)
        yield from self._read("\n" * above + line)

    def _read(self, text: str) -> Iterator[Block]:
        if not text:
            return
        if self._is_undecided:
            self._top += text
            yield from self._decide(final=self._top.count("\n") > MAX_UNDECIDED_LINES + (self._options.header or 0))
            return
        if self._records:
            block = self._records.read_lines(split_lines(text), self._needed)
        else:
            assert self._parser is not None
            block = parse_block(self._parser, text)
            if self._latest and self._parser.table.layout.header and self._latest.decimal != self._parser.decimal:
                self._latest = self._latest.model_copy(update={"decimal": self._parser.decimal})
        self._rows += len(block.batch.lines)
        self._misfits = [] if len(block.batch.lines) else [*self._misfits, *split_lines(text)][-CONFIRMING_ROWS:]
        yield block
        if len(self._misfits) == CONFIRMING_ROWS and not self._is_confirmed:
            self._reconsider()

    @property
    def _is_confirmed(self) -> bool:
        lacks_names = self._parser is not None and self._parser.table.layout.header is None and self._search.needed
        return self._rows >= CONFIRMING_ROWS and not lacks_names

    def _reconsider(self) -> None:
        """A device's messages at its start can pass for a table. The lines since then show the true layout."""
        lines, self._misfits = self._misfits, []
        finder = LayoutFinder(self._path, "\n".join(lines) + "\n", self._options, self._latest)
        if records := self._record_reader(lines):
            is_same = type(records) is type(self._records)
            self._parser, self._records = None, self._records if is_same else records
            return
        keeps_names = self._parser is not None and self._has_needed(self._parser)
        reading = finder.under_latest_header() or (None if keeps_names else finder.by_number())
        if reading and reading.numeric_rows == len(lines):
            self._adopt(reading)

    def _record_reader(self, lines: list[str]) -> RecordReader | PairReader | None:
        """The reader for these lines, if they name their own values."""
        if is_json_lines(lines):
            return RecordReader(self._path, self._options)
        if may_be_pairs(self._options) and is_pair_log(lines, growing=True):
            return PairReader(self._path, self._options)
        return None

    def _decide(self, *, final: bool) -> Iterator[Block]:
        """Read the held lines if they show how. If `final`, they are not held any longer."""
        if not self._top.strip():
            self._top = "" if final else self._top
            return
        self.trouble = None
        lines = split_lines(self._top)
        if self._header_line is None and (records := self._record_reader(lines)):
            if isinstance(records, RecordReader) or final or shows_its_names(lines):
                self._records, self._top = records, ""
                yield from self._read("\n".join(lines))
            return
        self.has_had_rows |= _ROW_OF_DATA.search(self._top) is not None
        torn = self._mid_line and _begins_torn(lines)
        reading, is_settled = self._best_reading(self._top.partition("\n")[2] if torn else self._top, final)
        if reading and is_settled:
            self._adopt(reading)
            self._top, self.has_had_rows = "", True
            yield replace(reading.block, bad_lines=reading.block.bad_lines + torn)
        elif final:
            is_too_long_for_a_title = len(lines) > MAX_UNDECIDED_LINES
            yield no_rows(bad_lines=sum(map(bool, lines)) if is_too_long_for_a_title else count_data_lines(self._top))
            self._begin(None)
        elif reading:
            yield no_rows(reading.parser.table)

    def _best_reading(self, top: str, final: bool) -> tuple[Reading | None, bool]:
        """The likeliest way to read the held lines, and whether it is sure enough to go by."""
        if self._options.delimiter is None and self._latest is None and is_libsvm(top):
            self.trouble, self.has_had_rows = str(not_followable(self._path)), True
            return None, False
        finder, search = LayoutFinder(self._path, top, self._options, self._latest), self._search
        own = None
        try:
            own = finder.under_own_header(self._header_line, search.known)
        except InputError as error:
            if self._header_line or not (self._latest or self._mid_line):
                self.trouble = str(error) if _ROW_OF_DATA.search(top) else None
                return None, False
        if own and (own.fits or (self._has_needed(own.parser) and (own.numeric_rows or final))):
            return own, True
        # A stream's first line may be torn, which only the second can show.
        rows_wanted = 2 if self._mid_line and not final else 1
        if borrowed := finder.under_latest_header():
            return (borrowed, True) if count_data_lines(self._top) >= rows_wanted else (None, False)
        if own and (self._has_needed(own.parser) or not count_data_lines(top)):
            return own, False
        if not (numbered := finder.by_number()) or not numbered.fits:
            return own, False
        if search.known:  # A title with a number in it is likelier than data that has lost its names.
            return numbered, numbered.numeric_rows >= 3
        return numbered, numbered.numeric_rows >= rows_wanted

    def _has_needed(self, parser: CsvParser) -> bool:
        header, needed = parser.table.layout.header, self._search.needed
        return header is not None and bool(needed) and needed <= set(map(column_key, header.cells))

    def _adopt(self, reading: Reading) -> None:
        parser = self._parser = reading.parser
        self._records, self._rows = None, len(reading.block.batch.lines)
        self.uses_remembered = reading.borrows_header and self._remembered is not None
        if self.uses_remembered:
            parser.table.notes.append(_REMEMBERED)
        if header := parser.table.layout.header:
            self._remembered = self._remembered if reading.borrows_header else None
            self._latest = KnownHeader(names=list(header.cells), delimiter=parser.delimiter, decimal=parser.decimal)
            self._renew_search()


def _first_rows_end(text: str, start: int, stop: int) -> int:
    """Where, after a row of data, the first line begins that may hold a header, perhaps behind a torn row."""
    row = _ROW_OF_DATA.search(text, start, stop)
    names = row and _ENDS_IN_NAMES.search(text, text.find("\n", row.end()) + 1 or stop, stop)
    return text.rfind("\n", 0, names.start()) + 1 if names else stop


def _begins_torn(lines: list[str]) -> bool:
    """Whether the first line is a row that lacks its first characters, as far as the lines after it show."""
    first, *rest = (len(match[0]) for line in lines[:10] if (match := _FIRST_CELL.match(line)))
    return bool(rest) and count_data_lines(lines[0]) > 0 and not lines[0][0].isalpha() and first < min(rest)
