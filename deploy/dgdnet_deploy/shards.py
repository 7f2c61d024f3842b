"""An agent's shard of a common table, as a file that reads back as the same numbers."""

import csv
import io
from itertools import count, cycle
from typing import Any

from dgdnet_data.tables.dataset import Dataset
from dgdnet_data.tables.names import column_key
from dgdnet_protocol.settings import TableOptions

_NO_VALUE = "NA"


def target_name(wanted: str | None, shards: list[Dataset]) -> str | None:
    """A name for the target that no feature has."""
    if shards[0].target is None:
        return None
    taken = {column_key(name) for shard in shards for name in shard.names}
    names = (f"{wanted or 'target'}{number or ''}" for number in count())
    return next(name for name in names if column_key(name) not in taken)


def problem_for_shards(problem: dict[str, Any], target: str | None) -> dict[str, Any]:
    """The [problem] table, with what it says of the common table replaced by what holds for the shards."""
    kept = {key: value for key, value in problem.items() if key not in TableOptions.model_fields}
    written = {"delimiter": ",", "decimal": ".", "encoding": "utf-8", "header": 1}
    return kept | written | ({} if target is None else {"target": target})


def _skipped_rows(shard: Dataset, names: list[str]) -> list[list[str | int]]:
    """Stand-ins without the values, so that the result counts skipped rows as it would from the common table."""
    rows: list[list[str | int]] = [[0] * len(names) for _ in range(shard.skipped)]
    # Without a usable row, a column that has only gaps would be left out, and the stand-ins would count as data.
    counts = [shard.skipped_by_column.get(name, 0) if len(shard.features) else 0 for name in names]
    gaps = (column for column, times in enumerate(counts) for _ in range(times))
    for row, column in zip(cycle(rows), gaps):
        row[column] = _NO_VALUE
    return [row if _NO_VALUE in row else [_NO_VALUE] * len(names) for row in rows]


def as_csv(shard: Dataset, target: str | None) -> bytes:
    names, rows = list(shard.names), shard.features.tolist()
    if target is not None and shard.target is not None:
        names.append(target)
        rows = [[*row, value] for row, value in zip(rows, shard.target.tolist(), strict=True)]
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(
        [names, *rows, *_skipped_rows(shard, names)]
    )
    return text.getvalue().encode()
