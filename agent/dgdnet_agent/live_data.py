"""The state of an agent's live data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dgdnet_data.design import label_places, level_places
from dgdnet_data.objectives import Data
from dgdnet_data.tables.dataset import Dataset
from dgdnet_data.tables.levels import label_key
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.skipped_rows import SkippedRows
from dgdnet_data.tables.table import quoted
from dgdnet_data.vocabulary import spelling_groups
from dgdnet_optim.arrays import Mask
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
    """Until a live source has taken up the run's columns, its rows do not count. Nor does an unknown label or level."""
    if not isinstance(live, Dataset):
        return live
    if set(map(column_key, live.names)) != set(map(column_key, schema.names)):
        return live.take(slice(0))
    for name, levels in schema.levels.items():
        live = live.arranged(schema.names)
        note = f"Rows with a level of {quoted([name])} that the run began without are skipped."
        live = _with_only(live, level_places(live, name, levels) >= 0, note, name)
    return _with_labels(live, schema.labels) if schema.labels else live


def without_stray_labels(live: Data) -> Data:
    """Before the two labels of a run are known, the commonest stand in for them."""
    if not isinstance(live, Dataset) or live.target is None:
        return live
    return _with_labels(live, [group[0] for group in spelling_groups([live.target.tolist()], label_key)[:2]])


def _with_labels(live: Dataset, labels: Sequence[float | str]) -> Dataset:
    note = f"Rows with another label than {listed(map(str, labels))} are skipped."
    return _with_only(live, label_places(np.asarray(live.target), labels) >= 0, note)


def _with_only(live: Dataset, is_known: Mask, note: str, column: str | None = None) -> Dataset:
    if not (count := int((~is_known).sum())):
        return live
    skipped, by_column = SkippedRows(live.skipped, live.skipped_by_column).plus(
        SkippedRows(count, {column: count} if column else {})
    )
    return replace(live.take(is_known), skipped=skipped, skipped_by_column=by_column, notes=(*live.notes, note))
