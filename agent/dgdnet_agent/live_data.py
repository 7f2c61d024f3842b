"""The state of an agent's live data."""

from dataclasses import dataclass

from dgdnet_data.objectives import Data
from dgdnet_data.tables.dataset import Dataset
from dgdnet_data.tables.names import column_key
from dgdnet_protocol.schema import SharedSchema


@dataclass
class DataCondition:
    """The driver keeps this up to date."""

    newest_at: float | None = None  # when the newest row of live data arrived
    trouble: str | None = None

    def age_s(self, now: float) -> float | None:
        return None if self.newest_at is None else max(now - self.newest_at, 0.0)


def usable_under(schema: SharedSchema, live: Data) -> Data:
    """Until a live source has taken up the run's columns, its rows do not count."""
    if isinstance(live, Dataset) and set(map(column_key, live.names)) != set(map(column_key, schema.names)):
        return live.take(slice(0))
    return live
