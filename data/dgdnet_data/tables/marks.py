"""Numbers and words that stand for a missing value, though the run file does not say so."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from dgdnet_data.tables.placeholders import is_placeholder
from dgdnet_data.tables.table import quoted
from dgdnet_data.tables.truth_values import is_truth_value
from dgdnet_optim.arrays import Array
from dgdnet_protocol.spelling import toml_value

_NINES = [float("9" * whole + "." + "9" * fraction) for whole in range(2, 10) for fraction in range(5)]
_OF_EITHER_SIGN = [*_NINES, 6999, 7777, 7999, 8888, 32767, 2**31 - 1, 1e20, 1e30, 1e35, 1e36, 1e37, 9.9e37, 1e38]
# An agent tells the coordinator which of these it has, and so never a value of its own.
KNOWN_MARKS = np.array(
    [
        *_OF_EITHER_SIGN,
        *(-mark for mark in _OF_EITHER_SIGN),
        *(-127, -200, -777, -888, -999.25, -3276.8, -32768, -(2**31), 3276.7, 6553.5, 65535, 2**32 - 1),
        *(9.96921e36, 9.969209968386869e36, -3.4028235e38, -3.4028234663852886e38, -3.4e38),
    ]
)
_AS_SINGLES = KNOWN_MARKS.astype(np.float32).astype(float)
_STORED_MARKS = np.union1d(KNOWN_MARKS, _AS_SINGLES[np.abs(_AS_SINGLES) < 1e4])
_FEWEST_ROWS, _FEWEST_ROWS_FOR_SHORT_MARK = 3, 8
_RARE_SHARE = 0.02
_MOST_LEVELS = 10
_ROWS_SIDE_BY_SIDE = 256


def _are_prices(values: Array) -> bool:
    """Among 199, 299 and 349, there is nothing odd about 999."""
    texts = [toml_value(value) for value in np.unique(values[:100]).tolist()]
    return len(texts) > 1 and 3 * sum(text.endswith("9") for text in texts) > 2 * len(texts)


def _is_a_level(mark: float, others: Array) -> bool:
    """As -200 is in an experiment at -200, 0 and 200."""
    return bool((others == -mark).any()) and len(np.unique(others)) <= _MOST_LEVELS


def _stands_out(mark: float, count: int, others: Array) -> bool:
    """Whether a value lies so far outside a column's others that it is no measurement."""
    if not len(others):
        return mark <= -999 or (count >= _FEWEST_ROWS and not 0 < mark < 999)
    low, high = float(others.min()), float(others.max())
    gap, spread = max(low - mark, mark - high), high - low
    if gap <= abs(mark) / (2 if abs(mark) < 9000 else 4) or _is_a_level(mark, others):
        return False
    if mark <= -999:
        return gap > spread / 10 or low >= 0 or count > 1
    # Once, a short number may well be an ordinary value from a long tail.
    is_far = gap > spread * (1 if count > 1 or mark >= 999 else 3)
    if mark < 0:
        return is_far or low >= 0 or count >= _FEWEST_ROWS
    has_rows = mark >= 999 or len(others) >= _FEWEST_ROWS_FOR_SHORT_MARK
    return is_far and mark > high and has_rows and not _are_prices(others)


def _marks_in(values: Array) -> list[float]:
    is_known = np.isin(values, _STORED_MARKS)
    known, counts = np.unique(values[is_known], return_counts=True)
    others, marks = values[~is_known], []
    # From the smallest outward, since one that is an ordinary value widens the range for the next.
    for mark, count in sorted(zip(known.tolist(), counts.tolist(), strict=True), key=lambda each: abs(each[0])):
        if _stands_out(mark, count, others):
            marks.append(mark)
        else:
            others = np.append(others, mark)
    return sorted(marks)


def _extremes(values: Array) -> list[Array]:
    """Each column's least and greatest value. numpy is slow along short rows, so many are first laid side by side."""
    width, whole = values.shape[1], len(values) // _ROWS_SIDE_BY_SIDE * _ROWS_SIDE_BY_SIDE
    if whole and width < _ROWS_SIDE_BY_SIDE:
        wide = values[:whole].reshape(-1, _ROWS_SIDE_BY_SIDE * width)
        values = np.vstack([wide.min(axis=0).reshape(-1, width), wide.max(axis=0).reshape(-1, width), values[whole:]])
    return [values.min(axis=0), values.max(axis=0)]


def find_marks(names: Sequence[str], values: Array) -> dict[str, list[float]]:
    """By column, the well-known marks that stand out. Only a column that ends in one gets a closer look."""
    if not values.size:
        return {}
    suspect = np.isin(_extremes(values), _STORED_MARKS).any(axis=0)
    found = {names[column]: _marks_in(values[:, column]) for column in np.flatnonzero(suspect).tolist()}
    return {name: marks for name, marks in found.items() if marks}


def missing_line(present: Iterable[float | str], added: Iterable[float | str]) -> str:
    """The line for a run file, with what it lists already."""
    return f"missing = {toml_value(list(dict.fromkeys([*present, *added])))}"


def all_marks(marks: Mapping[str, Sequence[float]]) -> list[float]:
    return sorted({mark for each in marks.values() for mark in each})


def marks_warning(marks: Mapping[str, Sequence[float]], missing: Sequence[float | str], where: str = "") -> str:
    values = all_marks(marks)
    return (
        f"{' and '.join(map(toml_value, values))} in column {quoted(list(marks))}{where} is fitted as "
        "data, but looks like a mark for a missing value. If it is, skip every row that has it in a used column, "
        f"with {missing_line(missing, values)} under [problem]."
    )


def may_be_missing(word: str, words: int, numbers: int) -> bool:
    """Whether to skip the rows with this word, in a column with so many words and numbers, loses no kind of row.

    It would with M in a column of M and F, or with 3+ in a column of counts.
    """
    if not numbers or is_truth_value(word):
        return False
    is_rare = words <= max(1, _RARE_SHARE * numbers)
    return is_placeholder(word) or is_rare or (4 * words <= numbers and not any(map(str.isdigit, word)))
