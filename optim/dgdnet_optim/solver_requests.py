"""What the solver asks for because a block of agents cannot compute it alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.objectives.stack import Extremes


class RoundExchange(NamedTuple):
    """A request to send this round's vectors to the neighbours. The answer is an `Inbox`."""

    values: Array


class NeighbourExchange(NamedTuple):
    """A request to send each agent's row to its neighbours, reliably and in full. The answer has a row per link."""

    values: Array


def add_up(parts: Array) -> Array:
    return np.asarray(parts.sum(axis=0))


class AllReduce(NamedTuple):
    """A request for the merge of every agent's row, along a spanning tree. All get the same answer."""

    parts: Array
    merge: Callable[[Array], Array] = add_up


class StepRequest(NamedTuple):
    """A request for the step, given each agent's curvature."""

    extremes: Extremes
    flat: list[int]


class ConvergenceCheck(NamedTuple):
    """Each agent's scalars after a check round, for the stopping rule. Lengths are in the user's units."""

    loss: Array
    size: Array  # |x|
    drift: Array  # how far x has moved since the last check
    stride: Array  # how far it moved in the last round
    disagreement: Array
    flat_columns: int


Request = RoundExchange | NeighbourExchange | AllReduce | StepRequest | ConvergenceCheck
