"""When two spellings name the same column."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence


def _spelling(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").split())


def column_key(name: str) -> str:
    """What is left of a column's name once letter case and stray spaces are set aside."""
    return _spelling(name).casefold()


class NameIndex:
    """Finds columns by name. Letter case counts only where it tells two columns apart, as with MM and mm."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._by_key = defaultdict(list)
        for column, name in enumerate(names):
            self._by_key[column_key(name)].append(column)

    def find(self, name: str) -> list[int]:
        """Every column that the name may mean."""
        found = self._by_key.get(column_key(name), [])
        if len(found) > 1:
            found = [column for column in found if _spelling(self._names[column]) == _spelling(name)] or found
        if len(found) > 1:
            found = [column for column in found if self._names[column] == name.strip()] or found
        return found

    def numbered(self, name: str) -> int | None:
        """The column that a name gives by its number from 1, unless a column has that name."""
        digits = name.strip()
        is_number = digits.isdecimal() and 0 < float(digits) <= len(self._names)
        return int(digits) - 1 if is_number and not self.find(name) else None

    def has(self, name: str) -> bool:
        """Whether a name means any column, also by its number."""
        return bool(self.find(name)) or self.numbered(name) is not None


def match_names(wanted: Sequence[str], own: Sequence[str]) -> list[int | None]:
    """For each wanted name its place among `own`, or None. No place is given twice."""
    if tuple(wanted) == tuple(own):
        return list(range(len(own)))
    among_own, among_wanted = NameIndex(own), NameIndex(wanted)
    found = map(among_own.find, wanted)
    return [
        columns[0] if len(columns) == 1 and among_wanted.find(own[columns[0]]) == [place] else None
        for place, columns in enumerate(found)
    ]


def unmatched(names: Sequence[str], others: Sequence[str]) -> list[str]:
    """Those of the names that are not among the others."""
    return [name for name, place in zip(names, match_names(names, others), strict=True) if place is None]
