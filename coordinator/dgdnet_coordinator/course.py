"""The course of a run: its method, its epochs, its step, and when it ends.

The coordinator feeds it reports from agents, and the simulator feeds it arrays, so both decide alike.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import networkx as nx
import numpy as np

from dgdnet_coordinator import advice
from dgdnet_coordinator.roster import Blocked, Roster
from dgdnet_data.schema import agree_on_schema, traits_of_kind
from dgdnet_optim import stopping
from dgdnet_optim.arrays import Array
from dgdnet_optim.graphs.mixing_matrix import MixingMatrix
from dgdnet_optim.methods.base import Method
from dgdnet_optim.methods.selection import choose_method, method_named
from dgdnet_optim.objectives.local import penalty_of
from dgdnet_optim.postprocessing import needs_postprocessing
from dgdnet_optim.requests import ConvergenceCheck, StepRequest
from dgdnet_optim.solver import check_rounds
from dgdnet_optim.stopping import DIVERGENT_GROWTH
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.landscape import Landscape, Spectrum
from dgdnet_protocol.messages import MethodChoice, Outcome, Task
from dgdnet_protocol.run_state import CheckSample, Ending, EpochState, RunState, TraceRow
from dgdnet_protocol.schema import LocalSchema, SharedSchema
from dgdnet_protocol.settings import Settings

# Where the flattest curvature is a guess, the stopping rule allows for one this much flatter.
GUESS_MARGIN = 1e-3
SLOWEST = 1e-300
# Room for followed data to grow before the step has to be set again.
FOLLOWING_HEADROOM = 1.5
BACKOFF, MAX_BACKOFFS = 0.25, 8
# Below log 2 in all, every row is on its right side; well below it, the agents need not agree exactly.
SEPARATED_LOSS = 0.01
# Where some rows are separable the estimates creep on for ever, which a looser tolerance takes for rest.
CREEP = 1e-6

Turn = Literal["go on", "new epoch", "end"]


class Course:
    def __init__(self, settings: Settings, graph: nx.Graph, record: RunState, own: Method[Any] | None = None) -> None:
        self.settings, self.record, self._own = settings, record, own
        self.roster = Roster(settings, graph, record)

    @property
    def layout(self) -> SharedSchema:
        assert self.record.layout is not None
        return self.record.layout

    @property
    def choice(self) -> MethodChoice:
        assert self.record.choice is not None
        return self.record.choice

    @property
    def method(self) -> Method[Any]:
        return method_named(self.choice.method, self._own)

    @property
    def exact(self) -> bool:
        """Whether the limit is the optimum. A step that decays to zero takes DGD there too."""
        return self.method.exact or self.choice.decay > 0

    def check_early(self) -> None:
        """Refuse what cannot work on any data, before an agent has come."""
        traits = traits_of_kind(self.settings.problem.kind)
        choose_method(self.settings, traits, 1, self.roster.graph.is_directed(), 0, self._own)

    def settle(self, holdings: Mapping[str, LocalSchema]) -> None:
        """Agree on the problem and choose the method, once every agent has said what it holds."""
        record, problem, graph = self.record, self.settings.problem, self.roster.graph
        layout = agree_on_schema(holdings, problem)
        if problem.kind != "custom" and not record.following and not any(h.rows_used for h in holdings.values()):
            skipped = sum(each.rows_skipped for each in holdings.values())
            raise InputError(
                f"no agent has a usable row ({skipped:,} were skipped for a missing value); "
                "check problem.features and problem.missing"
            )
        penalty_of(problem, layout.dim, 1)
        choice = choose_method(self.settings, layout.traits, layout.dim, graph.is_directed(), graph.size(), self._own)
        self._starts(layout.dim)
        record.holdings, record.layout, record.choice = dict(holdings), layout, choice
        record.note("method", choice.method, choice.reason)
        advice.warn_of_idle_keys(record, self.settings)

    def _starts(self, dim: int) -> Array | None:
        given, agents = self.settings.method.start, len(self.roster.graph)
        if given == "zeros":
            return None
        rows = [each if isinstance(each, list) else [each] for each in given]
        if len(rows) == dim and not isinstance(given[0], list):
            return np.broadcast_to(np.array(given, float), (agents, dim))
        if len(rows) != agents or any(len(row) != dim for row in rows):
            raise InputError(
                f"method.start must be one vector of {dim} numbers, or {agents} such vectors, one for each agent"
                f"{' (the intercept comes last)' if self.settings.problem.has_intercept else ''}"
            )
        return np.array(rows, float)

    def starts(self) -> dict[str, Array]:
        """Where each agent of the run file starts, unless that is zero."""
        starts = self._starts(self.layout.dim)
        return {} if starts is None or self.record.cleared_epoch else dict(zip(self.roster.graph, starts, strict=True))

    def restarts(self) -> dict[str, int]:
        """For each agent, a count that rises whenever it must forget its estimate."""
        failures = self.roster.schedule.scene(self.record.round).failures
        common = self.record.backoffs + self.record.cleared_epoch
        return {agent: common + failures[agent] for agent in self.roster.ids}

    def open_epoch(self, task: Task) -> None:
        record = self.record
        record.epoch += 1
        record.earlier_setup_rounds += record.progress.setup_rounds
        record.progress = EpochState(task=task, first=record.round, last=self.last_round(record.round))

    def last_round(self, first: int) -> int:
        """The round at which an epoch that begins after `first` ends, unless something happens before."""
        return self.roster.schedule.next_round(first) or self.settings.rounds.max

    def checks(self) -> Iterator[int]:
        return check_rounds(self.record.progress.first, self.record.progress.last, self.settings.rounds.period)

    def next_mixing(self) -> MixingMatrix | Blocked:
        record = self.record
        record.round = min(record.round, self.settings.rounds.max - 1)  # a verdict needs a round to rest on
        return self.roster.mixing()

    def set_step(self, survey: StepRequest, spectrum: Spectrum) -> float:
        record, method, asked = self.record, self.method, self.settings.method.step
        landscape, certain = self._landscape(survey, spectrum)
        step = method.auto_step(landscape) * BACKOFF**record.backoffs if asked == "auto" else asked
        record.step, record.step_bound = (
            step,
            method.step_bound(landscape) if self.layout.traits.smooth else None,
        )
        progress = record.progress
        progress.landscape, progress.step, progress.flat_columns = landscape, step, len(survey.flat)
        slowest = method.slowest_decay(landscape, step) * (1.0 if certain else GUESS_MARGIN)
        progress.slowest_decay = max(slowest, SLOWEST)
        advice.warn_at_start(record, self.settings, survey.flat)
        return step

    def _landscape(self, survey: StepRequest, spectrum: Spectrum) -> tuple[Landscape, bool]:
        """The network's curvature, and whether its flattest is known rather than guessed."""
        largest, smallest, definite = survey.extremes
        traits, whitened = self.layout.traits, self.choice.curvature == "full"
        certain = whitened or bool(definite.mean() >= 0.5)
        convexity = 1.0 if whitened else float((smallest * definite if certain else smallest).mean())
        headroom = FOLLOWING_HEADROOM if self.record.following else 1.0
        lipschitz = float(largest.max()) * headroom or 1.0
        landscape = Landscape(
            lipschitz=lipschitz,
            mean_lipschitz=float(largest.mean()) * headroom or lipschitz,
            convexity=convexity or lipschitz,
            whitened=self.choice.curvature != "none",
            spectrum=spectrum,
        )
        problem = self.settings.problem  # without l2, a logistic curvature may be dying away
        followed = whitened and self.method.needs_prox and problem.kind == "logistic" and problem.l2 > 0
        return landscape, certain and (traits.quadratic or followed)

    def judge(self, round: int, check: ConvergenceCheck, unheard_rounds: int, messages: int, bytes_sent: int) -> Turn:
        """Take in one check round, and say what comes next."""
        record, progress, rounds = self.record, self.record.progress, self.settings.rounds
        span, record.round = round - record.round, round
        loss, size = float(check.loss.sum()), float(check.size.mean())
        speed, stride, apart = (
            float(check.drift.max()) / span,
            float(check.stride.max()),
            float(check.disagreement.max()),
        )
        if not math.isfinite(loss + size + speed + stride + apart):
            return self.diverge()
        sample = CheckSample(round=round, size=size, speed=speed, stride=stride, disagreement=apart * self.exact)
        history = progress.history = stopping.with_sample(progress.history, sample)
        error = max(self._error(), stopping.staleness(history, unheard_rounds))
        shown = error if math.isfinite(error) else None
        record.add_trace(
            TraceRow(round, record.epoch, len(check.loss), loss, apart, speed, shown, messages, bytes_sent)
        )

        at_end = round == rounds.max
        if not record.following and (
            stopping.growth(history) > DIVERGENT_GROWTH or (at_end and stopping.is_diverging(history))
        ):
            return self.diverge()
        if self._may_back_off() and stopping.is_oscillating(history):
            return self.diverge()
        if self._is_separated(loss, sample, check.flat_columns):
            return self.end("diverged", advice.SEPARABLE)
        more_to_come = record.following or self.roster.schedule.next_round(progress.first) is not None
        settled = bool(rounds.tolerance) and error <= self._tolerance()
        if rounds.tolerance and self._is_misled(settled):
            if round < progress.last:
                return self._begin_again()
        elif settled and (at_end or not more_to_come):
            return self.end("converged", advice.at_convergence(self.exact, error))
        if at_end and not rounds.tolerance:
            return self.end("completed", f"all {round:,} rounds are done, as rounds.tolerance = 0 asks")
        if at_end:
            return self.end("max-rounds", advice.at_max_rounds(record, self.settings, self.method))
        if round < self.record.progress.last:
            return "go on"
        for act in self.roster.schedule.acts:
            if act.round == round:
                record.note(act.action, " – ".join(act.subjects), "as scheduled")
        return "new epoch"

    def _error(self) -> float:
        progress, decay, round = self.record.progress, self.choice.decay, self.record.round
        assert progress.landscape is not None
        if stopping.has_vanished(progress.history):
            return 0.0 if self._peak_is_the_datas() else math.inf
        slowest = progress.slowest_decay
        if decay:  # the step has shrunk, and the limit of a fixed step itself creeps toward the optimum
            slowest = min(slowest / round**decay, GUESS_MARGIN * decay / round)
        return stopping.estimated_error(
            progress.history, max(slowest, SLOWEST), max(1 - progress.landscape.spectrum.lambda_2, 1e-12)
        )

    def _peak_is_the_datas(self) -> bool:
        """Whether the estimates' greatest size owes nothing to a start, or to data that has since gone."""
        record = self.record
        first_at_zero = 1 if self.settings.method.start == "zeros" else None
        from_zero = record.epoch == (record.cleared_epoch or first_at_zero) and not record.following
        return from_zero or not record.progress.history.peak

    def _is_misled(self, settled: bool) -> bool:
        """Whether estimates that were once far larger keep this epoch from showing the answer."""
        progress = self.record.progress
        if stopping.has_vanished(progress.history):
            return not self._peak_is_the_datas()
        keeps_sums = self.method.exact and self.method.needs_every_message
        return (
            settled
            and keeps_sums
            and stopping.rounding_error(progress.history, progress.slowest_decay) > self._tolerance()
        )

    def _begin_again(self) -> Turn:
        record = self.record
        if stopping.has_vanished(record.progress.history) and not record.following:
            record.cleared_epoch = record.epoch + 1
        record.note("restart", "estimates", "they have shrunk so far that earlier rounding could hide the answer")
        return "new epoch"

    def _may_separate(self) -> bool:
        problem = self.settings.problem
        return problem.kind == "logistic" and not problem.l2 and not problem.is_constrained

    def _tolerance(self) -> float:
        creeps = self._may_separate() and self.method.needs_prox
        return min(self.settings.rounds.tolerance, CREEP if creeps else 1.0)

    def _is_separated(self, loss: float, sample: CheckSample, flat_columns: int) -> bool:
        if not self._may_separate():
            return False
        if not self.settings.rounds.tolerance or self.record.following:
            return False
        # Where only some rows can be separated, the curvature in that direction dies away.
        flattened = flat_columns > self.record.progress.flat_columns
        return flattened or (self.exact and loss < SEPARATED_LOSS and sample.disagreement < 1e-3 * sample.size)

    def _may_back_off(self) -> bool:
        """Whether the step is our own guess, and not proven."""
        proven = self.record.step_bound is not None and self.layout.traits.has_lipschitz
        guessed = self.layout.traits.smooth and not self.method.needs_prox and not proven
        rounds_left = self.record.round < self.settings.rounds.max
        return guessed and rounds_left and self.settings.method.step == "auto" and self.record.backoffs < MAX_BACKOFFS

    def diverge(self) -> Turn:
        if not self._may_back_off():
            return self.end("diverged", advice.at_divergence(self.record, self.settings))
        self.record.backoffs += 1
        self.record.note("restart", "step", f"{self.record.step:.3g} was too large; starting again with a smaller one")
        return "new epoch"

    def lose(self, agent: str, reason: str, kind: str = "lost") -> None:
        record = self.record
        record.absent[agent] = reason
        record.dead_links = [link for link in record.dead_links if agent not in link]
        record.note(kind, agent, reason)

    def wants_closing(self) -> bool:
        """Whether the run has ended with estimates that neighbours should still work on."""
        ending = self.record.ending
        usable = ending is not None and ending.outcome in ("converged", "completed", "max-rounds")
        return usable and needs_postprocessing(self.settings)

    def end(self, outcome: Outcome, message: str) -> Turn:
        self.record.ending = Ending(outcome=outcome, message=message)
        return "end"
