"""Losses of one row, as functions of its score s = a·x and its target y."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from dgdnet_optim.arrays import Array

FAR_WRONG = 4.0


class RowLoss(ABC):
    """A convex function of the score, applied to many rows at once."""

    @abstractmethod
    def value(self, scores: Array, targets: Array) -> Array: ...

    @abstractmethod
    def slope(self, scores: Array, targets: Array) -> Array:
        """The first derivative, or a subgradient."""

    @property
    def steepest_bend(self) -> float:
        """The largest second derivative anywhere."""
        return 1.0

    def bend(self, scores: Array, targets: Array) -> Array:
        """The second derivative."""
        return np.full_like(scores, self.steepest_bend)

    def typical_bend(self, scores: Array, targets: Array) -> Array:
        """A stand-in for the second derivative that is positive everywhere, to scale coordinates by."""
        return self.bend(scores, targets)


@dataclass(frozen=True)
class SquaredLoss(RowLoss):
    """(s − y)²/2."""

    def value(self, scores: Array, targets: Array) -> Array:
        return (scores - targets) ** 2 / 2

    def slope(self, scores: Array, targets: Array) -> Array:
        return scores - targets


@dataclass(frozen=True)
class LogisticLoss(RowLoss):
    """log(1 + exp(−y s)) for y = ±1."""

    def value(self, scores: Array, targets: Array) -> Array:
        return np.asarray(np.logaddexp(0.0, -targets * scores))

    def slope(self, scores: Array, targets: Array) -> Array:
        return np.asarray(-targets * np.exp(-np.logaddexp(0.0, targets * scores)))

    @property
    def steepest_bend(self) -> float:
        return 0.25

    def bend(self, scores: Array, targets: Array) -> Array:
        odds: Array = np.exp(-np.abs(scores))
        return odds / (1 + odds) ** 2

    def typical_bend(self, scores: Array, targets: Array) -> Array:
        """A row far on the wrong side has no curvature where it is, but it will on its way back."""
        wrongness = -targets * scores
        bends = self.bend(np.where(wrongness > FAR_WRONG, FAR_WRONG, scores), targets)
        return np.asarray(bends * FAR_WRONG / np.maximum(wrongness, FAR_WRONG))


@dataclass(frozen=True)
class HuberLoss(RowLoss):
    """r²/2 for a residual r within delta, and linear beyond."""

    delta: float

    def value(self, scores: Array, targets: Array) -> Array:
        clipped = self.slope(scores, targets)
        return clipped * (scores - targets - clipped / 2)

    def slope(self, scores: Array, targets: Array) -> Array:
        return np.clip(scores - targets, -self.delta, self.delta)

    def bend(self, scores: Array, targets: Array) -> Array:
        return np.where(np.abs(scores - targets) <= self.delta, 1.0, 0.0)

    def typical_bend(self, scores: Array, targets: Array) -> Array:
        """Tails that fall fast enough for the rows within delta to count most."""
        return np.asarray((self.delta / np.maximum(np.abs(scores - targets), self.delta)) ** 2)


@dataclass(frozen=True)
class AbsoluteLoss(RowLoss):
    """|s − y|. It has no second derivative; a bend of 1 gives its step the scale of the rows."""

    def value(self, scores: Array, targets: Array) -> Array:
        return np.abs(scores - targets)

    def slope(self, scores: Array, targets: Array) -> Array:
        return np.asarray(np.sign(scores - targets))


@dataclass(frozen=True)
class PursuitLoss(RowLoss):
    """γ Shrink(s)²/2, the term of one dictionary column in the dual of basis pursuit. Its slope is y."""

    gamma: float

    def value(self, scores: Array, targets: Array) -> Array:
        return self.slope(scores, targets) ** 2 / (2 * self.gamma)

    def slope(self, scores: Array, targets: Array) -> Array:
        return self.gamma * (scores - np.clip(scores, -1.0, 1.0))

    @property
    def steepest_bend(self) -> float:
        return self.gamma

    def bend(self, scores: Array, targets: Array) -> Array:
        return np.where(np.abs(scores) > 1, self.gamma, 0.0)

    def typical_bend(self, scores: Array, targets: Array) -> Array:
        return np.full_like(scores, self.gamma)
