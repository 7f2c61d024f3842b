"""Columns of true and false, or yes and no, as 1 and 0."""

from collections.abc import Iterable

import numpy as np

from dgdnet_data.tables.numerals import WORD
from dgdnet_data.tables.table import RowBatch

TRUTH_VALUES = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}


def truth_value(cell: str) -> float | None:
    return TRUTH_VALUES.get(cell.strip().casefold())


def is_truth_value(cell: str) -> bool:
    return truth_value(cell) is not None


def is_boolean(cell: str) -> bool:
    """As programs write a column that other formats store as numbers."""
    return cell.strip().casefold() in ("true", "false")


class TruthColumns:
    """Converts such words as blocks go by. In a column with other numbers than 0 and 1, they stay words."""

    def __init__(self) -> None:
        self.first_word: dict[str, tuple[int, str]] = {}  # by name, the line and the cell
        self.numeric: set[str] = set()

    def convert(self, batch: RowBatch, columns: Iterable[tuple[str, int]]) -> None:
        """Change the batch's values in these columns, each given with its name."""
        for name, column in columns:
            if name in self.numeric:
                continue
            values = batch.values[:, column]
            if (np.isfinite(values) & (values != 0) & (values != 1)).any():
                self.numeric.add(name)
            elif rows := np.flatnonzero(np.isinf(values)).tolist():
                cells = batch.text(column)
                values[rows] = [TRUTH_VALUES.get(cells[row].strip().casefold(), WORD) for row in rows]
                if (row := next((row for row in rows if values[row] != WORD), None)) is not None:
                    self.first_word.setdefault(name, (batch.lines[row], cells[row]))
