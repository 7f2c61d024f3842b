"""Reading many regular lines at once, in compiled code. None means that they need a closer look."""

import struct
from collections.abc import Callable

import numpy as np
from pydantic_core import from_json

from dgdnet_data.tables.csv_rows import split_cells
from dgdnet_optim.arrays import Array


def load_plain(text: str, delimiter: str, width: int, *, gaps: bool = False) -> Array | None:
    """Lines of nothing but plain numbers, read as a JSON list, which is as exact as numpy and quicker."""
    # JSON's true, false and Infinity would pass for numbers.
    if any(letter in text for letter in "usI") or (delimiter != "," and "," in text):
        return None
    # Infinity marks the end of each line, so that a row of another length shows.
    lines = (text if text.endswith("\n") else text + "\n").replace(delimiter, ",").encode()
    marked = lines.replace(b"\n", b",Infinity,")
    listed, line_count = b"[0,%b0]" % marked, (len(marked) - len(lines)) // len("Infinity,")
    if gaps and delimiter != " ":
        for gap in (b",,", b",NA,", b",nan,"):
            listed = listed.replace(gap, b",NaN,").replace(gap, b",NaN,")  # Neighbours share a comma.
    try:
        numbers = from_json(listed)
        packed = struct.Struct(f"{len(numbers)}d").pack(*numbers)
        values = np.frombuffer(bytearray(packed))[1:-1].reshape(-1, width + 1)
    except (ValueError, OverflowError, struct.error):
        return None
    ends = np.isinf(values)
    regular = ends[:, width].all() and np.count_nonzero(ends) == len(values) == line_count
    return values[:, :width] if regular else None


def load_mixed(
    lines: list[str], delimiter: str, width: int, awkward: list[int], value: Callable[[str], float]
) -> Array | None:
    """Lines of numbers, but for the `awkward` columns and empty trailing ones, which `value` reads."""
    padding = range(width, len(split_cells(lines[0], delimiter) or ()))
    try:
        values = np.loadtxt(
            lines,
            delimiter=None if delimiter == " " else delimiter,
            comments=None,
            quotechar='"',
            converters=dict.fromkeys([*awkward, *padding], value),
            ndmin=2,
        )
    except ValueError:
        return None
    if values.shape != (len(lines), width + len(padding)) or not np.isnan(values[:, width:]).all():
        return None
    return None if np.isinf(np.delete(values, awkward, axis=1)).any() else values[:, :width]
