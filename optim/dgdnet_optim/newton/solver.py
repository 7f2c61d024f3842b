"""One epoch of Newton's method on a block of agents. It has the interface of `dgdnet_optim.solver.Solver`."""

from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from dgdnet_optim.arrays import Array, norms
from dgdnet_optim.newton.fitting import Fitting
from dgdnet_optim.newton.masked_session import MaskedSession
from dgdnet_optim.newton.queries import Conclusion
from dgdnet_optim.newton.session import BaseSession, Session
from dgdnet_optim.objectives.local import LocalObjective
from dgdnet_optim.objectives.stack import Extremes, Stack
from dgdnet_optim.solver_requests import ConvergenceCheck, Request, StepRequest, SumRound, WarmStart
from dgdnet_protocol.messages import Finding
from dgdnet_protocol.settings import AgentSettings


class NewtonSolver:
    """Once the search has ended the rounds pass idle; or if the data is followed, another search begins."""

    def __init__(
        self,
        objective: LocalObjective,
        warm_start: WarmStart,
        first: int,
        settings: AgentSettings,
        following: bool,
        has_statistics: bool,
    ) -> None:
        self._objective, self._x, self.round = objective, warm_start.x, first
        self._settings, self._following, self._has_statistics = settings, following, has_statistics
        self._finding = Finding(status="searching")

    def warm_start(self) -> WarmStart:
        return WarmStart(self._x)

    def estimates(self) -> Array:
        return self._x

    def set_data(self, losses: Stack) -> None:
        """The next search takes these rows."""
        self._objective = LocalObjective(losses, self._objective.problem, self._objective.agents)

    def lipschitz(self) -> Array:
        return self._objective.extremes(self._x).largest

    def run(self, checks: Iterator[int]) -> Generator[Request, Any, None]:
        yield StepRequest(Extremes(*np.ones((3, len(self._x)))), [])
        session = self._new_session()
        for check in checks:
            checked = self._x
            while self.round < check:
                if session.conclusion is not None and self._following:
                    session = self._new_session()
                if session.conclusion is None:
                    session.receive((yield SumRound(session.next_sum())))
                    self._take_over(session)
                else:
                    yield SumRound(None)
                self.round += 1
            yield self._check(checked, session)

    def _new_session(self) -> BaseSession:
        search = Fitting(self._objective.raw, self._settings, self._has_statistics).search(is_near=False)
        if self._settings.privacy.masked:
            return MaskedSession(search, self._objective.dim, self._value_at)
        return Session(search, self._x, starts_may_agree=True)

    def _with_chosen_penalty(self, conclusion: Conclusion) -> LocalObjective:
        objective, validation = self._objective, conclusion.cross_validation
        if validation is None:
            return objective
        return LocalObjective(objective.raw, self._settings.problem.with_candidate(validation.chosen), objective.agents)

    def _value_at(self, optimum: Conclusion) -> float:
        return float(self._with_chosen_penalty(optimum).value(np.tile(optimum.x, (len(self._x), 1))).sum())

    def _losses(self, session: BaseSession) -> Array:
        """Under masks, each agent gives an equal share of the network's."""
        if isinstance(session, MaskedSession):
            return np.full(len(self._x), session.objective / self._objective.agents)
        return self._objective.value(self._x)

    def _take_over(self, session: BaseSession) -> None:
        """While a later search goes on, the answer of the last one stands."""
        if conclusion := session.conclusion:
            if conclusion.status != "optimum" and (failure := session.search.failure()):
                raise failure
            told = ("status", "error", "flat", "statistics", "cross_validation")
            self._finding = Finding(**{name: getattr(conclusion, name) for name in told})
            self._objective = self._with_chosen_penalty(conclusion)
        elif self._finding.status == "searching":
            self._finding = Finding(status="searching", error=session.query.error)
        else:
            return
        self._x = np.tile(session.query.x, (len(self._x), 1))

    def _check(self, checked: Array, session: BaseSession) -> ConvergenceCheck:
        drift = norms(self._x - checked)
        return ConvergenceCheck(
            loss=self._losses(session),
            size=norms(self._x),
            drift=drift,
            stride=drift,
            disagreement=np.zeros_like(drift),
            flat_columns=len(self._finding.flat),
            finding=self._finding,
        )
