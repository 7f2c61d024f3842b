"""Finding a header among the rows of a live table, where a logger that has restarted writes one."""

import re
from collections.abc import Collection, Iterator
from itertools import islice

from dgdnet_data.tables.csv_rows import split_cells
from dgdnet_data.tables.header_memory import KnownHeader
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import Missing, is_number

_SEARCHED_NAMES = 20
_LEADING_NOISE = re.compile(r"^[\ufffd\x00-\x08\x0e-\x1f\x7f]+")


class HeaderSearch:
    """A header is told from a message by its names: those that are `needed`, and those of the `latest` header."""

    def __init__(self, needed: Collection[str], latest: KnownHeader | None, missing: Missing) -> None:
        self._missing = missing
        names = [name.strip() for name in (*needed, *(latest.names if latest else ())) if name.strip()]
        self.needed = {column_key(name) for name in needed if not is_number(name)}
        self.known = {column_key(name) for name in names if not is_number(name)}
        self._numeric_names = set(filter(is_number, latest.names if latest else ()))
        self._may_be_spaced = latest is None or latest.delimiter == " "
        words = islice((re.escape(name) for name in dict.fromkeys(names) if not is_number(name)), _SEARCHED_NAMES)
        self._name = re.compile(rf"(?<![^\W\d])(?:{'|'.join(words)})(?![\w:])", re.IGNORECASE)

    def find(self, text: str, start: int) -> Iterator[tuple[int, int, str]]:
        """Each header from `start` on: where its line begins and ends, and the line less what precedes the header."""
        while self.known and (match := self._name.search(text, start)):
            begin, start = text.rfind("\n", 0, match.start()) + 1, text.find("\n", match.end()) + 1 or len(text)
            line = _LEADING_NOISE.sub("", text[begin:start])
            readings = [line] if line[0].isalpha() or line[0] in '"#%/' else self._unglued(line)
            if header := next(filter(self._is_header, readings), None):
                yield begin, start, header

    def _unglued(self, line: str) -> list[str]:
        """After a power cut, a header is written onto the end of a torn row. One name alone may be a row's label."""
        names = list(self._name.finditer(line))
        if len({column_key(name[0]) for name in names}) < 2:
            return [line]
        rest = line[names[0].start() :]
        return [rest, line] if line[0] in "+-.0123456789" else [line, rest]

    def _is_header(self, line: str) -> bool:
        if "{" in line or "}" in line:
            return False
        bare = line.lstrip("#%/ ").rstrip("\n")
        splits = [(split_cells(bare, delimiter) or (), delimiter) for delimiter in "\t;|, "]
        aligned = tuple(re.split(r"\s{2,}", bare.strip()))  # where names hold single spaces
        return any(self._are_names(cells, delimiter) for cells, delimiter in [*splits, (aligned, " ")])

    def _are_names(self, cells: tuple[str, ...], delimiter: str) -> bool:
        keys = set(map(column_key, filter(None, cells)))
        shared = len(keys & self.known)
        if not shared or any(is_number(cell) and cell not in self._numeric_names for cell in cells):
            return False
        if any(key in self._missing for key in keys - self.known):  # A row, whose label is its column's name.
            return False
        has_needed = bool(self.needed) and self.needed <= keys
        if delimiter == " ":  # Any sentence has spaces.
            return 2 * shared > len(keys) or (has_needed and self._may_be_spaced)
        return len(keys) > 1 and (has_needed or 2 * shared >= min(len(keys), len(self.known)))
