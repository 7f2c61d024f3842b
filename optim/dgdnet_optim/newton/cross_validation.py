"""K-fold cross-validation of l1 and l2. Every agent holds out a share of its own rows in each fold."""

from collections.abc import Callable

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.newton.queries import LARGEST_TOTAL, Asking, Conclusion, Query, Responder, Topic, Totals
from dgdnet_optim.newton.searches import Search, search_for
from dgdnet_optim.newton.subproblems import as_subproblem
from dgdnet_optim.objectives.stack import Stack
from dgdnet_protocol.settings import Problem
from dgdnet_protocol.statistics import CrossValidation


class CrossValidator:
    def __init__(self, stack: Stack, problem: Problem, tolerance: float) -> None:
        self._stack, self._problem, self._tolerance = stack, problem, tolerance
        self._latest_failure: Conclusion | None = None

    def training_search(self, fold: int) -> Search:
        """Its responders serve every candidate, since only the root adds a penalty."""
        return self._search(self._stack.in_fold(fold, self._problem.folds, is_held_out=False), 0)

    def _search(self, stack: Stack, candidate: int) -> Search:
        return search_for(stack, self._problem.with_candidate(candidate), self._tolerance, is_near=False)

    @property
    def held_out_responder(self) -> Responder:
        """The arguments are a fold, and each candidate's fit on the other folds."""
        dim, folds = self._stack.dim, self._problem.folds

        def answer(query: Query) -> Totals:
            held_out = self._stack.in_fold(int(query.arguments[0]), folds, is_held_out=True)
            errors = np.array([held_out.prediction_error(x) for x in query.arguments[1:].reshape(-1, dim)])
            is_defined = errors < LARGEST_TOTAL / 1e10
            sums = np.concatenate([[held_out.total_weight()], np.where(is_defined, errors, 0.0), ~is_defined])
            return Totals(sums, may_saturate=True)

        def accepts(arguments: Array) -> bool:
            return len(arguments) > 1 and (len(arguments) - 1) % dim == 0 and arguments[0] in range(folds)

        return Responder(answer, accepts=accepts)

    def run(self, start: Array, refit: Callable[[int, Array], Asking[Conclusion]]) -> Asking[Conclusion]:
        """`refit` solves for a candidate on all rows, from a start."""
        columns = []
        for fold in range(self._problem.folds):
            if (scores := (yield from self._scores(fold, start))) is not None:
                columns.append(scores)
        table = np.array(columns).reshape(-1, len(self._problem.candidates)).T
        if not columns or np.isnan(means := table.mean(axis=1)).all():
            return self._latest_failure or Conclusion("stalled", start)
        chosen = int(np.nanargmin(means))
        conclusion = yield from refit(chosen, start)
        scores = np.where(np.isnan(table), np.array(None), table).tolist()
        return conclusion._replace(cross_validation=CrossValidation(chosen=chosen, scores=scores))

    def _scores(self, fold: int, estimate: Array) -> Asking[Array | None]:
        """Each candidate's mean error on the fold, or NaN where it has no fit. None if the fold has no rows."""
        fits, is_solved, start = [], [], estimate
        no_rows = self._stack.in_fold(-1, self._problem.folds, is_held_out=True)  # the root's part reads none
        for candidate in range(len(self._problem.candidates)):
            found = yield from as_subproblem(fold, estimate, self._search(no_rows, candidate).run(start))
            is_solved.append(found.status == "optimum")
            if is_solved[-1]:
                start = found.x
            else:
                self._latest_failure = Conclusion(found.status, estimate)
            fits.append(start)
        totals = yield Query(Topic.HELD_OUT, estimate, np.concatenate([[fold], *fits]))
        if not (weight := totals.sums[0]):
            return None
        errors, undefined = np.split(totals.sums[1:], 2)
        return np.where(np.array(is_solved) & (undefined == 0), np.maximum(errors, 0.0) / weight, np.nan)
