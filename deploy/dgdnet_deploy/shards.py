"""An agent's shard of a common table, as a file that reads back as the same numbers."""

import csv
import io
from itertools import count, cycle
from typing import Any

from numpy.typing import NDArray

from dgdnet_data.tables.dataset import Dataset
from dgdnet_data.tables.names import column_key
from dgdnet_protocol.settings import TableOptions

_NO_VALUE = "NA"


def _other_columns(shard: Dataset) -> dict[str, NDArray[Any]]:
    """Those besides the features, by their key of [problem]."""
    columns = {"target": shard.target, "weight": shard.weights, "offset": shard.offsets}
    return {key: column for key, column in columns.items() if column is not None}


def role_names(options: TableOptions, shards: list[Dataset]) -> dict[str, str]:
    """For the target, the weight and the offset, as far as there are any, a name that no other column has."""
    taken, roles = {column_key(name) for shard in shards for name in shard.names}, {}
    for key in _other_columns(shards[0]):
        names = (f"{getattr(options, key) or key}{number or ''}" for number in count())
        roles[key] = next(name for name in names if column_key(name) not in taken)
        taken.add(column_key(roles[key]))
    return roles


def problem_for_shards(problem: dict[str, Any], shard: Dataset, roles: dict[str, str]) -> dict[str, Any]:
    """The [problem] table, with what it says of the common table replaced by what holds for the shards."""
    kept = {key: value for key, value in problem.items() if key not in TableOptions.model_fields}
    written = {"delimiter": ",", "decimal": ".", "encoding": "utf-8", "header": 1}
    return kept | written | roles | ({"categorical": list(shard.levels)} if shard.levels else {})


def _skipped_rows(shard: Dataset, names: list[str]) -> list[list[str | int]]:
    """Stand-ins without the values, so that the result counts skipped rows as it would from the common table."""
    rows: list[list[str | int]] = [[1] * len(names) for _ in range(shard.skipped)]
    # Without a usable row, a column that has only gaps would be left out, and the stand-ins would count as data.
    counts = [shard.skipped_by_column.get(name, 0) if len(shard.features) else 0 for name in names]
    gaps = (column for column, times in enumerate(counts) for _ in range(times))
    for row, column in zip(cycle(rows), gaps):
        row[column] = _NO_VALUE
    return [row if _NO_VALUE in row else [_NO_VALUE] * len(names) for row in rows]


def as_csv(shard: Dataset, roles: dict[str, str]) -> bytes:
    names, columns = [*shard.names, *roles.values()], shard.features.T.tolist()
    for name, levels in shard.levels.items():
        place = shard.names.index(name)
        columns[place] = [levels[int(code)] for code in columns[place]]
    rows = zip(*columns, *(column.tolist() for column in _other_columns(shard).values()), strict=True)
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(
        [names, *rows, *_skipped_rows(shard, names)]
    )
    return text.getvalue().encode()
