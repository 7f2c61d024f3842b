"""Giving each agent its own part of the data."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from dgdnet_data.schema import target_type
from dgdnet_data.tables.collector import read_dataset
from dgdnet_data.tables.dataset import Dataset
from dgdnet_data.tables.header import EmptyTableError
from dgdnet_data.tables.skipped_rows import SkippedRows
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Problem


def read_table(path: Path, problem: Problem) -> Dataset:
    return read_dataset(path, problem, target=target_type(problem))


def check_followable(problem: Problem) -> None:
    if problem.kind in ("custom", "basis-pursuit"):
        raise InputError(f'--follow takes in new rows, which kind = "{problem.kind}" has no use for; leave it out')


def group_ids(table: Dataset) -> list[str] | None:
    """The agents that `split_by` implies: in numeric order if all are whole numbers, else as they first appear."""
    if not (ids := list(table.group_names)):
        return None
    return sorted(ids, key=int) if all(each.isdecimal() for each in ids) else ids


def _even_slices(total: int, parts: int) -> Iterator[slice]:
    """The slices that numpy.array_split takes."""
    size, longer = divmod(total, parts)
    return (slice(a, b) for a, b in pairwise(i * size + min(i, longer) for i in range(parts + 1)))


def shard_table(table: Dataset, problem: Problem, ids: Sequence[str]) -> dict[str, Dataset]:
    """One table's rows, or for basis pursuit its columns, for each agent."""
    if problem.kind == "basis-pursuit":
        column_ranges = zip(ids, _even_slices(len(table.names), len(ids)), strict=True)
        return {
            agent: replace(table, names=table.names[columns], features=table.features[:, columns])
            for agent, columns in column_ranges
        }
    slices = list(_even_slices(len(table.features), len(ids)))
    if table.groups is not None:
        table = table.take(np.argsort(table.groups, kind="stable"))
        groups = np.asarray(table.groups)
        slices = list(map(slice, np.searchsorted(groups, ids), np.searchsorted(groups, ids, side="right")))
    # What concerns the whole file is said once, by the first agent.
    rest = replace(table, skipped=0, skipped_by_column={}, skipped_by_group={}, notes=(), marks={}, numbered_header=())
    shards = {agent: rest.take(rows) for agent, rows in zip(ids, slices, strict=True)}
    for agent in shards.keys() & table.skipped_by_group.keys():
        own = table.skipped_by_group[agent]
        shards[agent] = replace(shards[agent], skipped=own.rows, skipped_by_column=own.by_column)
    shards[ids[0]] = _with_own_skipped(table.take(slices[0]), ids[0])
    return shards


def _with_own_skipped(table: Dataset, agent: str) -> Dataset:
    """Of a shared table's skipped rows, it counts the agent's own and those that belong to no agent."""
    unassigned = table.skipped_by_group.get("", SkippedRows())
    rows, by_column = unassigned.plus(table.skipped_by_group.get(agent, SkippedRows()))
    return replace(table, skipped=rows, skipped_by_column=by_column, skipped_by_group={}, unassigned=unassigned.rows)


def own_rows(table: Dataset, agent: str) -> Dataset:
    """An agent given a file of several agents' rows keeps those that `split_by` marks as its own."""
    if table.groups is None:
        return table
    mine = _with_own_skipped(table.take(table.groups == agent), agent)
    if len(table.features) and not len(mine.features) and agent not in table.group_names:
        return replace(mine, notes=(*mine.notes, f"No row has agent {agent}'s id in the split_by column."))
    return mine


def read_own(read: Callable[[Problem], Dataset], problem: Problem, agent: str) -> Dataset:
    """Read one agent's file, which may well lack the `split_by` column, or have nothing in it yet."""
    try:
        return own_rows(read(problem), agent)
    except EmptyTableError:
        if problem.kind == "basis-pursuit":
            raise
        note = f"The file of agent {agent} is empty, so it takes part with no rows."
        return Dataset((), np.empty((0, 0)), None if problem.kind == "average" else np.empty(0), None, 0, (note,))
    except InputError:
        if problem.split_by is None:
            raise
    return read(problem.model_copy(update={"split_by": None}))
