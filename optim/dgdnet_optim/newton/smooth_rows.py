"""A smooth loss on rows: what agents work out from theirs, and what the root makes of the totals."""

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.newton.descent import Arrival, Evaluation, SmoothSums
from dgdnet_optim.newton.line_search import slopes_responder
from dgdnet_optim.newton.model import Step
from dgdnet_optim.newton.queries import Asking, Query, Responder, Responders, Topic, Totals
from dgdnet_optim.newton.regularization import Regularization
from dgdnet_optim.newton.row_factor import factor_of
from dgdnet_optim.newton.table import RowGradient, RowModel, Table

# A row without curvature keeps this share of a stand-in, so that only collinear columns make a flat direction.
LEAST_WEIGHT = 1e-12
# The curvature has settled once a whole step changes no row's by more than this share.
SETTLED = 1e-2
# The terms of a gradient balance if they leave less than this share of their size.
BALANCED = 0.1
# Beside the row that a step has moved most, one that it has moved by this share stands still.
UNMOVED = 1e-5
STEPS_BETWEEN_RANK_TESTS = 5
# An objective that is this small and still falls has every row far on its right side.
NO_LOSS = 1e-30
# Among rows of one length, a direction with this singular value is surely not flat.
SURELY_CURVED = 1e-9
SHORTEST_ROW = 1e-100


def normalizing_weights(rows: Array) -> Array:
    """Under these, all rows have one length."""
    lengths = np.maximum(rows.max(axis=1), -rows.min(axis=1))
    return np.where(lengths > 0, 1 / np.maximum(lengths, SHORTEST_ROW) ** 2, 0.0)


class SmoothRows:
    """The agents' part."""

    def __init__(self, table: Table) -> None:
        self._table, self._loss = table, table.loss

    @property
    def responders(self) -> Responders:
        dim = self._table.dim
        return {
            Topic.EVALUATE: Responder(self._evaluate, (dim,)),
            Topic.GRADIENT: Responder(self._least_squares),
            Topic.LEAST_SQUARES: Responder(self._least_squares),
            Topic.SLOPES: slopes_responder(dim, self._slope_gains),
            Topic.NORMALIZED_ROWS: Responder(self._normalized_rows),
            Topic.UNMOVED_ROWS: Responder(self._unmoved_rows, (dim + 1,)),
        }

    def _evaluate(self, query: Query) -> Totals:
        table, loss, labels = self._table, self._loss, self._table.labels
        before, scores = table.scores(query.x), table.scores(query.arguments)
        derivatives, curvatures = loss.derivative(scores, labels), loss.curvature(scores, labels)
        weights = np.maximum(curvatures, LEAST_WEIGHT * loss.surrogate_curvature(scores, labels))
        changes = table.changes(query.arguments - query.x)
        gain = (derivatives - loss.derivative(before, labels)) @ changes
        scalars = (loss.value(scores, labels).sum(), gain, int(np.count_nonzero(curvatures)), len(scores))
        extremes = (loss.curvature_change(before, scores, labels), *loss.toward_and_from_infimum(changes, labels))
        return table.totals(derivatives, weights, *scalars).with_maxima_of(*extremes)

    def _least_squares(self, query: Query) -> Totals:
        """Of the working response, which for a loss of the residuals is the target. A gradient needs no factor."""
        response, weights = self._loss.working_response(self._table.labels)
        residuals = self._table.scores(query.x) - response
        derivatives, needs_factor = weights * residuals, query.topic == Topic.LEAST_SQUARES
        return self._table.totals(derivatives, weights if needs_factor else None, derivatives @ residuals / 2)

    def _slope_gains(self, x: Array, move: Array, shares: Array) -> Array:
        table, derivative = self._table, self._loss.derivative
        scores, changes = table.scores(x), table.changes(move)
        at_start = derivative(scores, table.labels)
        return np.array([(derivative(scores + share * changes, table.labels) - at_start) @ changes for share in shares])

    def _normalized_rows(self, query: Query) -> Totals:
        return Totals(factor=factor_of(self._table.rows, normalizing_weights(self._table.rows)))

    def _unmoved_rows(self, query: Query) -> Totals:
        move, threshold = query.arguments[:-1], query.arguments[-1]
        return Totals(factor=factor_of(self._table.rows, 1.0 * (np.abs(self._table.changes(move)) <= threshold)))


class RowSums(SmoothSums):
    """What the root's parts for all losses on rows share."""

    _model: RowModel
    _residual: float

    def newton_step(self, here: Evaluation) -> Step:
        return self._model.quadratic.step(here.x, here.slope)

    def sizes(self, x: Array) -> Array:
        return self._model.sizes(x, self._residual, self.tolerance)

    def hides_directions(self, x: Array) -> Asking[bool]:
        """Whether a direction is flat only beside far heavier rows, as rows of one length and weight then show."""
        rank = self._model.quadratic.rank()
        if rank == len(x):
            return False
        totals = yield Query(Topic.NORMALIZED_ROWS, x)
        return (
            bool(totals.failures) or RowModel(totals.factor, self.regularization, SURELY_CURVED).quadratic.rank() > rank
        )

    def _evaluation(self, x: Array, gradient: RowGradient, loss: float, slope_gain: float) -> Evaluation:
        self._residual = self._model.mean_residual(gradient)
        value = loss + self.regularization.value(x)
        return Evaluation(x, value, self._model.slope(gradient, x), slope_gain)


class LeastSquaresSums(RowSums):
    """The curvature is the same everywhere, so it is summed once, and each later sum refines the answer."""

    _has_model = False

    def evaluate(self, start: Array, point: Array, error: float | None) -> Asking[Evaluation | None]:
        totals = yield Query(Topic.GRADIENT if self._has_model else Topic.LEAST_SQUARES, point)
        if totals.failures:
            return None
        if not self._has_model:
            self._model, self._has_model = RowModel(totals.factor, self.regularization), True
        gradient = RowGradient.of(totals)
        return self._evaluation(point, gradient, gradient.scalars[0], 0.0)

    def is_error_of(self, step: Step, arrival: Arrival | None) -> bool:
        return True

    def is_in_tail(self, arrival: Arrival) -> bool:
        return False


class CurvedRowSums(RowSums):
    """Each sum has the curvature at its own point. `curved_rows` of all `rows` have any there."""

    def __init__(self, regularization: Regularization, tolerance: float) -> None:
        super().__init__(regularization, tolerance)
        self.rows = self.curved_rows = 0.0
        self._steps_until_rank_test = 0

    def evaluate(self, start: Array, point: Array, error: float | None) -> Asking[Evaluation | None]:
        totals = yield Query(Topic.EVALUATE, start, point, error)
        if totals.failures:
            return None
        self._x, self._model, gradient = point, RowModel(totals.factor, self.regularization), RowGradient.of(totals)
        loss, slope_gain, self.curved_rows, self.rows = gradient.scalars
        self._curvature_change, self._toward_infimum, self._from_infimum = totals.maxima.tolist()
        self._steps_until_rank_test -= 1
        slope_gain += float(self.regularization.ridge @ (point - start) ** 2)
        evaluation = self._evaluation(point, gradient, loss, slope_gain)
        self._value, self._slope, self._magnitudes = evaluation.value, evaluation.slope, gradient.magnitudes[:-1]
        # In a tail the gradient that matters is so small that rounding in the other entries would drown it.
        return evaluation._replace(slope=self._slope.without_noise()) if self._has_moved_into_tail() else evaluation

    def newton_step(self, here: Evaluation) -> Step:
        step = super().newton_step(here)
        self._model.free_memory()  # the next sum brings another
        return step

    def _has_moved_into_tail(self) -> bool:
        return bool(self._curvature_change > SETTLED and self._from_infimum < SETTLED * self._toward_infimum)

    def _has_balanced_rows(self, step: Step) -> bool:
        """Where a loss has no minimum, the rows must hold each other in each free coordinate, or a penalty must."""
        pull = self._slope.gradient + self.regularization.penalty.l1 * np.sign(step.point)
        has_no_minimum = self._toward_infimum or self._from_infimum
        # A ridge alone bounds the error that a pull can stand for.
        allowed = BALANCED * self._magnitudes + self.regularization.ridge * self.tolerance * self.sizes(step.point)
        return not has_no_minimum or bool((np.abs(pull) <= allowed)[step.move != 0].all())

    def is_error_of(self, step: Step, arrival: Arrival | None) -> bool:
        """One row with a huge cell can hold the step to almost nothing, until its own curvature has died away."""
        has_settled = arrival is not None and self._curvature_change <= SETTLED
        return not step.move.any() or (has_settled and self._has_balanced_rows(step))

    def is_in_tail(self, arrival: Arrival) -> bool:
        return self._has_moved_into_tail()

    def is_unbounded(self, arrival: Arrival, error: float) -> Asking[bool]:
        """If a step has raised no row's loss, and the rows that it has not moved leave a direction open."""
        if self._value < NO_LOSS:
            return True
        threshold, move = UNMOVED * self._toward_infimum, arrival.step.move
        is_resisted = self.regularization.resists(move)
        costs_something = self._from_infimum >= threshold or self._model.score_change(move * is_resisted) >= threshold
        if costs_something or self._steps_until_rank_test > 0:
            return False
        self._steps_until_rank_test = STEPS_BETWEEN_RANK_TESTS
        totals = yield Query(Topic.UNMOVED_ROWS, self._x, np.append(move, threshold), error)
        held = self.regularization._replace(ridge=1.0 * is_resisted)
        return RowModel(totals.factor, held).quadratic.rank() < self._model.with_regularization(held).quadratic.rank()
