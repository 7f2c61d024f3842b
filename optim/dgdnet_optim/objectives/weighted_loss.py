"""A loss on rows that each have a weight and an offset."""

from dgdnet_optim.arrays import Array
from dgdnet_optim.objectives.losses import RowLoss


class WeightedLoss(RowLoss):
    """weight · loss(s + offset, y), for those rows and no others."""

    def __init__(self, loss: RowLoss, weights: Array | float, offsets: Array | float) -> None:
        self._loss, self._weights, self._offsets = loss, weights, offsets

    def value(self, scores: Array, targets: Array) -> Array:
        return self._weights * self._loss.value(scores + self._offsets, targets)

    def derivative(self, scores: Array, targets: Array) -> Array:
        return self._weights * self._loss.derivative(scores + self._offsets, targets)

    def curvature(self, scores: Array, targets: Array) -> Array:
        return self._weights * self._loss.curvature(scores + self._offsets, targets)

    def surrogate_curvature(self, scores: Array, targets: Array) -> Array:
        return self._weights * self._loss.surrogate_curvature(scores + self._offsets, targets)

    def curvature_change(self, before: Array, after: Array, targets: Array) -> Array:
        return self._loss.curvature_change(before + self._offsets, after + self._offsets, targets)

    def toward_and_from_infimum(self, changes: Array, targets: Array) -> tuple[Array, Array]:
        return self._loss.toward_and_from_infimum(changes, targets)

    def cancelling_terms(self, targets: Array) -> Array | None:
        terms = self._loss.cancelling_terms(targets)
        return None if terms is None else self._weights * terms

    def working_response(self, targets: Array) -> tuple[Array, Array]:
        scores, weights = self._loss.working_response(targets)
        return scores - self._offsets, self._weights * weights


def weighted(loss: RowLoss, weights: Array | None, offsets: Array | None) -> RowLoss:
    if weights is None and offsets is None:
        return loss
    return WeightedLoss(loss, 1.0 if weights is None else weights, 0.0 if offsets is None else offsets)
