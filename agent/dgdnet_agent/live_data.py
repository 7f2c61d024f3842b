"""The state of an agent's live data."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dgdnet_data.objectives import Data
from dgdnet_data.tables.dataset import Dataset
from dgdnet_data.tables.names import column_key
from dgdnet_protocol.ids import listed
from dgdnet_protocol.schema import SharedSchema


@dataclass
class DataCondition:
    """The driver keeps this up to date."""

    newest_at: float | None = None  # when the newest row of live data arrived
    trouble: str | None = None

    def age_s(self, now: float) -> float | None:
        return None if self.newest_at is None else max(now - self.newest_at, 0.0)


def usable_under(schema: SharedSchema, live: Data) -> Data:
    """Until a live source has taken up the run's columns, its rows do not count. Nor does one with a third label."""
    if not isinstance(live, Dataset):
        return live
    if set(map(column_key, live.names)) != set(map(column_key, schema.names)):
        return live.take(slice(0))
    return _with_labels(live, schema.labels) if schema.labels else live


def without_stray_labels(live: Data) -> Data:
    """Before the run's labels are known, the two commonest stand in for them."""
    if not isinstance(live, Dataset) or live.target is None:
        return live
    return _with_labels(live, [label for label, _ in Counter(live.target.tolist()).most_common(2)])


def _with_labels(live: Dataset, labels: Sequence[float | str]) -> Dataset:
    is_known = np.zeros(len(live.features), bool)
    for label in labels:
        is_known |= live.target == label
    if is_known.all():
        return live
    note = f"Rows with another label than {listed(map(str, labels))} are skipped."
    return replace(live.take(is_known), skipped=live.skipped + int((~is_known).sum()), notes=(*live.notes, note))
