"""The shape in which every live source hands over its rows."""

from dataclasses import dataclass

import numpy as np

from dgdnet_data.tables.table import RowBatch, Table


@dataclass(frozen=True)
class Block:
    """Consecutive rows under one set of column names. Without a `table`, there were only lines that are no rows."""

    table: Table | None
    batch: RowBatch
    bad_lines: int = 0
    bad_lines_at_end: int = 0  # those of them that follow the last row
    from_records: bool = False  # the names are the keys that these rows happen to have, and their order means nothing


def no_rows(table: Table | None = None, bad_lines: int = 0) -> Block:
    batch = RowBatch([], np.empty((0, table.layout.width if table else 0)), lambda _: [])
    return Block(table, batch, bad_lines, bad_lines)
