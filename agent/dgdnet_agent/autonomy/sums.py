"""The sums that stand in for the coordinator. Each gives all agents what it would have had from their messages."""

from collections.abc import Generator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.control.totals import CheckTotals, Curvatures
from dgdnet_optim.objectives.stack import Extremes
from dgdnet_optim.solver_requests import AllReduce, ConvergenceCheck
from dgdnet_protocol.limits import MAX_AGENTS
from dgdnet_protocol.messages import Finding

# So many bits of the set of members fit one float exactly.
_BITS = 50
# Keeps a vector's squared length finite.
_LARGEST = 1e150


def _merge(added: int, parts: Array) -> Array:
    return np.concatenate([parts[:, :added].sum(axis=0), parts[:, added:].max(axis=0)])


def _reduce(sums: Sequence[float], maxima: Sequence[float]) -> Generator[AllReduce, Array, list[float]]:
    total = yield AllReduce(np.array([[*sums, *maxima]], float), partial(_merge, len(sums)))
    return [float(each) for each in total]


class Opening(NamedTuple):
    """What an agent brings to an epoch. Over all agents, `members` and `rows` are added, and the rest are maxima."""

    members: int  # a bit for each, by its rank
    rows: int
    round: int
    depth: int
    quorum: int
    backoffs: int
    has_overflowed: bool
    step: float  # at which it did so, and the bound on that; 0 if not known
    step_bound: float


def opening_of_all(own: Opening) -> Generator[AllReduce, Array, Opening]:
    shifts = range(0, MAX_AGENTS, _BITS)
    total = yield from _reduce([*(own.members >> shift & (2**_BITS - 1) for shift in shifts), own.rows], own[2:])
    members = sum(int(word) << shift for word, shift in zip(total, shifts, strict=False))
    rows, round, depth, quorum, backoffs, has_overflowed = map(int, total[len(shifts) : -2])
    return Opening(members, rows, round, depth, quorum, backoffs, bool(has_overflowed), *total[-2:])


def curvatures_of_all(own: Extremes, agents: int) -> Generator[AllReduce, Array, Curvatures]:
    largest, *for_means = Curvatures.of(own)
    *sums, largest = yield from _reduce(for_means, [largest])
    return Curvatures(largest, *(each / agents for each in sums))


def check_of_all(
    check: ConvergenceCheck, unheard_rounds: int, agents: int
) -> Generator[AllReduce, Array, tuple[CheckTotals, int]]:
    own = CheckTotals.of(check)
    maxima = [own.drift, own.stride, own.disagreement, own.flat_columns, unheard_rounds]
    loss, sizes, drift, stride, disagreement, flat, unheard = yield from _reduce([own.loss, own.size], maxima)
    return CheckTotals(agents, loss, sizes / agents, drift, stride, disagreement, int(flat), own.finding), int(unheard)


def worst_finding(own: Finding) -> Generator[AllReduce, Array, Finding]:
    """All agents have had the same conclusion from the root, and differ only in their own errors."""
    worst = yield from _reduce(
        [], [-1.0 if each is None else min(each, _LARGEST) for each in (own.error, own.distance)]
    )
    error, distance = (None if each < 0 else each for each in worst)
    return own.model_copy(update={"error": error, "distance": distance})
