"""The shape in which every format hands over its contents."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dgdnet_data.tables.header import TableLayout
from dgdnet_optim.arrays import Array


@dataclass(frozen=True)
class RowBatch:
    """Consecutive rows. `values` has NaN for a missing cell and WORD for text; `text` gives one column's."""

    lines: Sequence[int]
    values: Array
    text: Callable[[int], Sequence[str]]


@dataclass
class Table:
    """A file being read. `notes` and `skipped`, the rows that reached no block, grow as blocks are taken."""

    path: Path
    layout: TableLayout
    batches: Iterable[RowBatch] = ()
    notes: list[str] = field(default_factory=list)
    skipped: int = 0
    sparse: bool = False


def quoted(names: Sequence[str]) -> str:
    """Names or cells for a message, kept short."""
    shown = ", ".join(f'"{name[:60]}{"…" * (len(name) > 60)}"' for name in names[:20])
    return shown + (f" and {len(names) - 20:,} more" if len(names) > 20 else "")
