"""One search as a sequence of masked sums."""

from collections.abc import Callable

import numpy as np

from dgdnet_optim.additive.totals import as_integers, totals_of
from dgdnet_optim.arrays import Array
from dgdnet_optim.newton.queries import Conclusion, Totals
from dgdnet_optim.newton.searches import Search
from dgdnet_optim.newton.session import BaseSession
from dgdnet_optim.solver_requests import MaskedSum


def _masked_sum(own: Totals, answer_to: Callable[[Totals], Array], is_valid: Callable[[Array], bool]) -> MaskedSum:
    shapes = own.shapes
    return MaskedSum(as_integers(own), lambda integers: answer_to(totals_of(integers, shapes)), is_valid)


class MaskedSession(BaseSession):
    """It always starts at zero: a total in which one agent stood at another point would show that agent's curvature.

    No agent tells its own loss, so one more sum at the optimum gives the `objective`. `own_objective` is the block's.
    """

    def __init__(self, search: Search, dim: int, own_objective: Callable[[Conclusion], float]) -> None:
        super().__init__(search, np.zeros(dim))
        self._own_objective = own_objective
        self._optimum: Conclusion | None = None
        self.objective = 0.0

    def next_sum(self) -> MaskedSum:
        if self._optimum is None:
            return _masked_sum(self._own_totals(), self._decide, self._is_a_query)
        own = Totals(np.array([self._own_objective(self._optimum)]), may_saturate=True)
        return _masked_sum(own, lambda totals: totals.sums, lambda answer: len(answer) == 1)

    def receive(self, answer: Array) -> None:
        if self._optimum is not None:
            self.conclusion, self.objective = self._optimum, float(answer[0])
            return
        super().receive(answer)
        if self.conclusion is not None and self.conclusion.status == "optimum":
            self._optimum, self.conclusion = self.conclusion, None
