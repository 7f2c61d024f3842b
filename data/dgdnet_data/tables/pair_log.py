"""Logs whose lines name their values, as in `Temp: 21.5 C  Hum: 40 %`, `a:1,b:2` or `a=1 b=2`."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

from dgdnet_data.tables.block import Block
from dgdnet_data.tables.csv_rows import is_comment, split_lines
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import is_number
from dgdnet_data.tables.records import MAX_UNNAMED_KEYS, RecordReader
from dgdnet_data.tables.table import Table
from dgdnet_data.tables.units import is_unit
from dgdnet_protocol.settings import TableOptions

Pairs: TypeAlias = dict[str, str]

_NOTE = "The lines were read as name:value pairs, without units, other text and names that seldom come."
_WORDS_IN_A_NAME = 6
_NAME = r"(?:[^\W\d]|[(\[](?!\d))[^\s,;|:=&]{0,60}"
_PAIR = re.compile(
    rf"""(?<![^\s,;|&>])(?P<name>{_NAME})[ ]*[:=](?P<gap>[ \t]*+)(?!{_NAME}[ ]*[:=])
    (?P<value>"[^"]*"|[-+]?\d+,\d+(?![\d.:=]|,\d)[^\s,;|&]*|[^\s,;|&]+)""",
    re.VERBOSE,
)
_WITH_UNIT = re.compile(r"([-+]?\d+(?:[.,]\d+)?)(?:[^\W\d]|[%°*\ufffd])[^\d:]*[23]?")
_SEPARATOR = re.compile(r"[,;|&\t>]|\s{2,}|\s-\s")
_BARE_NUMBER = re.compile(r"(?<![^\s,;|])[-+]?\d+(?:\.\d+)?(?![^\s,;|])")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_LOGGING_TIME = re.compile(r"^\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d,\d{3}\b")
_COUNTER = re.compile(r"^\s*\d+(?:\.\d+)?[ \t]")


def _name(match: re.Match[str], before: str, *, follows_bare_number: bool) -> str:
    """Where a space follows the colon, a name may have several words. The first may be the unit of the last value."""
    *others, rest = _SEPARATOR.split(before)
    words = rest.split()[-_WORDS_IN_A_NAME:] if match["gap"] else []
    if words and follows_bare_number and not others and is_unit(words[0]):
        del words[0]
    while words and not all(word[0].isalpha() for word in words):
        del words[0]
    return " ".join([*words, match["name"]])


def _has_number_without_unit(text: str) -> bool:
    """One with a unit is the last value again, as in `Temperature: 20 *C 68 *F`."""
    following = (text[number.end() :][:20].split() for number in _BARE_NUMBER.finditer(text))
    return not all(words and is_unit(words[0]) for words in following)


def _distinct(name: str, earlier: Pairs) -> str:
    """In `Rotation X: 1, Y: 2`, Y is the rotation's too. And two sensors may print the same name on one line."""
    if name in ("Y", "Z", "y", "z"):
        name = next((each[:-1] + name for each in reversed(earlier) if each.endswith((" X", " x"))), name)
    return f"{name} {len(earlier) + 1}" if name in earlier else name


def parse_pairs(line: str) -> Pairs:
    """A line's values by name, less their units. Empty if it has numbers without a name, as a table's row has."""
    line = _LOGGING_TIME.sub("", _COLOUR.sub("", line))
    matches = list(_PAIR.finditer(line)) if (":" in line or "=" in line) and not is_comment(line) else []
    if not matches:
        return {}
    ends, starts = [0, *(match.end() for match in matches)], [*(match.start() for match in matches), len(line)]
    between = [line[end:start] for end, start in zip(ends, starts, strict=True)]
    if len(matches) > 1:
        between[0] = _COUNTER.sub("", between[0])
    if _BARE_NUMBER.search(between[0]) or any(map(_has_number_without_unit, between[1:])):
        return {}
    pairs: Pairs = {}
    follows_bare_number = False
    for match, before in zip(matches, between, strict=False):
        name, value = _name(match, before, follows_bare_number=follows_bare_number), match["value"].strip('"')
        follows_bare_number = is_number(value)
        with_unit = None if follows_bare_number else _WITH_UNIT.fullmatch(value)
        pairs[_distinct(name, pairs)] = with_unit[1] if with_unit else value
    return pairs


def may_be_pairs(options: TableOptions) -> bool:
    """A run file that gives columns by number, a header or a delimiter means the lines as delimited text."""
    by_number = any(name.isdecimal() for name in options.named_columns)
    return not by_number and options.header is None and options.delimiter is None


def is_pair_log(lines: Sequence[str], *, growing: bool = False) -> bool:
    """Whether most of the last lines with digits have a named number; in a growing log, or the very last."""
    telling = [line for line in lines[-50:] if re.search(r"\d", line) and not is_comment(line)]
    found = [any(map(is_number, parse_pairs(line).values())) for line in telling]
    if not any(found) or not (found[-1] or (len(found) > 2 and any(found[-3:]))):
        return False
    if growing:
        return found[-1] or (2 * sum(found) > len(found) and shows_its_names(lines))
    names = Counter(name for line in telling for name in parse_pairs(line))
    return 2 * sum(found) > len(found) and (max(names.values()) > 1 or all(found))


def shows_its_names(lines: Sequence[str]) -> bool:
    """Whether names have come often enough to tell those of the rows from those of a banner."""
    names = [tuple(pairs) for line in lines[-200:] if (pairs := parse_pairs(line))]
    has_two_rows = len(names) > 1 and names[-1] == names[-2] and len(names[-1]) > 1
    return has_two_rows or max(Counter(names).values(), default=0) > 2


class PairReader:
    """Makes rows of such lines. A row may take several lines, and ends where a name comes again."""

    def __init__(self, path: Path, options: TableOptions) -> None:
        self.messages = 0
        self._records = RecordReader(path, options)
        self._counts: Counter[str] = Counter()
        self._first_name: str | None = None
        self._row: Pairs = {}
        self._row_line = 0

    def read_lines(self, lines: Sequence[str], needed: Collection[str], *, final: bool = False) -> Block:
        """Unless `final`, a last row that lacks some of the usual names waits for them."""
        parsed = list(map(parse_pairs, lines))
        usual = self._usual_names(parsed, needed)
        parsed = [pairs if usual.intersection(pairs) else {} for pairs in parsed]
        self._first_name = self._first_name or _first_name(parsed)
        rows: list[tuple[int, Pairs | None]] = []
        for number, (line, pairs) in enumerate(zip(lines, parsed, strict=True), 1):
            if pairs and self._row and (self._first_name in pairs or self._row.keys() & pairs.keys()):
                rows.append(self._take_row())
            if pairs:
                self._row_line = self._row_line if self._row else number
                self._row |= {name: value for name, value in pairs.items() if name in usual}
            elif line.strip() and not is_comment(line):
                is_bad_row = self._first_name is not None and bool(rows or self._row) and re.search(r"\d", line)
                rows += [(number, None)] if is_bad_row else []
                self.messages += not is_bad_row
        if self._row and (final or usual <= self._row.keys()):
            rows.append(self._take_row())
        block = self._records.read_numbered([line for line, _ in rows], [row for _, row in rows], needed)
        if block.table:
            block.table.notes.append(_NOTE)
        return block

    def _take_row(self) -> tuple[int, Pairs]:
        row, self._row = self._row, {}
        return self._row_line, row

    def _usual_names(self, parsed: Sequence[Pairs], needed: Collection[str]) -> set[str]:
        """The names that are in use or come often. The others are those of a banner, or were garbled."""
        self._counts.update(name for pairs in parsed for name in pairs)
        if len(self._counts) > 2 * MAX_UNNAMED_KEYS:
            self._counts = Counter(dict(self._counts.most_common(MAX_UNNAMED_KEYS)))
        most, keys = max(self._counts.values(), default=0), set(map(column_key, needed))
        least = min(most, max(2, most // 4))
        return {name for name, count in self._counts.items() if count >= least or column_key(name) in keys}


def _first_name(parsed: Sequence[Pairs]) -> str | None:
    """The name with which a row begins: the one that most often follows a blank line or a message."""
    firsts = Counter(next(iter(pairs)) for before, pairs in pairwise([{}, *parsed]) if pairs and not before)
    return firsts.most_common(1)[0][0] if firsts else None


def read_pair_log(path: Path, chunks: Iterable[str], options: TableOptions) -> Table:
    lines = [line for chunk in chunks for line in split_lines(chunk)]
    reader = PairReader(path, options)
    block = reader.read_lines(lines, options.named_columns, final=True)
    assert block.table is not None
    notes = [_NOTE, f"Messages passed over: {reader.messages:,}."] if reader.messages else [_NOTE]
    return Table(path, block.table.layout, [block.batch], notes, block.bad_lines)
