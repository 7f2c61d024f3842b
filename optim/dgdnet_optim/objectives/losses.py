"""Losses of one row, as functions of its score s = a·x and its target y."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from dgdnet_optim.arrays import Array

MISCLASSIFIED_MARGIN = 4.0
# Well beyond this score, a logistic row has no curvature left that a float could hold.
VANISHING_SCORE = 100.0
# The share of delta within which a residual is on the edge of the quadratic piece.
EDGE = 1e-6
# What is added to a count before its logarithm is taken for a first guess.
ZERO_COUNT = 0.1


def change_of_exponential(before: Array, after: Array) -> Array:
    """About the share by which it differs between two exponents. Where both have all but vanished, it hardly counts."""
    return np.asarray(np.abs(after - before) / np.maximum(-np.maximum(before, after) / VANISHING_SCORE, 1.0) ** 2)


class RowLoss(ABC):
    """A convex function of the score, applied to many rows at once."""

    @abstractmethod
    def value(self, scores: Array, targets: Array) -> Array: ...

    @abstractmethod
    def derivative(self, scores: Array, targets: Array) -> Array:
        """The first derivative, or a subgradient."""

    @property
    def max_curvature(self) -> float:
        """The largest second derivative anywhere."""
        return 1.0

    def curvature(self, scores: Array, targets: Array) -> Array:
        """The second derivative."""
        return np.full_like(scores, self.max_curvature)

    def surrogate_curvature(self, scores: Array, targets: Array) -> Array:
        """A stand-in for the second derivative that is positive everywhere, to precondition by."""
        return self.curvature(scores, targets)

    def curvature_change(self, before: Array, after: Array, targets: Array) -> Array:
        """About the share by which the second derivative differs between two scores."""
        return np.zeros_like(after)

    def toward_and_from_infimum(self, changes: Array, targets: Array) -> tuple[Array, Array]:
        """How far each change of a score goes where the loss falls for ever, and how far where it rises in the end.

        Both are zero for a loss that always has a minimum.
        """
        return np.zeros_like(changes), np.zeros_like(changes)

    def cancelling_terms(self, targets: Array) -> Array | None:
        """The size of the terms that cancel within the derivative near its zero, if any do."""
        return None

    def working_response(self, targets: Array) -> tuple[Array, Array]:
        """Scores and weights whose least squares fit is a first guess."""
        return np.zeros_like(targets), np.ones_like(targets)


class ResidualLoss(RowLoss):
    """A function of the score less the target."""


@dataclass(frozen=True)
class SquaredLoss(ResidualLoss):
    """(s − y)²/2."""

    def value(self, scores: Array, targets: Array) -> Array:
        return (scores - targets) ** 2 / 2

    def derivative(self, scores: Array, targets: Array) -> Array:
        return scores - targets


@dataclass(frozen=True)
class LogisticLoss(RowLoss):
    """log(1 + exp(−y s)) for y = ±1."""

    def value(self, scores: Array, targets: Array) -> Array:
        return np.asarray(np.logaddexp(0.0, -targets * scores))

    def derivative(self, scores: Array, targets: Array) -> Array:
        return np.asarray(-targets * np.exp(-np.logaddexp(0.0, targets * scores)))

    @property
    def max_curvature(self) -> float:
        return 0.25

    def curvature(self, scores: Array, targets: Array) -> Array:
        odds: Array = np.exp(-np.abs(scores))
        return odds / (1 + odds) ** 2

    def surrogate_curvature(self, scores: Array, targets: Array) -> Array:
        """A row far on the wrong side has no curvature where it is, but it will on its way back."""
        negative_margin = -targets * scores
        clipped = np.where(negative_margin > MISCLASSIFIED_MARGIN, MISCLASSIFIED_MARGIN, scores)
        curvatures = self.curvature(clipped, targets)
        return np.asarray(curvatures * MISCLASSIFIED_MARGIN / np.maximum(negative_margin, MISCLASSIFIED_MARGIN))

    def curvature_change(self, before: Array, after: Array, targets: Array) -> Array:
        nearer = np.where(before * after > 0, np.minimum(np.abs(before), np.abs(after)), 0.0)
        return np.asarray(np.abs(after - before) / np.maximum(nearer / VANISHING_SCORE, 1.0) ** 2)

    def toward_and_from_infimum(self, changes: Array, targets: Array) -> tuple[Array, Array]:
        return changes * targets, -changes * targets


@dataclass(frozen=True)
class PoissonLoss(RowLoss):
    """exp(s) − y s, less its infimum, which makes it half the deviance."""

    def value(self, scores: Array, targets: Array) -> Array:
        log_ratios = scores - np.log(np.where(targets > 0, targets, 1.0))
        return np.where(targets > 0, targets * (np.expm1(log_ratios) - log_ratios), np.exp(scores))

    def derivative(self, scores: Array, targets: Array) -> Array:
        return np.asarray(np.exp(scores) - targets)

    @property
    def max_curvature(self) -> float:
        return np.inf

    def curvature(self, scores: Array, targets: Array) -> Array:
        return np.asarray(np.exp(scores))

    def surrogate_curvature(self, scores: Array, targets: Array) -> Array:
        """At the optimum the rates are near the counts, wherever they are now."""
        return np.asarray((targets + np.exp(np.minimum(scores, np.log1p(targets)))) / 2)

    def curvature_change(self, before: Array, after: Array, targets: Array) -> Array:
        return change_of_exponential(before, after)

    def toward_and_from_infimum(self, changes: Array, targets: Array) -> tuple[Array, Array]:
        return np.where(targets > 0, 0.0, -changes), np.where(targets > 0, np.abs(changes), changes)

    def cancelling_terms(self, targets: Array) -> Array:
        return 2 * targets

    def working_response(self, targets: Array) -> tuple[Array, Array]:
        return np.log(targets + ZERO_COUNT), targets + ZERO_COUNT


@dataclass(frozen=True)
class HuberLoss(ResidualLoss):
    """r²/2 for a residual r within delta, and linear beyond."""

    delta: float

    def value(self, scores: Array, targets: Array) -> Array:
        clipped = self.derivative(scores, targets)
        return clipped * (scores - targets - clipped / 2)

    def derivative(self, scores: Array, targets: Array) -> Array:
        return np.clip(scores - targets, -self.delta, self.delta)

    def curvature(self, scores: Array, targets: Array) -> Array:
        return np.where(np.abs(scores - targets) <= self.delta, 1.0, 0.0)

    def surrogate_curvature(self, scores: Array, targets: Array) -> Array:
        """Tails that fall fast enough for the rows within delta to count most."""
        return np.asarray((self.delta / np.maximum(np.abs(scores - targets), self.delta)) ** 2)

    def curvature_change(self, before: Array, after: Array, targets: Array) -> Array:
        """How far the derivative is from what the curvature before would make it. A row on the edge hardly counts."""
        change = self.derivative(after, targets) - self.derivative(before, targets)
        return np.abs(change - self.curvature(before, targets) * (after - before)) / (EDGE * self.delta)


@dataclass(frozen=True)
class AbsoluteLoss(ResidualLoss):
    """|s − y|. It has no second derivative; a curvature of 1 gives its step the scale of the rows."""

    def value(self, scores: Array, targets: Array) -> Array:
        return np.abs(scores - targets)

    def derivative(self, scores: Array, targets: Array) -> Array:
        return np.asarray(np.sign(scores - targets))


@dataclass(frozen=True)
class QuantileLoss(ResidualLoss):
    """q r for a residual r = y − s above zero, and (q − 1) r below. Its curvature stands in as the absolute loss's."""

    quantile: float

    def value(self, scores: Array, targets: Array) -> Array:
        return self.derivative(scores, targets) * (scores - targets)

    def derivative(self, scores: Array, targets: Array) -> Array:
        return (scores > targets) * (1 - self.quantile) - (scores < targets) * self.quantile


@dataclass(frozen=True)
class BasisPursuitLoss(RowLoss):
    """γ Shrink(s)²/2, the term of one dictionary column in the dual of basis pursuit. Its derivative is y."""

    gamma: float

    def value(self, scores: Array, targets: Array) -> Array:
        return self.derivative(scores, targets) ** 2 / (2 * self.gamma)

    def derivative(self, scores: Array, targets: Array) -> Array:
        return self.gamma * (scores - np.clip(scores, -1.0, 1.0))

    @property
    def max_curvature(self) -> float:
        return self.gamma

    def curvature(self, scores: Array, targets: Array) -> Array:
        return np.where(np.abs(scores) > 1, self.gamma, 0.0)

    def surrogate_curvature(self, scores: Array, targets: Array) -> Array:
        return np.full_like(scores, self.gamma)
