"""Which live rows still count: the latest `window` of them, for `max_age` after their arrival."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dgdnet_optim.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class LiveRows:
    """Rows as they are stored, with NaN in `values` where a row has no number. `serial` counts them as they came."""

    values: Array
    target: Array
    labels: NDArray[np.str_]
    arrived_at: Array
    serial: Indices

    def __len__(self) -> int:
        return len(self.serial)

    def take(self, rows: Indices | Mask) -> "LiveRows":
        return LiveRows(*(column[rows] for column in vars(self).values()))

    def widened(self, width: int) -> "LiveRows":
        """The same rows, without a number in the columns that appeared after them."""
        if (lacking := width - self.values.shape[1]) == 0:
            return self
        values = np.pad(self.values, ((0, 0), (0, lacking)), constant_values=np.nan)
        return LiveRows(values, self.target, self.labels, self.arrived_at, self.serial)


def concatenate(parts: Sequence[LiveRows]) -> LiveRows:
    if not parts:
        return LiveRows(np.empty((0, 0)), np.empty(0), np.empty(0, str), np.empty(0), np.empty(0, np.intp))
    width = max(part.values.shape[1] for part in parts)
    return LiveRows(*map(np.concatenate, zip(*(vars(part.widened(width)).values() for part in parts), strict=True)))


class RowWindow:
    """A `size` or a `max_age_s` of 0 sets no limit. `newest_at` outlasts the row that it belongs to."""

    def __init__(self, size: int, max_age_s: float) -> None:
        self.newest_at: float | None = None
        self._size, self._max_age_s = size, max_age_s
        self._parts: deque[LiveRows] = deque()
        self._count = 0

    def add(self, rows: LiveRows, now: float) -> None:
        if not len(rows):
            return
        newest_at = float(rows.arrived_at.max())
        self.newest_at = newest_at if self.newest_at is None else max(self.newest_at, newest_at)
        if len(rows := self._unexpired(rows, now)):
            self._parts.append(rows)
            self._count += len(rows)
        while self._size and self._count > self._size:
            oldest = self._parts.popleft()
            dropped = min(len(oldest), self._count - self._size)
            self._count -= dropped
            if dropped < len(oldest):
                self._parts.appendleft(oldest.take(np.arange(dropped, len(oldest))))

    def expire(self, now: float) -> bool:
        """Drop the rows that have reached `max_age_s`, and say whether there were any."""
        if not self._max_age_s or not self._count:
            return False
        before, rows = self._count, self._unexpired(self.rows(), now)
        self._parts, self._count = deque([rows]), len(rows)
        return self._count < before

    def rows(self) -> LiveRows:
        if len(self._parts) != 1:
            self._parts = deque([concatenate(self._parts)])
        return self._parts[0]

    def _unexpired(self, rows: LiveRows, now: float) -> LiveRows:
        fresh = rows.arrived_at + self._max_age_s > now
        return rows if not self._max_age_s or fresh.all() else rows.take(fresh)
