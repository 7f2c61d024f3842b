"""The lines of networkx's write_edgelist, which end in a Python dict: 0 1 {'weight': 0.25}."""

import re

_DICT = re.compile(r"[ \t,;|](\{(?:'.*)?\})\s*$")
_ITEM = re.compile(r"[{ ]'([^']*)': (?:np\.\w+\()?'?([^,')}]*)")
_TUPLES = re.compile(r"(\([^()\t]*\)) (\([^()\t]*\))(?: (\S+))?")


class EdgeAttributes:
    """Takes the dicts off the lines, and keeps each attribute's values by line number."""

    def __init__(self) -> None:
        self.values: dict[str, dict[int, str]] = {}

    def take_from(self, lines: list[str]) -> list[str]:
        return [
            self._ends(number, line) if "{" in line or line.startswith("(") else line
            for number, line in enumerate(lines, 1)
        ]

    def _ends(self, number: int, line: str) -> str:
        if found := _DICT.search(line[:10_000]):
            line = line[: found.start()]
            for name, value in _ITEM.findall(found[1]):
                self.values.setdefault(name, {})[number] = "" if value == "None" else value
        # The nodes of a grid are pairs, whose commas and spaces are no delimiters.
        return "\t".join(found.groups("")) if (found := _TUPLES.fullmatch(line)) else line
