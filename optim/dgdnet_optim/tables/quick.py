"""Reading many regular lines at once, in compiled code. None means that they need a closer look."""

import struct
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pydantic_core import from_json

from dgdnet_optim.arrays import Array


def load_plain(text: str, delimiter: str, width: int) -> Array | None:
    """Lines of nothing but plain numbers, read as a JSON list, which is as exact as numpy and quicker."""
    # JSON's true, false, NaN and Infinity would pass for numbers.
    if any(letter in text for letter in "usNI") or (delimiter != "," and "," in text):
        return None
    # A NaN marks the end of each line, so that a row of another length shows.
    lines = (text if text.endswith("\n") else text + "\n").replace(delimiter, ",").encode()
    try:
        numbers = from_json(b"[%b0]" % lines.replace(b"\n", b",NaN,"))
        packed = struct.Struct(f"{len(numbers)}d").pack(*numbers)
        values = np.frombuffer(bytearray(packed))[:-1].reshape(-1, width + 1)
    except (ValueError, OverflowError, struct.error):
        return None
    regular = np.isnan(values[:, width]).all() and np.isfinite(values[:, :width]).all()
    return values[:, :width] if regular else None


def load_mixed(
    lines: list[str], delimiter: str, width: int, awkward: Mapping[Any, Callable[[str], float]]
) -> Array | None:
    """Lines of numbers, but for the `awkward` columns, whose cells go through Python one by one."""
    try:
        values = np.loadtxt(
            lines,
            delimiter=None if delimiter == " " else delimiter,
            comments=None,
            quotechar='"',
            converters=awkward,
            ndmin=2,
        )
    except ValueError:
        return None
    if values.shape != (len(lines), width) or np.isinf(np.delete(values, list(awkward), axis=1)).any():
        return None
    return values
