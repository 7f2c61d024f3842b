"""Which columns of a table are the features, the target and the groups."""

import difflib
import math
from collections import defaultdict
from typing import Literal, TypeAlias

import numpy as np

from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import MARKS, is_number, parse_number
from dgdnet_data.tables.table import RowBatch, Table, quoted
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions

Target: TypeAlias = Literal["number", "label", "none"]


class Columns:
    """Finds the columns that the options name, and tells the numeric ones from the rest as blocks go by."""

    def __init__(self, table: Table, options: TableOptions, target: Target) -> None:
        self._table, self._listed = table, options.features
        header, width = table.layout.header, table.layout.width
        written = header.cells if header else [str(column + 1) for column in range(width)]
        self._unnamed = {column for column, name in enumerate(written) if not name}
        self.names = [name or str(column + 1) for column, name in enumerate(written)]
        self._by_key = defaultdict(list)
        for column, name in enumerate(written):
            self._by_key[column_key(name)].append(column)

        target_name = options.target or ("label" if table.sparse else None)
        if target_name is None and target != "none":
            raise InputError(f"{table.path}: set target under [problem] to one of {quoted(self.names)}.")
        self.named_target = named = None if target_name is None else self._find(target_name, "target")
        self.target = None if target == "none" else named
        self.group = None if options.split_by is None else self._find(options.split_by, "split_by")
        if options.features is None:
            self.candidates = [column for column in range(width) if column not in (named, self.group)]
        else:
            self.candidates = [self._find(name, "features") for name in options.features]
            self._check_listed(options.features)

        self._rows = 0
        self._numbers, self._words = np.zeros(width, int), np.zeros(width, int)
        self._first_word: dict[int, tuple[int, str]] = {}

    def _find(self, name: str, key: str) -> int:
        found = self._by_key.get(column_key(name), [])
        if len(found) > 1:
            found = [column for column in found if self.names[column] == name.strip()] or found
        if len(found) > 1:
            raise self._repeated(found, key)
        if found:
            return found[0]
        if name.strip().isdecimal() and 0 < float(name) <= len(self.names):
            return int(name) - 1
        near = difflib.get_close_matches(column_key(name), list(self._by_key)[:1000], n=1)
        advice = f'Did you mean "{self.names[self._by_key[near[0]][0]]}"? ' if near else ""
        if self._table.layout.header is None:
            advice = "No header was found (see the key header), so columns are named by number. "
        raise InputError(
            f'{self._table.path} has no column "{name}", which {key} names. '
            f"{advice}Its columns are {quoted(self.names)}."
        )

    def _repeated(self, columns: list[int], key: str) -> InputError:
        header = self._table.layout.header
        return InputError(
            f"{self._table.path}, line {header.line if header else 1}: columns {columns[0] + 1} and "
            f'{columns[1] + 1} are both called "{self.names[columns[0]]}". Rename one, or give the one you '
            f"mean by its number in {key} under [problem]."
        )

    def _check_listed(self, features: list[str]) -> None:
        taken = {self.target: "is the target"}
        for name, column in zip(features, self.candidates, strict=True):
            if column in taken:
                raise InputError(f'{self._table.path}: "{name}" {taken[column]}. Remove it from features.')
            taken[column] = "is listed twice"

    def tally(self, batch: RowBatch) -> None:
        """Count the numbers and words in each column, and remember its first word for a message."""
        self._rows += len(batch.lines)
        finite = np.isfinite(batch.values)
        if finite.all():
            self._numbers += len(batch.lines)
            return
        words = np.isinf(batch.values)
        for column in np.flatnonzero(words.any(axis=0) & (self._words == 0)).tolist():
            row = int(words[:, column].argmax())
            self._first_word[column] = batch.lines[row], batch.text(column)[row]
        self._numbers += finite.sum(axis=0)
        self._words += words.sum(axis=0)

    def is_text(self, column: int) -> bool:
        """Whether a column has more words than numbers. An infinity is a number, if not a usable one."""
        return bool(self._words[column] > self._numbers[column]) and not self.is_infinite(column)

    def is_infinite(self, column: int) -> bool:
        """Whether the first cell of a column that is no finite number is an infinite one."""
        return any(math.isinf(parse_number(self._first_word[column][1], mark) or 0.0) for mark in MARKS)

    def features(self) -> tuple[list[int], tuple[str, ...], list[str]]:
        """The features' columns and names, going by the blocks so far, and notes on what was left out."""
        if self._listed is not None:
            return self.candidates, tuple(self._listed), []
        kept, left_out = [], defaultdict(list)
        for column in self.candidates:
            if self._rows and not self._numbers[column] + self._words[column]:
                if column not in self._unnamed:
                    left_out["empty"].append(self.names[column])
            elif column in self._unnamed:
                left_out["unnamed, like a row index"].append(self.names[column])
            elif column in self._table.layout.row_labels:
                left_out["labels of the rows"].append(self.names[column])
            elif self.is_text(column):
                left_out["more text than numbers" if self._numbers[column] else "text"].append(self.names[column])
            else:
                kept.append(column)
        if not kept and not left_out["text"] and left_out["empty"]:
            # Every row lacks every value: the rows are to be skipped, not the columns.
            kept, left_out["empty"] = (
                [column for column in self.candidates if column not in self._unnamed],
                [],
            )
        seen: dict[str, int] = {}
        for column in kept:
            if (first := seen.setdefault(column_key(self.names[column]), column)) != column:
                raise self._repeated([first, column], "features")
        notes = [f"Columns left out as {why}: {quoted(names)}." for why, names in left_out.items() if names]
        return kept, tuple(self.names[column] for column in kept), notes

    def require_numbers(self, columns: list[int]) -> None:
        """Refuse the first cell of these columns that is neither a finite number nor missing."""
        strays = [(*self._first_word[column], column) for column in columns if column in self._first_word]
        if not strays:
            return
        line, cell, column = min(strays)
        where = f'{self._table.path}, line {line}: {quoted([cell])} in column "{self.names[column]}"'
        skip = f"add it to missing under [problem] to skip such rows, as in missing = [{quoted([cell])}]"
        if self.is_infinite(column):
            raise InputError(f"{where} is infinite. Correct it, or {skip}.")
        if is_number(cell):
            raise InputError(f"{where} has another decimal mark than the rest. Correct it, or check the key decimal.")
        if column == self.target:
            logistic = ' For labels, set kind = "logistic".' if self.is_text(column) else ""
            raise InputError(f"{where} is not a number. Correct it, or {skip}.{logistic}")
        raise InputError(f"{where} is not a number. Correct it, list the features without this column, or {skip}.")
