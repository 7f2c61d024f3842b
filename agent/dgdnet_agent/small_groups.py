"""Rows that stand in too small a group for its sums to hide them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from dgdnet_data.tables.dataset import Dataset
from dgdnet_data.tables.levels import Label, label_key, level_key
from dgdnet_data.tables.table import quoted
from dgdnet_optim.arrays import Array, Indices, Mask
from dgdnet_protocol.settings import Problem


def groupings(data: Dataset, problem: Problem) -> Iterator[tuple[str, Indices]]:
    """Each row's level in each category, and its label. A column with two values is a category by another name."""
    for name, column in zip(data.names, data.features.T, strict=True):
        if spellings := data.levels.get(name):
            yield quoted([name]), _group_of_each(spellings, level_key)[column.astype(np.intp)]
        elif (groups := _two_groups(column)) is not None:
            yield quoted([name]), groups
    if data.target is not None and problem.has_labels:
        labels, codes = np.unique(data.target, return_inverse=True)
        yield "the target", _group_of_each(labels.tolist(), label_key)[codes]
    elif data.target is not None and (groups := _two_groups(data.target)) is not None:
        yield "the target", groups


def _group_of_each(spellings: Sequence[Label], key: Callable[[Label], str]) -> Indices:
    return np.unique(list(map(key, spellings)), return_inverse=True)[1]


def _two_groups(column: Array) -> Indices | None:
    is_greatest = column == column.max(initial=-np.inf)
    return is_greatest.astype(np.intp) if (is_greatest | (column == column.min(initial=np.inf))).all() else None


def is_in_small_group(groups: Indices, least: int) -> Mask:
    return np.asarray(np.bincount(groups)[groups] < least)


def without_small_groups(data: Dataset, problem: Problem, least: int) -> Dataset:
    """They wait for more of their level. To leave them out may make another level rare."""
    while len(data.features):
        is_rare = np.full(len(data.features), len(data.features) < least)
        for _, groups in groupings(data, problem):
            is_rare |= is_in_small_group(groups, least)
        if not is_rare.any():
            break
        note = f"Rows wait until there are {least} of them, and of their level, as --min-rows asks."
        data = replace(data.take(~is_rare), notes=tuple(dict.fromkeys((*data.notes, note))))
    return data
