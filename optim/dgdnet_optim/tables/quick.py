"""Reading many regular lines at once, in compiled code. None means that they need a closer look."""

import struct
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pydantic_core import from_json

from dgdnet_optim.arrays import Array


def load_plain(text: str, delimiter: str, width: int) -> Array | None:
    """Lines of nothing but plain numbers, read as a JSON list, which is as exact as numpy and quicker."""
    if "u" in text or "s" in text:  # JSON's true and false would pass for 1 and 0.
        return None
    if delimiter != ",":
        if "," in text:
            return None
        text = text.replace(delimiter, ",")
    # A NaN marks the end of each line, so that a row of another length shows.
    listed = text.removesuffix("\n").replace("\n", ",NaN,")
    try:
        numbers = from_json(f"[{listed},NaN]")
        values = np.empty((len(numbers) // (width + 1), width + 1))
        struct.pack_into(f"{values.size}d", values.data, 0, *numbers)
    except (ValueError, OverflowError, struct.error):
        return None
    regular = "N" not in text and np.isnan(values[:, width]).all() and np.isfinite(values[:, :width]).all()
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
