"""The agents' part in the interior point method. They keep the pairs of their own rows from one query to the next."""

import numpy as np

from dgdnet_optim.arrays import Array, Indices
from dgdnet_optim.compensated import Compensated
from dgdnet_optim.newton.complementarity import Complementarity, Pairs
from dgdnet_optim.newton.queries import Query, Responder, Responders, Topic, Totals
from dgdnet_optim.newton.table import Table


class InteriorRows:
    def __init__(self, table: Table, complementarity: Complementarity) -> None:
        self._table, self._complementarity = table, complementarity
        self._pairs = self._predictor = self._corrector = complementarity.start(table.targets, 1.0)

    @property
    def responders(self) -> Responders:
        dim = self._table.dim
        return {
            Topic.INTERIOR_START: Responder(self._start),
            Topic.INTERIOR_SYSTEM: Responder(self._system, (3,)),
            Topic.INTERIOR_PREDICTOR: Responder(self._predict, (2 * dim + 2,)),
            Topic.INTERIOR_CORRECTOR: Responder(self._correct, (dim + 1,)),
        }

    def _start(self, query: Query) -> Totals:
        scores, targets = np.abs(self._table.scores(query.x)), np.abs(self._table.targets[self._table.targets != 0])
        return Totals(np.array([len(scores), scores.sum(), len(targets), np.log(targets).sum()]))

    def _system(self, query: Query) -> Totals:
        """After a start at this scale, or else after these shares of the last corrector."""
        (scale, primal_share, dual_share), scores = query.arguments.tolist(), self._table.scores(query.x)
        (primal, dual), step = self._pairs, self._corrector
        if scale:
            self._pairs = self._complementarity.start(scores, scale)
        else:
            self._pairs = Pairs(primal + primal_share * step.primal, dual + dual_share * step.dual)
        products = self._pairs.primal * self._pairs.dual
        _, multipliers = self._step(scores, -products, 0.0)
        return self._table.totals(multipliers, self._complementarity.weights(self._pairs), products.sum())

    def _step(self, scores: Array, gaps: Array, changes: Array | float) -> tuple[Pairs, Array]:
        """The step of the pairs, and the multipliers after it."""
        step, of_multipliers = self._complementarity.step(self._pairs, scores, gaps, changes)
        return step, self._complementarity.derivatives(self._pairs) + of_multipliers

    def _corrector_gaps(self, target: float) -> Array:
        return target - self._pairs.primal * self._pairs.dual - self._predictor.primal * self._predictor.dual

    def _predict(self, query: Query) -> Totals:
        """The corrector's gradient is linear in the target of the products, so both of its terms are sent."""
        table, pairs, scores = self._table, self._pairs, self._table.scores(query.x)
        (move, point), (allowed_misfit, typical_target) = np.split(query.arguments[:-2], 2), query.arguments[-2:]
        changes = table.changes(move)
        step, multipliers = self._step(scores, -pairs.primal * pairs.dual, changes)
        self._predictor = step
        misfits = table.loss.derivative(scores + changes, table.labels) - multipliers
        misfitting = np.flatnonzero(np.abs(misfits) > allowed_misfit * np.abs(multipliers))
        products = (step.primal * pairs.dual, pairs.primal * step.dual, step.primal * step.dual)
        measures = (
            misfits @ misfits,
            multipliers @ multipliers,
            self._count_off_corners(point, misfitting, typical_target),
        )
        _, at_no_target = self._step(scores, self._corrector_gaps(0.0), 0.0)
        base = table.totals(at_no_target, None, *(each.sum() for each in products), *measures)
        per_target = table.totals(self._complementarity.per_gap(pairs))
        gradients = Compensated(*np.concatenate([base.accurate_sums, per_target.accurate_sums], axis=1))
        return Totals(base.sums, accurate_sums=gradients).with_maxima_of(*_falls(pairs, step))

    def _count_off_corners(self, point: Array, rows: Indices, typical_target: float) -> int:
        """At a corner the residual is zero, and any multiplier that keeps its pair positive is a subgradient."""
        table = self._table
        has_subgradient = ((self._pairs.dual + self._predictor.dual)[:, rows] >= 0).all(axis=0)
        return len(rows) - int((table.has_zero_residual(point, rows, typical_target) & has_subgradient).sum())

    def _correct(self, query: Query) -> Totals:
        changes, gaps = self._table.changes(query.arguments[:-1]), self._corrector_gaps(query.arguments[-1])
        self._corrector, _ = self._step(self._table.scores(query.x), gaps, changes)
        return Totals().with_maxima_of(*_falls(self._pairs, self._corrector))


def _falls(pairs: Pairs, step: Pairs) -> list[Array]:
    """For the primal and the dual numbers, the inverse of the share of the step that keeps each positive."""
    return [-change / values for values, change in zip(pairs, step, strict=True)]
