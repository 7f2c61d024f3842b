"""The levels of a category and the labels of a target: when two spellings are one, their order, and how many may be."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import parse_number
from dgdnet_data.tables.truth_values import TRUTH_VALUES
from dgdnet_protocol.coefficients import label_text

Label: TypeAlias = float | str

# An agent shows at most so many levels of a column. Beyond the second or, if the run file calls the column
# categorical, the third, it also needs two rows for each on average, since a column of names has one.
MAX_LEVELS, FEW_LEVELS, FEW_DECLARED_LEVELS = 100, 7, 31
# Of a table that several agents share, and of all agents together.
MAX_LEVELS_IN_ALL = 5_000


def most_levels(rows: int, is_declared: bool) -> int:
    return min(MAX_LEVELS, max(rows // 2, FEW_DECLARED_LEVELS if is_declared else FEW_LEVELS))


def _number_in(text: str) -> float | None:
    number = parse_number(text, ".") if "," not in text else None
    return number if number is not None and math.isfinite(number) else None


@lru_cache(maxsize=4 * MAX_LEVELS_IN_ALL)
def level_key(level: Label) -> str:
    """What is left of a level once letter case, spaces and the way to write a number are set aside."""
    text = "".join(column_key(label_text(level)).split())
    if text.isascii() and text.isdecimal():  # a long code has more digits than a float
        return text.lstrip("0") or "0"
    return text if (number := _number_in(text)) is None else label_text(number + 0.0)


def label_key(label: Label) -> str:
    """As a label, true and yes are also 1, and false and no 0."""
    key = level_key(label)
    return label_text(TRUTH_VALUES.get(key, key))


def level_order(level: Label) -> tuple[bool, float, str]:
    """Numbers by their value, and then words."""
    number = _number_in(level_key(level))
    return number is None, number or 0.0, column_key(label_text(level))


@lru_cache(maxsize=1024)
def places_among(own: tuple[Label, ...], agreed: tuple[Label, ...], are_labels: bool = False) -> tuple[int, ...]:
    """For each own spelling, the place of the agreed one that it means, or −1."""
    key = label_key if are_labels else level_key
    exact = {level: place for place, level in enumerate(agreed)}
    alike = {key(level): place for place, level in enumerate(agreed)}
    return tuple(exact.get(level, alike.get(key(level), -1)) for level in own)


def unknown(own: Sequence[Label], agreed: Sequence[Label], are_labels: bool = False) -> list[str]:
    """The own spellings that mean none of the agreed."""
    places = places_among(tuple(own), tuple(agreed), are_labels)
    return [label_text(level) for level, place in zip(own, places, strict=True) if place < 0]
