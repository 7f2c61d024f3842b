"""The fit and the standard errors of a model. Where the search's own last sums tell them, they cost no other."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from dgdnet_optim.arrays import EPSILON, Array
from dgdnet_optim.generators import answered
from dgdnet_optim.newton import covariance, null_model
from dgdnet_optim.newton.queries import (
    LARGEST_TOTAL,
    Asking,
    Conclusion,
    Query,
    Responders,
    Topic,
    Totals,
)
from dgdnet_optim.newton.regularization import Regularization
from dgdnet_optim.newton.row_factor import RowFactor
from dgdnet_optim.newton.searches import Search, search_for
from dgdnet_optim.newton.subproblems import NULL_MODEL, as_subproblem
from dgdnet_optim.newton.table import RowGradient
from dgdnet_optim.objectives.losses import ResidualLoss, SquaredLoss
from dgdnet_optim.objectives.multinomial import MultinomialStack
from dgdnet_optim.objectives.rows import RowStack
from dgdnet_optim.objectives.stack import Stack
from dgdnet_protocol.settings import Problem
from dgdnet_protocol.statistics import Statistics

# The error of a deviance is the square of its intercept's.
NULL_TOLERANCE = 1e-6


class Inference(ABC):
    """The agents' answers on `topic` also carry sums of their targets. The root keeps the latest, with its factor."""

    topic: Topic

    @property
    @abstractmethod
    def own_sums(self) -> Array:
        """The first is the number of rows."""

    @abstractmethod
    def at(self, x: Array) -> Asking[Statistics | None]:
        """At any point, without standard errors."""

    @abstractmethod
    def at_optimum(self, x: Array, has_errors: bool) -> Asking[Statistics | None]:
        """At the end of the search that `after` has run."""

    def responders(self, of_search: Responders) -> Responders:
        """The search's own, with what inference adds to them."""

        def answer(query: Query) -> Totals:
            totals = of_search[self.topic].answer(query)
            return totals._replace(sums=np.concatenate([totals.sums, self.own_sums]))

        return {**of_search, self.topic: of_search[self.topic]._replace(answer=answer)}

    def null_search(self) -> Search | None:
        """The subproblem that the null deviance may take."""
        return None

    def after(
        self, search: Asking[Conclusion], regularization: Regularization, may_have_errors: bool
    ) -> Asking[Conclusion]:
        """Run a search, and add the statistics to the optimum that it finds."""
        found = yield from answered(search, self._ask)
        if found.status != "optimum":
            return found
        is_free = not (regularization.is_penalized or regularization.has_active_bound(found.x) or found.flat)
        return found._replace(statistics=(yield from self.at_optimum(found.x, may_have_errors and is_free)))

    def _ask(self, query: Query) -> Asking[Totals]:
        totals = yield query
        if query.topic == self.topic:
            sums, self._sums = np.split(totals.sums, [-len(self.own_sums)])
            totals, self._factor = totals._replace(sums=sums), totals.factor
        if query.topic == self.topic or (query.topic, self.topic) == (Topic.GRADIENT, Topic.LEAST_SQUARES):
            self._point, self._gradient = query.x, RowGradient.of(totals)
        return totals

    def _statistics(
        self, weight: float, deviance: float, null_deviance: float | None, errors: Array | None
    ) -> Statistics | None:
        """None if a number could not travel."""
        if not weight or not all(0 <= each <= LARGEST_TOTAL for each in (weight, deviance, null_deviance or 0.0)):
            return None
        listed = [] if errors is None or not (errors <= LARGEST_TOTAL).all() else errors.tolist()
        rows = int(self._sums[0])
        return Statistics(
            rows=rows, weight=weight, deviance=deviance, null_deviance=null_deviance, standard_errors=listed
        )


class ResidualInference(Inference):
    """Sums of squares for any loss of the residuals, and standard errors for least squares."""

    topic = Topic.LEAST_SQUARES

    def __init__(self, stack: RowStack) -> None:
        self._stack = stack

    @property
    def own_sums(self) -> Array:
        return np.array([float(self._stack.row_count)])

    def responders(self, of_search: Responders) -> Responders:
        return {**super().responders(of_search), Topic.WHITENED_ROWS: covariance.whitened_rows_responder(self._stack)}

    def at(self, x: Array) -> Asking[Statistics | None]:
        totals = yield from self._ask(Query(self.topic, x))
        return None if totals.failures else (yield from self._from_latest(x, has_errors=False))

    def at_optimum(self, x: Array, has_errors: bool) -> Asking[Statistics | None]:
        return self._from_latest(x, has_errors) if isinstance(self._stack.loss, SquaredLoss) else self.at(x)

    def _from_latest(self, x: Array, has_errors: bool) -> Asking[Statistics | None]:
        factor, rows, errors = self._factor, float(self._sums[0]), None
        if factor is None or not factor.weight:
            return None
        squares = self._residual_squares(factor, x)
        if has_errors and rows > len(x):
            errors = yield from covariance.refined_standard_errors(factor, rows, x)
        errors = None if errors is None else errors * np.sqrt(squares / (rows - len(x)))
        return self._statistics(factor.weight, squares, self._total_squares(factor), errors)

    def _residual_squares(self, factor: RowFactor, x: Array) -> float:
        move, gradient = x - self._point, self._gradient.accurate.rounded()[:-1]
        image = np.append(factor.deviations @ move, factor.mean_row(0 * move) @ move)
        return max(float(2 * self._gradient.scalars[0] + 2 * gradient @ move + image @ image), 0.0)

    def _total_squares(self, factor: RowFactor) -> float:
        """A target is its score less its residual. They count from their mean if some column is constant."""
        point, gradient = self._point, self._gradient.accurate.rounded()
        mean_row, mean_residual = factor.mean_row(0 * point)[0] / factor.triangle[0, 0], gradient[-1] / factor.weight
        of_scores = float(np.sum((factor.deviations @ point) ** 2))
        of_residuals = 2 * self._gradient.scalars[0] - factor.weight * mean_residual**2
        centred = float(of_scores - 2 * point @ (gradient[:-1] - gradient[-1] * mean_row) + of_residuals)
        of_mean = float(factor.weight * (mean_row @ point - mean_residual) ** 2)
        centred = centred if centred > EPSILON**2 * of_mean + 16 * EPSILON * (of_scores + of_residuals) else 0.0
        return centred if factor.constant_columns.any() else centred + of_mean


class LikelihoodInference(Inference):
    """Of labels and counts, whose loss is half the deviance."""

    topic = Topic.EVALUATE

    def __init__(self, stack: RowStack | MultinomialStack) -> None:
        self._stack = stack

    @cached_property
    def own_sums(self) -> Array:
        return null_model.target_sums(self._stack)

    def null_search(self) -> Search | None:
        if not isinstance(self._stack, RowStack):
            return None
        return search_for(null_model.intercept_only(self._stack), Problem(), NULL_TOLERANCE, is_near=False)

    def at(self, x: Array) -> Asking[Statistics | None]:
        totals = yield from self._ask(Query(self.topic, x, x))
        return None if totals.failures else (yield from self.at_optimum(x, has_errors=False))

    def at_optimum(self, x: Array, has_errors: bool) -> Asking[Statistics | None]:
        errors = covariance.standard_errors(self._factor) if has_errors and self._factor else None
        null_deviance = null_model.null_deviance(self._stack, self._sums)
        if null_deviance is None and (search := self.null_search()):
            null_deviance = yield from as_subproblem(NULL_MODEL, x, _least_deviance(search))
        return self._statistics(float(self._sums[1]), 2 * self._gradient.scalars[0], null_deviance, errors)


def _least_deviance(null_search: Search) -> Asking[float | None]:
    found = yield from null_search.run(np.zeros(1))
    if found.status != "optimum":
        return None
    return 2 * RowGradient.of((yield Query(Topic.EVALUATE, found.x, found.x))).scalars[0]


def inference_for(stack: Stack) -> Inference:
    """Of a model of a target."""
    assert isinstance(stack, RowStack | MultinomialStack)
    if isinstance(stack, RowStack) and isinstance(stack.loss, ResidualLoss):
        return ResidualInference(stack)
    return LikelihoodInference(stack)
