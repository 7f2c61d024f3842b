"""Counts of the rows that could not be used, by column and by site."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dgdnet_optim.arrays import Mask


class SkippedRows(NamedTuple):
    """A row that lacks several values counts once in `rows`, and once for each of those columns."""

    rows: int = 0
    by_column: Mapping[str, int] = {}

    def plus(self, other: "SkippedRows") -> "SkippedRows":
        return SkippedRows(self.rows + other.rows, dict(Counter(self.by_column) + Counter(other.by_column)))


def count_by_site(names: Sequence[str], gaps: Mask, sites: NDArray[np.str_]) -> dict[str, SkippedRows]:
    """`gaps` has a row for each skipped row and a column for each name, and `sites` an id for each row."""
    ids, places, counts = np.unique(sites, return_inverse=True, return_counts=True)
    by_column: dict[int, dict[str, int]] = defaultdict(dict)
    for column in np.flatnonzero(gaps.any(axis=0)).tolist():
        lacking = np.bincount(places[gaps[:, column]])
        for place in np.flatnonzero(lacking).tolist():
            by_column[place][names[column]] = int(lacking[place])
    return {site: SkippedRows(int(counts[place]), by_column[place]) for place, site in enumerate(ids.tolist())}
