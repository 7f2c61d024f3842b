"""The agents' part for a multinomial loss. Its totals have the form of those of a loss on rows.

A row's curvature is Σ p_k p_l (e_k − e_l)(e_k − e_l)ᵀ ⊗ a aᵀ over the pairs of labels, so each pair is a table of the
same rows under other weights. A row's margins are its own label's score less each other's. As with two labels, its loss
falls for ever while they grow.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from dgdnet_optim import compensated
from dgdnet_optim.arrays import Array
from dgdnet_optim.compensated import Compensated
from dgdnet_optim.newton.line_search import slopes_responder
from dgdnet_optim.newton.queries import Query, Responder, Responders, Topic, Totals
from dgdnet_optim.newton.row_factor import ROWS_AT_ONCE, RowFactor
from dgdnet_optim.newton.smooth_rows import LEAST_WEIGHT, normalizing_weights
from dgdnet_optim.newton.triangles import triangle_of, with_rows
from dgdnet_optim.objectives.losses import LogisticLoss, change_of_exponential
from dgdnet_optim.objectives.multinomial import MultinomialStack, log_softmax


class MultinomialRows:
    def __init__(self, stack: MultinomialStack) -> None:
        self._all, self._dim = stack.joined(), stack.dim
        self._own = np.arange(len(self._all.A)), self._all.places
        self._label_count = len(self._all.labels)

    @property
    def responders(self) -> Responders:
        return {
            Topic.EVALUATE: Responder(self._evaluate, (self._dim,)),
            Topic.LEAST_SQUARES: Responder(self._equal_rows),
            Topic.GRADIENT: Responder(self._equal_rows),
            Topic.SLOPES: slopes_responder(self._dim, self._slope_gains),
            Topic.NORMALIZED_ROWS: Responder(self._normalized_rows),
            Topic.UNMOVED_ROWS: Responder(self._unmoved_rows, (self._dim + 1,)),
        }

    def _scores(self, x: Array) -> Array:
        scores = np.zeros((len(self._all.A), self._label_count))
        for label, block in enumerate(x.reshape(self._all.blocks, -1), self._label_count - self._all.blocks):
            scores[:, label] = compensated.scores(self._all.A, block).rounded()
        return scores

    def _margins(self, scores: Array) -> Array:
        return np.asarray(scores[self._own][:, None] - scores)

    def _gain(self, before: Array, after: Array, changes: Array) -> float:
        return float(np.sum((self._all.derivatives(after) - self._all.derivatives(before)) * changes))

    def _evaluate(self, query: Query) -> Totals:
        table, move = self._all, query.arguments - query.x
        before, scores, changes = self._scores(query.x), self._scores(query.arguments), self._scores(move)
        logs, margins, centring = log_softmax(scores), self._margins(scores), table.centring_row
        floors = LEAST_WEIGHT * LogisticLoss().surrogate_curvature(margins, np.ones_like(margins))

        def curvatures(first: int, second: int) -> Array:
            floor = np.where(table.places == first, floors[:, second], (table.places == second) * floors[:, first])
            return np.asarray(table.weight * np.maximum(np.exp(logs[:, first] + logs[:, second]), floor))

        loss = -table.weight @ logs[self._own] + (centring @ query.arguments) ** 2 / 2
        gain = self._gain(before, scores, changes) + (centring @ move) ** 2
        gradient = self._gradient(table.derivatives(scores), centring * (centring @ query.arguments))
        margin_changes = self._margins(changes)
        extremes = (change_of_exponential(log_softmax(before), logs), margin_changes, -margin_changes)
        sums = np.append(gradient.sums, [loss, gain, len(scores), len(scores)])
        return gradient._replace(sums=sums, factor=self._factor(curvatures)).with_maxima_of(*extremes)

    def _gradient(self, derivatives: Array, of_centring: Array) -> Totals:
        """With a last entry for a column of ones, which pairs of labels do not have."""
        blocks = [compensated.weighted_sum(self._all.A, each) for each in derivatives.T[-self._all.blocks :]]
        leading, correction = np.concatenate([sums for sums, _ in blocks], axis=1)
        magnitudes = np.concatenate([each for _, each in blocks]) + np.abs(of_centring)
        accurate = Compensated(np.append(leading, 0.0), np.append(correction + of_centring, 0.0))
        return Totals(np.append(magnitudes, np.abs(derivatives).sum() / 2), accurate_sums=accurate)

    def _factor(self, weights_of_pair: Callable[[int, int], Array]) -> RowFactor:
        """Each pair counts in both its orders, so the mean row is zero."""
        rows, blocks, total = self._all.A, self._all.blocks, 0.0
        triangle: Array = np.zeros((0, self._dim))
        waiting = [self._all.centring_row[None]]
        for first, second in combinations(range(self._label_count), 2):
            weights = weights_of_pair(first, second)
            total += float(weights.sum())
            signs = (np.eye(self._label_count)[first] - np.eye(self._label_count)[second])[-blocks:]
            waiting.append(np.kron(signs, triangle_of(np.sqrt(weights[weights > 0, None]) * rows[weights > 0])))
            if sum(map(len, waiting)) >= ROWS_AT_ONCE:
                triangle, waiting = with_rows(triangle, np.vstack(waiting)), [triangle[:0]]
        triangle = with_rows(triangle, np.vstack(waiting))
        square = np.zeros((self._dim + 1, self._dim + 1))
        square[0, 0], square[1 : 1 + len(triangle), 1:] = total**0.5, triangle
        return RowFactor(np.zeros(self._dim), square)

    def _equal_rows(self, query: Query) -> Totals:
        """Only to show the rank, so with a loss of zero."""
        totals = self._gradient(np.zeros((len(self._all.A), self._label_count)), np.zeros(self._dim))
        factor = self._factor(lambda *_: self._all.weight) if query.topic == Topic.LEAST_SQUARES else None
        return totals._replace(sums=np.append(totals.sums, 0.0), factor=factor)

    def _slope_gains(self, x: Array, move: Array, shares: Array) -> Array:
        scores, changes = self._scores(x), self._scores(move)
        gains = np.array([self._gain(scores, scores + share * changes, changes) for share in shares])
        return np.asarray(gains + shares * (self._all.centring_row @ move) ** 2)

    def _normalized_rows(self, query: Query) -> Totals:
        weights = normalizing_weights(self._all.A)
        return Totals(factor=self._factor(lambda *_: weights))

    def _unmoved_rows(self, query: Query) -> Totals:
        changes, threshold, places = self._scores(query.arguments[:-1]), query.arguments[-1], self._all.places

        def is_unmoved_margin(first: int, second: int) -> Array:
            is_margin = (places == first) | (places == second)
            return np.asarray(1.0 * (is_margin & (np.abs(changes[:, first] - changes[:, second]) <= threshold)))

        return Totals(factor=self._factor(is_unmoved_margin))
