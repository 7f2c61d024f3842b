"""Columns of words, kept as a code for each spelling until it is known what they are."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dgdnet_data.tables.levels import MAX_LEVELS, MAX_LEVELS_IN_ALL, level_key, most_levels
from dgdnet_data.tables.limits import MAX_LABEL_LENGTH
from dgdnet_data.tables.numerals import id_text, is_number, parse_number, without_symbol
from dgdnet_data.tables.table import RowBatch, Table, quoted
from dgdnet_data.tables.truth_values import TRUTH_VALUES, is_boolean, truth_value
from dgdnet_optim.arrays import Array
from dgdnet_protocol.errors import InputError

_DATE_OR_TIME = re.compile(r"\d+[-/.]\d+[-/.]\d+|\d+:\d\d")


def may_be_a_category(spellings: Collection[str], rows: int) -> bool:
    """Whether a column with these words is worth suggesting as one."""
    if len(spellings) > 3 * MAX_LEVELS or any(map(_DATE_OR_TIME.search, spellings)):
        return False
    return len(set(map(level_key, spellings)) - {""}) <= most_levels(rows, is_declared=False)


def spelling_of(cell: str, value: float) -> str:
    """A cell as written; but a number with a decimal comma gets a point."""
    cell = id_text(cell)
    is_local = "," in cell and np.isfinite(value) and parse_number(without_symbol(cell), ",") == value
    return cell.replace(".", "").replace(",", ".") if is_local else cell


def is_a_level(cell: str, value: float, missing: Sequence[float | str]) -> bool:
    """No program writes Na or Nan for a missing value, but a chemist does for sodium."""
    if not np.isnan(value):
        return True
    return cell.strip() in ("Na", "Nan") and cell.strip().casefold() not in (str(each).casefold() for each in missing)


class LevelCoder:
    """Numbers one column's spellings as they first appear. Those beyond the limits count as missing."""

    def __init__(self, missing: Sequence[float | str]) -> None:
        self._missing = missing
        self._codes: dict[str, int] = {}
        self.has_had_na = False
        self.is_over_limit = False

    @property
    def spellings(self) -> tuple[str, ...]:
        return tuple(self._codes)

    def codes(self, batch: RowBatch, column: int) -> Array:
        """NaN where a cell is missing."""
        values, cells = batch.values[:, column].tolist(), batch.text(column)
        of_cells = {cell: self._code(cell, value) for cell, value in dict(zip(cells, values, strict=True)).items()}
        return np.array([of_cells[cell] for cell in cells], float)

    def _code(self, cell: str, value: float) -> float:
        if not is_a_level(cell, value, self._missing):
            self.has_had_na |= cell.strip() == "NA" and "NA" not in self._missing
            return np.nan
        spelling = spelling_of(cell, value)
        if spelling not in self._codes and (len(self._codes) >= MAX_LEVELS_IN_ALL or len(spelling) > MAX_LABEL_LENGTH):
            self.is_over_limit = True
            return np.nan
        return self._codes.setdefault(spelling, len(self._codes))


class Coding(NamedTuple):
    """What a column has proved to be. If `is_truth`, the two levels are its words for 0 and 1."""

    levels: tuple[str, ...]
    is_truth: bool
    value_of_code: Array

    def values(self, codes: Array) -> Array:
        return np.asarray(np.append(self.value_of_code, np.nan)[np.nan_to_num(codes, nan=-1).astype(np.intp)])


class WordColumns:
    """A `declared` column is a category whatever it holds, and a `listed` one if it holds only words.

    Any of the `others` that holds only true and false is 1 and 0.
    """

    def __init__(
        self,
        table: Table,
        names: Sequence[str],
        declared: Collection[int],
        listed: Collection[int],
        others: Sequence[int],
        missing: Sequence[float | str],
    ) -> None:
        self._table, self._names, self._declared, self._listed = table, names, set(declared), set(listed)
        self._missing = missing
        self._coders = {column: LevelCoder(missing) for column in declared}
        self._unseen = np.array([column for column in (*listed, *others) if column not in self._declared], np.intp)

    def codes(self, batch: RowBatch) -> dict[int, Array]:
        """By column, for those that may still prove to be such."""
        self._take_up_first_words(batch)
        for column in [each for each in self._coders if each not in self._declared]:
            if np.isfinite(batch.values[:, column]).any():
                del self._coders[column]
        codes = {column: coder.codes(batch, column) for column, coder in self._coders.items()}
        for column, coder in list(self._coders.items()):
            if column not in self._declared | self._listed and not all(map(is_boolean, coder.spellings)):
                del self._coders[column]
            elif coder.is_over_limit:
                raise InputError(
                    f"{self._table.path}: {quoted([self._names[column]])} has too many levels, or too long ones, for a "
                    f"category, which may have {MAX_LEVELS} at an agent, of {MAX_LABEL_LENGTH} characters each. "
                    "Leave it out of features, or group its values."
                )
        return codes

    def _take_up_first_words(self, batch: RowBatch) -> None:
        values = batch.values[:, self._unseen]
        has_numbers, has_words = np.isfinite(values).any(axis=0), np.isinf(values).any(axis=0)
        self._coders |= {
            column: LevelCoder(self._missing) for column in self._unseen[has_words & ~has_numbers].tolist()
        }
        self._unseen = self._unseen[~has_numbers & ~has_words]

    def codings(self) -> dict[int, Coding]:
        """By column, once all rows have been seen. Numbers that could not be read make no category."""
        codings = {}
        for column in self._coders.keys() - self._table.unreadable:
            spellings, is_declared = self._coders[column].spellings, column in self._declared
            truths = [truth_value(each) for each in spellings]
            if not is_declared and None not in truths:
                codings[column] = Coding(_words_for_truths(spellings), True, np.array(truths, float))
            elif is_declared or not all(map(is_number, spellings)):
                codings[column] = Coding(spellings, False, np.arange(float(len(spellings))))
        return codings

    def notes(self, codings: Mapping[int, Coding]) -> list[str]:
        """Among other codes in capitals, NA may be North America."""
        categories = [column for column, coding in sorted(codings.items()) if not coding.is_truth]
        coders = {self._names[column]: self._coders[column] for column in categories}
        names = [name for name, coder in coders.items() if coder.has_had_na and any(map(_is_a_code, coder.spellings))]
        return [f'"NA" in {quoted(names)} was taken for no value. If it is a level, spell it out.'] if names else []


def _is_a_code(level: str) -> bool:
    return len(level) == 2 and level.isalpha() and level.isupper()


def _words_for_truths(spellings: Sequence[str]) -> tuple[str, ...]:
    """A value that does not occur has no word."""
    values = sorted(set(TRUTH_VALUES.values()))
    return tuple(next((each for each in spellings if truth_value(each) == value), "") for value in values)
