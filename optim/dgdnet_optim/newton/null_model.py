"""The model that has only an intercept, beside any offsets, and the sums over the targets that give its deviance."""

import math

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.objectives.losses import LogisticLoss
from dgdnet_optim.objectives.multinomial import MultinomialStack
from dgdnet_optim.objectives.rows import Group, RowStack

# Beyond this offset, the sum of the exposures may be out of a masked sum's range.
LARGEST_OFFSET = 50.0


def target_sums(stack: RowStack | MultinomialStack) -> Array:
    """The rows, their weight, those whose offset rules out a formula, and what the formula takes."""
    if isinstance(stack, MultinomialStack):
        of_labels = sum(np.bincount(each.places, each.weight, len(each.labels)) for each in stack.objectives)
        return np.append([sum(len(each.A) for each in stack.objectives), stack.total_weight(), 0], of_labels)
    of_group = _logistic_sums if isinstance(stack.loss, LogisticLoss) else _poisson_sums
    return np.append([stack.row_count, stack.total_weight()], np.sum(list(map(of_group, stack.groups)), axis=0))


def _logistic_sums(group: Group) -> list[float]:
    """The weight of each label."""
    with_offsets = 0 if group.offsets is None else int(np.count_nonzero(group.offsets))
    return [with_offsets, *(group.weighted(1.0 * (group.targets == label)).sum() for label in (-1, 1))]


def _poisson_sums(group: Group) -> list[float]:
    """The counts y, the exposures exp(offset), and y log(y / exposure)."""
    counts, offsets = group.targets, np.zeros_like(group.targets) if group.offsets is None else group.offsets
    is_huge = np.abs(offsets) > LARGEST_OFFSET
    offsets = np.where(is_huge, 0.0, offsets)
    at_own_rates = counts * (np.log(np.where(counts > 0, counts, 1.0)) - offsets)
    return [is_huge.sum(), *(group.weighted(each).sum() for each in (counts, np.exp(offsets), at_own_rates))]


def null_deviance(stack: RowStack | MultinomialStack, sums: Array) -> float | None:
    """From all agents' `target_sums`. None where it takes a search."""
    if sums[2]:
        return None
    if isinstance(stack, MultinomialStack) or isinstance(stack.loss, LogisticLoss):
        weights = sums[3:][sums[3:] > 0]
        return float(2 * weights @ np.log(weights.sum() / weights))
    counts, exposure, at_own_rates = sums[3:].tolist()
    at_common_rate = counts * math.log(counts / exposure) if counts else 0.0
    return max(2 * float(at_own_rates - at_common_rate), 0.0)


def intercept_only(stack: RowStack) -> RowStack:
    return RowStack(stack.loss, [each._replace(rows=np.ones((*each.targets.shape, 1))) for each in stack.groups])
