"""How a message spells text from a file, and which known name a mistyped one is near."""

import re
from collections.abc import Iterable

_SHORT_ESCAPES = {"\n": "\\n", "\r": "\\r", "\t": "\\t"}
_SHORTEST_WORD, _LONG_WORD = 3, 8


def _escape(character: str) -> str:
    code = 0xFFFD if "\ud800" <= character <= "\udfff" else ord(character)  # TOML has no half characters
    return _SHORT_ESCAPES.get(character) or (f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}")


def escaped(text: str) -> str:
    """The text on one line, with TOML's escape for each character that cannot be printed."""
    return text if text.isprintable() else "".join(each if each.isprintable() else _escape(each) for each in text)


def toml_value(value: object) -> str:
    """A string, a number, a boolean or a list of them, as one would type it in a run file."""
    if isinstance(value, str):
        return '"' + escaped(value.replace("\\", "\\\\").replace('"', '\\"')) + '"'
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    return str(value).lower().removesuffix(".0")


def _within_edits(a: str, b: str, edits: int) -> bool:
    """An edit adds, drops or changes a letter, or swaps two neighbours."""
    if a == b or not edits or abs(len(a) - len(b)) > edits:
        return a == b
    same = next((place for place, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))
    a, b = a[same:], b[same:]
    rests = [(a[1:], b), (a, b[1:]), (a[1:], b[1:]), *([(a[2:], b[2:])] if a[:2] == b[1::-1] else [])]
    return any(_within_edits(x, y, edits - 1) for x, y in rests)


def _is_typo(given: str, known: str) -> bool:
    """Names that differ in a digit, or short ones in their first letter, are different names."""
    length = min(len(given), len(known))
    if max(len(given), len(known)) < _SHORTEST_WORD or re.findall(r"\d", given) != re.findall(r"\d", known):
        return False
    if length >= _LONG_WORD:
        return _within_edits(given, known, 2)
    return (given[:1] == known[:1] or len(given) != len(known) or given[:2] == known[1::-1]) and _within_edits(
        given, known, 1
    )


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def nearest(given: str, known: Iterable[str]) -> str | None:
    """The one known name that `given` respells, mistypes, abbreviates or begins with as a word, if there is one."""
    words = _words(given) or [given]
    own, letters = "".join(words), {name: "".join(_words(name)) for name in known}
    found = (
        [name for name, other in letters.items() if other == own]
        or [name for name, other in letters.items() if _is_typo(own, other)]
        or [
            name
            for name, other in letters.items()
            if min(len(own), len(other)) >= _SHORTEST_WORD and (other.startswith(own) or other == words[0])
        ]
    )
    return found[0] if len(found) == 1 else None
