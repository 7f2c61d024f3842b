"""Columns of true and false, or yes and no, which count as 1 and 0 where `features` lists them."""

from collections.abc import Mapping

import numpy as np

from dgdnet_data.tables.numerals import WORD
from dgdnet_data.tables.table import RowBatch

TRUTH_VALUES = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


class TruthValues:
    """In a column that has had numbers other than 0 and 1, such a word is a stray and stays a word."""

    def __init__(self) -> None:
        self._measured: set[str] = set()

    def convert(self, batch: RowBatch, columns: Mapping[str, int | None]) -> None:
        """Replace the words in these columns, which are given by name and position."""
        for name, column in columns.items():
            if column is None or name in self._measured:
                continue
            values = batch.values[:, column]
            if (np.isfinite(values) & (values != 0) & (values != 1)).any():
                self._measured.add(name)
            elif words := np.flatnonzero(np.isinf(values)).tolist():
                cells = batch.text(column)
                values[words] = [TRUTH_VALUES.get(cells[row].strip().casefold(), WORD) for row in words]
