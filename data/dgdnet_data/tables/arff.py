"""Weka's ARFF, rewritten line for line as CSV."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

from dgdnet_data.tables.csv_rows import split_lines
from dgdnet_data.tables.table import quoted
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions

_START = re.compile(r"(?:[ \t]*(?:%.*)?\n)*+[ \t]*@relation\b", re.IGNORECASE)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"^[ \t]*@attribute\s+({_QUOTED}|[^\s{{]+)[ \t]*(.*)", re.IGNORECASE | re.MULTILINE)
_DATA = re.compile(r"^[ \t]*@data\b.*\n?", re.IGNORECASE | re.MULTILINE)
_VALUE = re.compile(rf"{_QUOTED}|%.*|[^\s,{{}}]+")


def is_arff(top: str) -> bool:
    return _START.match(top) is not None


def _values(text: str) -> list[str]:
    return [value for value in _VALUE.findall(text) if not value.startswith("%")]


def _as_cell(value: str) -> str:
    if value[0] not in "'\"#/":
        return value
    bare = re.sub(r"\\(.)", r"\1", value[1:-1]) if value[0] in "'\"" else value
    return '"{}"'.format(bare.replace('"', '""'))


def _as_csv_line(path: Path, line: str, defaults: Sequence[str]) -> str:
    """A sparse line, in braces, gives positions from 0 and their values."""
    values = _values(line)
    if line.lstrip().startswith("{"):
        positions, given, values = values[::2], values[1::2], list(defaults)
        if len(positions) != len(given) or not all(p[:9].isdecimal() and float(p) < len(values) for p in positions):
            raise InputError(f"{path}: {quoted([line])} is not a sparse row of its attributes. Correct the line.")
        for position, value in zip(positions, given, strict=True):
            values[int(position)] = value
    return ",".join(map(_as_cell, values))


def _as_csv(path: Path, text: str, defaults: Sequence[str]) -> str:
    if not any(sign in text for sign in "'{%\t \\#"):
        return text
    return "".join(_as_csv_line(path, line, defaults) + "\n" for line in split_lines(text))


def arff_as_csv(path: Path, chunks: Iterator[str], options: TableOptions) -> tuple[str, Iterator[str], TableOptions]:
    """The first lines, all lines, and the options to read them by. The header takes the place of @data."""
    above, rest = _split_at_data(path, chunks)
    attributes = _ATTRIBUTE.findall(above)
    if not attributes:
        raise InputError(f"{path} is ARFF, but has no @attribute line. Declare its columns.")
    # What a sparse row leaves out is 0, or the first of a nominal attribute's values.
    defaults = [(_values(kind) or ["?"])[0] if kind.startswith("{") else "0" for _, kind in attributes]
    header = ",".join(_as_cell(name) for name, _ in attributes)
    top = "\n" * above.count("\n") + header + "\n" + _as_csv(path, rest, defaults)
    settled = {"header": above.count("\n") + 1, "delimiter": ",", "decimal": ".", "missing": [*options.missing, "?"]}
    return top, chain([top], (_as_csv(path, text, defaults) for text in chunks)), options.model_copy(update=settled)


def _split_at_data(path: Path, chunks: Iterable[str]) -> tuple[str, str]:
    above = ""
    for chunk in chunks:
        if data := _DATA.search(chunk):
            return above + chunk[: data.start()], chunk[data.end() :]
        above += chunk
    raise InputError(f"{path} is ARFF, but has no @data line. Put one above the rows.")
