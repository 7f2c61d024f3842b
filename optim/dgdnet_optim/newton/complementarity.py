"""Losses with corners as complementarity conditions, for the interior point method.

Each row has two pairs of non-negative numbers, a `primal` and a `dual` one, whose products vanish at the optimum.
They stay with the row's agent. Arrays of them have the shape (2, rows).
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.objectives.losses import AbsoluteLoss, BasisPursuitLoss, HuberLoss, QuantileLoss, RowLoss

SIDES: Array = np.array([[1.0], [-1.0]])


class Pairs(NamedTuple):
    primal: Array
    dual: Array


class Complementarity(ABC):
    """`gaps` is how far each product is to rise in a step, and `changes` how far each score moves in it."""

    @abstractmethod
    def start(self, scores: Array, scale: float) -> Pairs: ...

    @abstractmethod
    def weights(self, pairs: Pairs) -> Array:
        """How fast `derivatives` rises with the change of a row's score."""

    @abstractmethod
    def derivatives(self, pairs: Pairs) -> Array:
        """The multipliers, which take the place of the derivatives of the rows' losses."""

    @abstractmethod
    def per_gap(self, pairs: Pairs) -> Array:
        """How far the multipliers move in a step for each unit by which all gaps are wider."""

    @abstractmethod
    def step(self, pairs: Pairs, scores: Array, gaps: Array, changes: Array | float) -> tuple[Pairs, Array]:
        """The Newton step of the pairs, and that of the multipliers."""


class ResidualComplementarity(Complementarity):
    """The largest u r − softness u²/2 for u from `low` to `high`, where r is the score less the target.

    The primal pair has the parts of r above and below the corners, and the dual pair is (high − u, u − low).
    """

    def __init__(self, low: Array | float, high: Array | float, softness: Array | float) -> None:
        self._low, self._high, self._softness = low, high, softness

    def start(self, scores: Array, scale: float) -> Pairs:
        return Pairs(np.maximum(SIDES * scores, 0.0) + scale, np.full((2, len(scores)), (self._high - self._low) / 2))

    def weights(self, pairs: Pairs) -> Array:
        return np.asarray(1 / (self._softness + (pairs.primal / pairs.dual).sum(axis=0)))

    def derivatives(self, pairs: Pairs) -> Array:
        to_high, to_low = pairs.dual
        return np.asarray(np.where(to_high < to_low, self._high - to_high, self._low + to_low))

    def per_gap(self, pairs: Pairs) -> Array:
        return np.asarray(-self.weights(pairs) * (SIDES / pairs.dual).sum(axis=0))

    def step(self, pairs: Pairs, scores: Array, gaps: Array, changes: Array | float) -> tuple[Pairs, Array]:
        mismatch = scores - self._softness * self.derivatives(pairs) - (pairs.primal[0] - pairs.primal[1])
        of_multipliers = self.weights(pairs) * (mismatch + changes - (SIDES * gaps / pairs.dual).sum(axis=0))
        dual = -SIDES * of_multipliers
        return Pairs((gaps - pairs.primal * dual) / pairs.dual, dual), of_multipliers


class BasisPursuitComplementarity(Complementarity):
    """The dual pair has the positive and the negative part of y, and the primal one their slacks 1 ∓ s + part/γ."""

    def __init__(self, gamma: float) -> None:
        self._gamma = gamma

    def start(self, scores: Array, scale: float) -> Pairs:
        return Pairs(np.full((2, len(scores)), 1 + scale / self._gamma), np.full((2, len(scores)), scale))

    def _side_weights(self, pairs: Pairs) -> Array:
        return 1 / (pairs.primal / pairs.dual + 1 / self._gamma)

    def weights(self, pairs: Pairs) -> Array:
        return np.asarray(self._side_weights(pairs).sum(axis=0))

    def derivatives(self, pairs: Pairs) -> Array:
        return np.asarray(pairs.dual[0] - pairs.dual[1])

    def per_gap(self, pairs: Pairs) -> Array:
        return np.asarray((SIDES * self._side_weights(pairs) / pairs.dual).sum(axis=0))

    def step(self, pairs: Pairs, scores: Array, gaps: Array, changes: Array | float) -> tuple[Pairs, Array]:
        mismatch = 1 - SIDES * scores + pairs.dual / self._gamma - pairs.primal
        dual = self._side_weights(pairs) * (gaps / pairs.dual - mismatch + SIDES * changes)
        return Pairs((gaps - pairs.primal * dual) / pairs.dual, dual), dual[0] - dual[1]


def complementarity_of(loss: RowLoss, row_weights: Array | None) -> Complementarity | None:
    weights = 1.0 if row_weights is None else row_weights
    match loss:
        case AbsoluteLoss():
            return ResidualComplementarity(-weights, weights, 0.0)
        case QuantileLoss():
            return ResidualComplementarity(-loss.quantile * weights, (1 - loss.quantile) * weights, 0.0)
        case HuberLoss():
            return ResidualComplementarity(-loss.delta * weights, loss.delta * weights, 1 / weights)
        case BasisPursuitLoss():
            return BasisPursuitComplementarity(loss.gamma)
    return None
