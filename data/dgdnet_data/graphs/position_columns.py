"""Which columns of a position file hold the id, and which the coordinates."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from dgdnet_data.graphs.columns import (
    NODE_WORDS,
    Columns,
    are_distinct,
    as_ids,
    bare_name,
    counts_rows,
    is_word,
    words_of,
)
from dgdnet_data.graphs.degrees import LATITUDE, LONGITUDE
from dgdnet_data.tables.csv_rows import SAMPLE_ROWS
from dgdnet_data.tables.numerals import is_number

_ID = re.compile(rf"{NODE_WORDS}?(?:id|name)|{NODE_WORDS}")
_ID_WORDS = {"id", "name", "code", "label", "key", "ident", "identifier", "serial", "eui", "deveui", "mac", "device"}
_NOT_AN_ID = {"time", "timestamp", "date", "datetime", "type", "elevation", "altitude", "height", "battery"}
_XYZ = [re.compile(rf"(?:pos|position|coord|utm)?{axis}(?:pos|position|loc|location|coord|m)?") for axis in "xyz"]
_SURVEY = [
    re.compile(r"east|eastings?|rechtswert"),
    re.compile(r"north|northings?|hochwert"),
    re.compile(r"z|up|elev|elevation|height|alt|altitude"),
]
_NOT_A_PLACE = {"err", "error", "sd", "std", "sigma", "acc", "accel", "accuracy", "gyro", "mag", "vel", "speed", "ft"}


class Axes(NamedTuple):
    """The columns of coordinates. In degrees, the latitude comes first."""

    columns: list[int]
    in_degrees: bool = False


def _axis(names: Sequence[str], axis: re.Pattern[str]) -> int | None:
    """The column with that name, or else with that word in its name, as in stop_lat or X (km)."""
    whole = (column for column, name in enumerate(names) if axis.fullmatch(bare_name(name)))
    partly = (
        column
        for column, words in enumerate(map(words_of, names))
        if any(map(axis.fullmatch, words)) and _NOT_A_PLACE.isdisjoint(words)
    )
    return next(whole, next(partly, None))


def named_axes(names: Sequence[str], *, prefer_degrees: bool = False) -> Axes | None:
    systems = [(_XYZ, False), (_SURVEY, False), ([LATITUDE, LONGITUDE], True)]
    for patterns, in_degrees in reversed(systems) if prefer_degrees else systems:
        found = [column for axis in patterns if (column := _axis(names, axis)) is not None]
        if len(set(found)) == len(found) > 1:
            return Axes(found, in_degrees)
    return None


def is_id_name(name: str) -> bool:
    return bool(_ID.fullmatch(bare_name(name)))


def find_id_column(table: Columns, axes: Sequence[int], known: Collection[str]) -> int | None:
    """The likeliest column that tells the rows apart; or, before it, one that holds the ids `known` from elsewhere."""
    free = table.others(*axes)
    if table.header:
        named = [column for column in free if is_id_name(table.name(column))]
        first = [0] if 0 in free and not table.is_index(0) and _may_hold_ids(table, axes) else []
        hinted = [column for column in free if _ID_WORDS.intersection(words_of(table.name(column))[-1:])]
        likely = named or [*first, *hinted, *filter(table.is_index, free)]
    else:
        likely = [0] if _first_holds_ids(table) else []
    texts = [
        column
        for column in free
        if not table.is_numeric(column) and _NOT_AN_ID.isdisjoint(words_of(table.name(column)))
    ]
    holding = _column_holding(table, known, [*likely, *(free if axes else [*texts, 0])]) if known else None
    if holding is not None:
        return holding
    if likely and (not table.header or bare_name(table.name(likely[0])) == "id"):
        return likely[0]
    fallback = likely[0] if likely else None
    return next((column for column in likely or texts if are_distinct(table.cells(column))), fallback)


def _column_holding(table: Columns, known: Collection[str], candidates: Sequence[int]) -> int | None:
    """The first that has exactly these ids, or else has them among others, as a row index may by chance."""
    holding = [
        column
        for column in dict.fromkeys(candidates)
        if are_distinct(cells := as_ids(table.cells(column), known)) and set(cells).issuperset(known)
    ]
    if len(known) < len(table.rows):
        holding.sort(key=table.is_index)
    return holding[0] if holding else None


def _may_hold_ids(table: Columns, axes: Sequence[int]) -> bool:
    """Whether the first column, under a name that is no id's, holds ids."""
    return _NOT_AN_ID.isdisjoint(words_of(table.name(0))) and (bool(axes) or _first_holds_ids(table))


def _first_holds_ids(table: Columns) -> bool:
    """Whether the first column, of which no name tells, holds ids and not the first coordinate."""
    cells = table.cells(0)
    if any(map(is_word, cells[:SAMPLE_ROWS])) or is_word(cells[-1]):
        return True
    numeric = [column for column in table.others(0) if table.is_numeric(column)]
    if len(numeric) < 2:
        is_counter = all(map(str.isdecimal, cells)) and counts_rows(cells)
        return is_counter and table.width == 2 and are_distinct(table.cells(1))  # ids, and places along a line
    if all(map(str.isdecimal, cells)) or counts_rows(cells):
        return True
    # Coordinates are written alike, so 2.1 and 2.2 before whole numbers are names, as of rooms.
    rest = (cell for row in table.rows[:SAMPLE_ROWS] for cell in row.cells[1:] if is_number(cell))
    return are_distinct(cells) and all(cell.lstrip("-").isdecimal() for cell in rest) and "-" not in "".join(cells)


def guessed_axes(table: Columns, id_column: int | None) -> Axes:
    """Where no name tells, every column of numbers that is no id and no index."""
    return Axes(
        [
            column
            for column in table.others(id_column)
            if table.is_numeric(column) and not table.is_index(column) and not is_id_name(table.name(column))
        ]
    )
