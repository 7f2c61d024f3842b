"""For each kind of objective: how agents answer the root's queries, and the search that the root runs."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.errors import ObjectiveError
from dgdnet_optim.newton.accuracy import TIGHTEST_TOLERANCE
from dgdnet_optim.newton.complementarity import complementarity_of
from dgdnet_optim.newton.descent import MAX_STEPS, Descent, SmoothSums
from dgdnet_optim.newton.interior_point import BasisPursuitSums, RegressionSums
from dgdnet_optim.newton.interior_rows import InteriorRows
from dgdnet_optim.newton.multinomial_rows import MultinomialRows
from dgdnet_optim.newton.queries import Asking, Conclusion, Query, Responder, Responders, Topic, Totals
from dgdnet_optim.newton.regularization import Regularization
from dgdnet_optim.newton.smooth_custom import CustomSums, SmoothCustom
from dgdnet_optim.newton.smooth_rows import CurvedRowSums, LeastSquaresSums, RowSums, SmoothRows
from dgdnet_optim.newton.table import Table
from dgdnet_optim.objectives.custom import CustomStack
from dgdnet_optim.objectives.losses import BasisPursuitLoss, HuberLoss, LogisticLoss, PoissonLoss, SquaredLoss
from dgdnet_optim.objectives.multinomial import MultinomialStack
from dgdnet_optim.objectives.rows import BasisPursuitStack, MeanStack, RowStack
from dgdnet_optim.objectives.stack import Stack
from dgdnet_protocol.settings import Problem

# Newton steps on a Huber loss need so many rows within delta: a share of all, and a number for each coefficient.
LEAST_CURVED_SHARE, LEAST_CURVED_PER_COEFFICIENT = 0.1, 2
MAX_HUBER_STEPS = 12
MAX_STEPS_FROM_A_START = 12


class Search(NamedTuple):
    """`run` takes the start. `failure` gives the fault of an own objective that may have kept it from its end."""

    responders: Responders
    run: Callable[[Array], Asking[Conclusion]]
    failure: Callable[[], ObjectiveError | None] = lambda: None


def search_for(stack: Stack, problem: Problem, tolerance: float, is_near: bool) -> Search:
    """`is_near` says that the start should be near the optimum already."""
    regularization, tolerance = Regularization.of(problem, stack.dim, stack.blocks), tolerance or TIGHTEST_TOLERANCE
    if isinstance(stack, MeanStack):
        return Search({Topic.EVALUATE: Responder(partial(_sums_of_rows, stack))}, partial(_mean, regularization))
    if isinstance(stack, MultinomialStack):
        return Search(MultinomialRows(stack).responders, partial(_logistic, regularization, tolerance))
    if isinstance(stack, CustomStack):
        agents = SmoothCustom(stack)
        has_hessian = stack.traits.has_hessian
        return Search(
            agents.responders,
            lambda x: _descend(CustomSums(regularization, tolerance, has_hessian), x),
            agents.recent_failure,
        )
    assert isinstance(stack, RowStack)
    table, loss = Table(stack), stack.loss
    responders = dict(SmoothRows(table).responders)
    if complementarity := complementarity_of(loss, table.weights):
        responders |= InteriorRows(table, complementarity).responders
    match loss:
        case SquaredLoss():
            return Search(responders, lambda x: _descend_on_rows(LeastSquaresSums(regularization, tolerance), x))
        case LogisticLoss():
            return Search(responders, partial(_logistic, regularization, tolerance))
        case PoissonLoss():
            return Search(responders, partial(_poisson, regularization, tolerance))
        case HuberLoss():
            return Search(responders, partial(_huber, regularization, tolerance, is_near))
        case BasisPursuitLoss():
            assert isinstance(stack, BasisPursuitStack)
            return Search(responders, BasisPursuitSums(regularization, tolerance, stack.signal, loss.gamma).search)
    return Search(responders, partial(_quantile, regularization, tolerance))


def _descend(sums: SmoothSums, start: Array, max_steps: int = MAX_STEPS) -> Asking[Conclusion]:
    x = sums.regularization.penalty.clip(start)
    here = yield from sums.evaluate(x, x, None)
    return Conclusion("overflow", x) if here is None else (yield from Descent(sums, max_steps).minimize(here))


def _descend_on_rows(sums: RowSums, start: Array, max_steps: int = MAX_STEPS) -> Asking[Conclusion]:
    conclusion = yield from _descend(sums, start, max_steps)
    if conclusion.status not in ("optimum", "stalled") or not (yield from sums.hides_directions(conclusion.x)):
        return conclusion
    if conclusion.status == "optimum" and not conclusion.flat:
        # A penalty holds those directions. That is trusted if rows have lost their curvature, and none is huge.
        fit = yield from _least_squares_fit(sums.regularization, sums.tolerance, conclusion.x)
        if fit.status == "searching":
            return conclusion
    return Conclusion("ill-scaled", conclusion.x)


def _logistic(regularization: Regularization, tolerance: float, start: Array) -> Asking[Conclusion]:
    """At a far start, rows may have lost the curvature that would show the way, or that there is no optimum."""
    conclusion = yield from _descend_on_rows(CurvedRowSums(regularization, tolerance), start)
    if conclusion.status == "optimum" or not start.any():
        return conclusion
    return (yield from _descend_on_rows(CurvedRowSums(regularization, tolerance), 0 * start))


def _poisson(regularization: Regularization, tolerance: float, start: Array) -> Asking[Conclusion]:
    """From rates that are too high a Newton step lowers a score by only 1, so the logarithms of the counts lead."""
    if start.any():
        found = yield from _descend_on_rows(CurvedRowSums(regularization, tolerance), start, MAX_STEPS_FROM_A_START)
        if found.status == "optimum":
            return found
    fit = yield from _least_squares_fit(regularization, tolerance, 0 * start)
    if fit.status != "searching":
        return fit
    found = yield from _descend_on_rows(CurvedRowSums(regularization, tolerance), fit.x)
    if found.status == "overflow":  # at a row far outside the others
        return (yield from _descend_on_rows(CurvedRowSums(regularization, tolerance), 0 * start))
    return found


def _least_squares_fit(regularization: Regularization, tolerance: float, start: Array) -> Asking[Conclusion]:
    """A point to go on "searching" from, unless it shows that there is no use in that."""
    x, sums = regularization.penalty.clip(start), LeastSquaresSums(regularization, tolerance)
    if (here := (yield from sums.evaluate(x, x, None))) is None:
        return Conclusion("overflow", x)
    x = sums.newton_step(here).point
    return Conclusion("ill-scaled" if (yield from sums.hides_directions(x)) else "searching", x)


def _quantile(regularization: Regularization, tolerance: float, start: Array) -> Asking[Conclusion]:
    fit = yield from _least_squares_fit(regularization, tolerance, start)
    if fit.status != "searching":
        return fit
    return (yield from RegressionSums(regularization, tolerance, not regularization.ridge.any()).search(fit.x))


def _huber(regularization: Regularization, tolerance: float, is_near: bool, start: Array) -> Asking[Conclusion]:
    """Newton steps while enough rows lie within delta. With few, the problem is nearly a linear program."""
    sums = CurvedRowSums(regularization, tolerance)
    if is_near and (found := (yield from _descend_on_rows(sums, start, MAX_HUBER_STEPS))).status == "optimum":
        return found
    fit = yield from _least_squares_fit(regularization, tolerance, start)
    if fit.status != "searching":
        return fit
    here = yield from sums.evaluate(fit.x, fit.x, None)
    if here and sums.curved_rows >= max(LEAST_CURVED_SHARE * sums.rows, LEAST_CURVED_PER_COEFFICIENT * len(start)):
        found = yield from Descent(sums, MAX_HUBER_STEPS).minimize(here)
        if found.status == "optimum":
            return found
    found = yield from RegressionSums(regularization, tolerance, is_linear=False).search(fit.x)
    # A residual of exactly delta is approached only slowly from the interior, and is no trouble to a Newton step.
    return found if found.status == "optimum" else (yield from _descend(sums, found.x, MAX_HUBER_STEPS))


def _sums_of_rows(stack: MeanStack, query: Query) -> Totals:
    sums = stack.sizes * stack.means
    totals = np.concatenate([[stack.sizes.sum()], sums.sum(axis=0), np.abs(sums).sum(axis=0)])
    return Totals(totals, by_agent=slice(1 + stack.dim, None))


def _mean(regularization: Regularization, start: Array) -> Asking[Conclusion]:
    """The Hessian is a multiple of the identity, so one short sum has all that is needed."""
    totals = yield Query(Topic.EVALUATE, start)
    if totals.failures:
        return Conclusion("overflow", start)
    curvature = float(totals.sums[0] + regularization.ridge[0]) or 1.0
    means, magnitudes = np.split(totals.sums[1:] / curvature, 2)
    x = regularization.penalty.prox(means, 1 / curvature)
    sizes = np.maximum(np.abs(x), magnitudes)
    return Conclusion("optimum", x, 0.0, np.where(sizes > 0, sizes, sizes.max()))
