"""Runs a job's epochs, answering the solver's requests from arrays."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from dgdnet.simulator.links import SynchronousLinks, links_of
from dgdnet_coordinator.control.controller import RunController
from dgdnet_coordinator.control.method_choice import check_maskable
from dgdnet_coordinator.membership.members import Blocked
from dgdnet_coordinator.output.result import Answer, result_of
from dgdnet_data.job import Job
from dgdnet_data.objectives import objective_of
from dgdnet_optim.arrays import Array, Indices
from dgdnet_optim.control.monitor import Decision
from dgdnet_optim.control.totals import CheckTotals, Curvatures
from dgdnet_optim.errors import ObjectiveError
from dgdnet_optim.graphs.mixing_matrix import MixingMatrix
from dgdnet_optim.newton.solver import NewtonSolver
from dgdnet_optim.objectives.local import LocalObjective, stack_of
from dgdnet_optim.postprocessing import FinalEstimates, postprocess, without_postprocessing
from dgdnet_optim.solver import Solver, solver_for
from dgdnet_optim.solver_requests import (
    AllReduce,
    ConvergenceCheck,
    MaskedSum,
    NeighbourExchange,
    RoundExchange,
    StepRequest,
    SumRound,
    WarmStart,
)
from dgdnet_optim.verifier import Verifier
from dgdnet_protocol.negotiation import ALL_FEATURES
from dgdnet_protocol.run_state import RunState, new_run_id

# Called with a round's number and every running agent's estimate after it.
Watcher = Callable[[int, Array], None]

SERVICE_ROUNDS = 10_000


Value = TypeVar("Value")


def with_an_end(job: Job) -> Job:
    """A simulation's data never changes, so that of a service stops as a finite run does."""
    settings = job.settings
    if not settings.is_service:
        return job
    rounds = settings.rounds.model_copy(update={"max": SERVICE_ROUNDS})
    faults = settings.faults.model_copy(update={"on_split": "continue" if settings.continues_when_split else "wait"})
    return replace(job, settings=settings.model_copy(update={"rounds": rounds, "faults": faults}))


def _answered(requests: Generator[AllReduce, Array, Value], answer: Callable[[AllReduce], Array]) -> Value:
    try:
        request = next(requests)
        while True:
            request = requests.send(answer(request))
    except StopIteration as finished:
        value: Value = finished.value
        return value


class Simulation:
    """Making one checks the job; `run` does the rounds."""

    def __init__(self, job: Job) -> None:
        check_maskable(job.settings, job.graph, following=False)  # before a service is given an end
        is_service, job = job.settings.is_service, with_an_end(job)
        self.settings = job.settings
        self.controller = controller = RunController(
            job.settings, job.graph, RunState(run=new_run_id()), job.own_method
        )
        self._state, self._membership = controller.state, controller.membership
        controller.start_run(job.schemas())
        if is_service:
            self._state.warn("service", f"A service has no end; its simulation has at most {SERVICE_ROUNDS:,} rounds.")
        self.objectives = [objective_of(data, job.settings.problem, controller.schema) for data in job.data.values()]
        self._ids = list(job.data)
        self._place = {agent: index for index, agent in enumerate(self._ids)}
        self._x = self.controller.starting_array()
        self._restarts = np.zeros(len(self._ids), dtype=int)
        self._duals: dict[tuple[int, int], Array] = {}
        self._messages, self._bytes = np.zeros((2, len(self._ids)))
        self._seconds = 0.0
        self._rows: Indices = np.arange(0)

    def run(
        self, on_check: Callable[[RunController], None] | None = None, watch: Watcher | None = None
    ) -> dict[str, Any]:
        """Run to the end and give the contents of result.json. An interrupt ends the run as `stopped`."""
        self._on_check, self._watch = on_check, watch
        controller, final = self.controller, None
        try:
            with np.errstate(all="ignore"):  # an overflow is divergence, which the controller reports
                while self._state.ending is None:
                    mixing = controller.next_mixing()
                    if isinstance(mixing, Blocked):
                        controller.end(mixing.ending.outcome, mixing.ending.message)
                    else:
                        final = self._epoch(mixing)
        except KeyboardInterrupt:
            controller.end("stopped", "interrupted")
        with np.errstate(all="ignore"):
            return self._result(final)

    def _epoch(self, mixing: MixingMatrix) -> FinalEstimates | None:
        controller, settings = self.controller, self.settings
        controller.open_epoch("iterate", ALL_FEATURES)
        self._rows = rows = np.array([self._place[agent] for agent in mixing.ids])
        objectives = [self.objectives[row] for row in rows]
        objective = LocalObjective(stack_of(objectives, len(rows)), settings.problem, len(rows))
        plan = controller.epoch_plan()
        solver = solver_for(plan, objective, mixing.receivers, self._warm_start(mixing))
        links = links_of(controller, mixing)
        self._losses, self._verifier = objective.raw, Verifier(plan)
        self._verified: Array | None = None
        if settings.privacy.masked:
            links.share_seeds()
            self._state.add_setup_rounds(1)
        try:
            decision = self._iterate(solver, links)
            if decision == "end" and controller.needs_postprocessing():
                estimates = solver.estimates() if self._verified is None else self._verified
                return _answered(
                    postprocess(settings, objectives, estimates, len(rows)), partial(self._all_reduce, links)
                )
        except ObjectiveError as error:
            self._membership.mark_absent(mixing.ids[error.row], str(error))
        except np.linalg.LinAlgError:  # from numbers that are no longer finite
            controller.handle_divergence()
        finally:
            warm_start = solver.warm_start()
            self._store_epoch(mixing, warm_start if self._verified is None else WarmStart(self._verified), links)
        return None

    def _iterate(self, solver: Solver | NewtonSolver, links: SynchronousLinks) -> Decision:
        controller, watch = self.controller, self._watch
        requests = solver.run(controller.check_rounds())
        answer: Any = None
        while True:
            request: Any = requests.send(answer)
            if type(request) is RoundExchange:
                if watch:
                    watch(solver.round, solver.estimates())
                answer = links.exchange(request.values, solver.round + 1)
            elif type(request) is SumRound:
                if watch:
                    watch(solver.round, solver.estimates())
                answer = request.all_reduce and self._all_reduce(links, request.all_reduce, counted_as_rounds=1)
            elif type(request) is AllReduce:
                answer = self._all_reduce(links, request)
            elif type(request) is NeighbourExchange:
                answer = links.neighbour_exchange(request.values)
                self._state.add_setup_rounds(int(len(links.mixing.ids) > 1))
            elif type(request) is StepRequest:
                answer = controller.set_step(Curvatures.of(request.extremes), request.flat, links.mixing.spectrum)
            elif (decision := self._judge(solver, request, links)) != "continue":
                if watch and decision == "end":
                    watch(solver.round, solver.estimates())
                return decision

    def _all_reduce(self, links: SynchronousLinks, request: AllReduce | MaskedSum, counted_as_rounds: int = 0) -> Array:
        self._state.add_setup_rounds(max(links.mixing.tree.rounds - counted_as_rounds, 0))
        return links.all_reduce(request)

    def _traffic(self, links: SynchronousLinks) -> tuple[int, int]:
        links.count_traffic()
        return round(self._messages.sum() + links.messages.sum()), round(self._bytes.sum() + links.bytes.sum())

    def _judge(self, solver: Solver | NewtonSolver, check: ConvergenceCheck, links: SynchronousLinks) -> Decision:
        totals, unheard_rounds = CheckTotals.of(check), links.unheard_rounds(solver.round)
        decision = self.controller.judge(solver.round, totals, unheard_rounds, *self._traffic(links))
        if decision == "verify":
            decision = self._verify(solver.estimates(), links)
        if self._on_check:
            self._on_check(self.controller)
        return decision

    def _verify(self, estimates: Array, links: SynchronousLinks) -> Decision:
        sums_before = links.sums
        verified = _answered(self._verifier.verify(self._losses, estimates), links.sum_aside)
        rounds = (links.sums - sums_before) * links.mixing.tree.rounds
        decision = self.controller.judge_verdicts(verified.finding, rounds, *self._traffic(links))
        self._verified = verified.estimates if decision == "end" else None
        return decision

    def _link_pairs(self, mixing: MixingMatrix) -> Iterator[tuple[int, int]]:
        return zip(self._rows[mixing.receivers].tolist(), self._rows[mixing.senders].tolist(), strict=True)

    def _warm_start(self, mixing: MixingMatrix) -> WarmStart:
        restarts = np.array(list(self.controller.restart_counts().values()))
        restarted, self._restarts = restarts != self._restarts, restarts
        self._x[restarted] = self.controller.starting_array()[restarted]
        if not self._duals:
            return WarmStart(self._x[self._rows])
        self._duals = {link: dual for link, dual in self._duals.items() if not restarted[link[0]]}
        none = np.zeros(self._x.shape[1])
        duals = np.array([self._duals.get(link, none) for link in self._link_pairs(mixing)]).reshape(-1, len(none))
        return WarmStart(self._x[self._rows], duals)

    def _store_epoch(self, mixing: MixingMatrix, warm_start: WarmStart, links: SynchronousLinks) -> None:
        links.count_traffic()
        self._x[self._rows] = warm_start.x
        self._messages[self._rows] += links.messages
        self._bytes[self._rows] += links.bytes
        self._seconds += links.seconds
        if warm_start.duals is not None and self._state.ending is None:
            self._duals.update(zip(self._link_pairs(mixing), warm_start.duals, strict=True))

    def _result(self, final: FinalEstimates | None) -> dict[str, Any]:
        controller, missing = self.controller, self._membership.missing()
        rows = [row for row, agent in enumerate(self._ids) if agent not in missing]
        if final is None and rows:
            final = without_postprocessing([self.objectives[row] for row in rows], self._x[rows])
        answers: dict[str, Answer] = {}
        if final is not None:
            unknown, collect = [None for _ in rows], self.settings.output.collect
            primals: Sequence[Array | None] = final.primals if collect and final.primals else unknown
            has_rmse = rows == self._rows.tolist() and not self.settings.privacy.masked
            rmse = self._losses.rmse(final.x).tolist() if has_rmse else unknown
            finite = (each if each is not None and math.isfinite(each) else None for each in rmse)
            ids = (self._ids[row] for row in rows)
            answers = dict(zip(ids, map(Answer, final.x if collect else unknown, primals, finite), strict=True))
        traffic = np.rint([self._messages, self._bytes]).astype(int).T.tolist()
        self._state.traffic = dict(zip(self._ids, traffic, strict=True))
        return result_of(controller, answers, final and final.fit, self._seconds or None)
