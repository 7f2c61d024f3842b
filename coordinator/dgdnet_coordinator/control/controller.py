"""Steers a run from its start to its ending, by putting each question to the module that decides it.

The coordinator feeds it reports from agents, and the simulator feeds it arrays, so both decide alike.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import networkx as nx

from dgdnet_coordinator.control import convergence, diagnostics, divergence, method_choice, restarts, step_size
from dgdnet_coordinator.membership.compatibility import Compatibility
from dgdnet_coordinator.membership.members import Blocked, Membership
from dgdnet_optim import stopping
from dgdnet_optim.arrays import Array
from dgdnet_optim.graphs.mixing_matrix import MixingMatrix
from dgdnet_optim.methods.base import Method
from dgdnet_optim.methods.selection import method_named
from dgdnet_optim.postprocessing import needs_postprocessing
from dgdnet_optim.solver import check_rounds
from dgdnet_optim.solver_requests import ConvergenceCheck, StepRequest
from dgdnet_protocol.landscape import Spectrum
from dgdnet_protocol.messages import MethodChoice, Outcome, Task
from dgdnet_protocol.run_state import CheckSample, Ending, EpochState, RunState, TraceRow
from dgdnet_protocol.schema import LocalSchema, SharedSchema
from dgdnet_protocol.settings import Settings

Decision = Literal["continue", "new epoch", "end"]


class RunController:
    def __init__(
        self, settings: Settings, graph: nx.Graph, state: RunState, own_method: Method[Any] | None = None
    ) -> None:
        self.settings, self.state, self._graph, self._own_method = settings, state, graph, own_method
        self.membership = Membership(settings, graph, state)
        self.compatibility = Compatibility(settings, state, own_method)
        self._schedule = self.membership.schedule

    @property
    def schema(self) -> SharedSchema:
        return self.state.shared_schema

    @property
    def choice(self) -> MethodChoice:
        return self.state.method_choice

    @property
    def method(self) -> Method[Any]:
        return method_named(self.choice.method, self._own_method)

    @property
    def exact(self) -> bool:
        """Whether the limit is the optimum. A step that decays to zero takes DGD there too."""
        return self.method.exact or self.choice.decay > 0

    # The start

    def check_settings(self) -> None:
        """Refuse what cannot work on any data, before an agent has come."""
        method_choice.check_without_data(self.settings, self._graph, self._own_method)

    def start_run(self, schemas: Mapping[str, LocalSchema]) -> None:
        """Agree on the problem and choose the method, once every agent has described its data."""
        state, settings = self.state, self.settings
        schema = method_choice.agree_on_problem(settings.problem, schemas, state.following)
        unavailable = self.compatibility.unavailable_methods()
        choice = method_choice.choose(settings, self._graph, schema, self._own_method, unavailable)
        restarts.given_start(settings, len(self._graph), schema.dim)
        self.compatibility.require_of_members(schema, choice)
        state.holdings, state.layout, state.choice = dict(schemas), schema, choice
        state.note("method", choice.method, choice.reason)
        diagnostics.warn_of_idle_keys(state, settings)

    def resume(self) -> MixingMatrix | None:
        """Take over a state from a checkpoint. Gives the mixing matrix of its epoch, if that epoch can go on."""
        state, progress = self.state, self.state.progress
        # An ending is decided anew, since the estimates that it was about may be gone.
        had_ending, state.ending = state.ending is not None and state.ending.outcome != "stopped", None
        if not state.has_started:
            return None
        state.note("resumed", "coordinator", "from its checkpoint")
        was_iterating = progress.task == "iterate" and not progress.outdated and not had_ending
        has_rounds_left = state.round < progress.last == self._last_round(progress.first)
        if was_iterating and has_rounds_left and isinstance(mixing := self.next_mixing(), MixingMatrix):
            return mixing
        return None

    # Epochs

    def next_mixing(self) -> MixingMatrix | Blocked:
        self.state.round = min(self.state.round, self.settings.rounds.max - 1)  # an ending needs a round to rest on
        return self.membership.mixing()

    def open_epoch(self, task: Task) -> None:
        state = self.state
        state.epoch += 1
        state.earlier_setup_rounds = state.setup_rounds
        state.progress = EpochState(task=task, first=state.round, last=self._last_round(state.round))

    def _last_round(self, first: int) -> int:
        """The round at which an epoch that begins after `first` ends, unless something happens before."""
        return self._schedule.next_round(first) or self.settings.rounds.max

    def check_rounds(self) -> Iterator[int]:
        progress = self.state.progress
        return check_rounds(progress.first, progress.last, self.settings.rounds.period)

    def starting_points(self) -> dict[str, Array]:
        return restarts.starting_points(self.state, self.settings, list(self._graph))

    def restart_counts(self) -> dict[str, int]:
        return restarts.restart_counts(self.state, self._schedule, self.membership.ids)

    def set_step(self, request: StepRequest, spectrum: Spectrum) -> float:
        step = step_size.set_step(self.state, self.settings, self.method, request.extremes, spectrum)
        self.state.progress.flat_columns = len(request.flat)
        diagnostics.warn_at_start(self.state, self.settings, request.flat)
        return step

    # Check rounds

    def judge(
        self, round: int, check: ConvergenceCheck, unheard_rounds: int, messages: int, bytes_sent: int
    ) -> Decision:
        """Take in one check round, and say what comes next."""
        state, settings, method = self.state, self.settings, self.method
        error = self._record_check(round, check, unheard_rounds, messages, bytes_sent)
        if error is None or divergence.has_diverged(state, settings, method):
            return self.handle_divergence()
        if divergence.shows_separable_classes(state, settings, self.exact, check):
            return self.end("diverged", diagnostics.SEPARABLE)

        converged = convergence.is_within_tolerance(error, settings, method)
        if restarts.rounding_hides_the_answer(state, settings, method, converged):
            if round < state.progress.last:
                restarts.restart_for_precision(state)
                return "new epoch"
        elif converged and not convergence.expects_changes(state, settings, self._schedule):
            return self.end("converged", diagnostics.at_convergence(self.exact, error))
        if round == settings.rounds.max:
            return self.end(*convergence.ending_at_max_rounds(state, settings, method))
        if round < state.progress.last:
            return "continue"
        for action in self._schedule.actions_at(round):
            state.note(action.kind, " – ".join(action.subjects), "as scheduled")
        return "new epoch"

    def _record_check(
        self, round: int, check: ConvergenceCheck, unheard_rounds: int, messages: int, bytes_sent: int
    ) -> float | None:
        """Add the check to the history and the trace. Gives the estimated error, or None after an overflow."""
        state, progress = self.state, self.state.progress
        rounds_since, state.round = round - state.round, round
        objective, size = float(check.loss.sum()), float(check.size.mean())
        speed, stride = float(check.drift.max()) / rounds_since, float(check.stride.max())
        disagreement = float(check.disagreement.max())
        if not math.isfinite(objective + size + speed + stride + disagreement):
            return None
        sample = CheckSample(round=round, size=size, speed=speed, stride=stride, disagreement=disagreement * self.exact)
        progress.history = stopping.with_sample(progress.history, sample)
        error = convergence.estimated_error(state, self.settings, unheard_rounds)
        agents, shown = len(check.loss), error if math.isfinite(error) else None
        state.add_trace(
            TraceRow(round, state.epoch, agents, objective, disagreement, speed, shown, messages, bytes_sent)
        )
        return error

    def handle_divergence(self) -> Decision:
        if not step_size.may_back_off(self.state, self.settings, self.method):
            return self.end("diverged", diagnostics.at_divergence(self.state, self.settings))
        restarts.restart_with_smaller_step(self.state)
        return "new epoch"

    # The end

    def end(self, outcome: Outcome, message: str) -> Decision:
        self.state.ending = Ending(outcome=outcome, message=message)
        return "end"

    def needs_postprocessing(self) -> bool:
        """Whether the run has ended with estimates that neighbours should still work on."""
        ending = self.state.ending
        usable = ending is not None and ending.outcome in ("converged", "completed", "max-rounds")
        return usable and needs_postprocessing(self.settings)
