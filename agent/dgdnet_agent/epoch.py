"""An agent's work in one epoch: it runs the program, and answers its requests from neighbours and ticks."""

import math
from collections import deque
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from dgdnet_agent.exchanges import Exchanges, Overflow
from dgdnet_agent.mailbox import Mailbox, Waiting
from dgdnet_agent.post import Post
from dgdnet_data.objectives import Data, objective_of
from dgdnet_data.tables.dataset import Dataset
from dgdnet_optim.arrays import Array
from dgdnet_optim.closing import Closed, as_they_are, close
from dgdnet_optim.coordinates import Share, Total
from dgdnet_optim.descent import Check, Descent, Exchange, Memory, Survey, check_rounds
from dgdnet_optim.methods.base import Method
from dgdnet_optim.objectives.custom import CustomStack
from dgdnet_optim.objectives.local import LocalObjective, stack_of
from dgdnet_optim.objectives.stack import Stack
from dgdnet_protocol.limits import KEPT_REPORTS
from dgdnet_protocol.messages import Profile, Report, Tick, Topology
from dgdnet_protocol.settings import AgentSettings
from dgdnet_protocol.vectors import is_finite


class Estimate(NamedTuple):
    """An agent's x, and its duals by neighbour."""

    x: Array
    duals: dict[str, Array]


class Epoch:
    """`proceed` runs until the agent has to wait. `signature` holds the fields that name it in a message."""

    def __init__(
        self,
        topology: Topology,
        rules: AgentSettings,
        method: Method[Any],
        data: Data,
        start: Estimate,
        post: Post,
        signature: dict[str, Any],
    ) -> None:
        self.topology, self._rules, self._post, self._start = topology, rules, post, start
        self.number, self._is_prompt = topology.epoch, not rules.links.delay
        self._signature: dict[str, Any] = signature | {"epoch": topology.epoch}
        self.mailbox = Mailbox(post, topology, rules)
        self.exchanges = Exchanges(self.mailbox, topology, rules, method.per_link)
        self.tick = Tick(run=topology.run, epoch=topology.epoch, limit=topology.first, judged=topology.first)
        self.profile: Profile | None = None
        self.reports: deque[Report] = deque(maxlen=KEPT_REPORTS)
        self.overflowed = False
        self._snapshots: dict[int, Estimate] = {}
        self._closed: Closed | None = None
        self._data, self._objective = data, objective_of(data, rules.problem, topology.layout)
        self._fresh_data: Data | None = None
        self._lipschitz: float | None = None

        givers, none = self.exchanges.givers, np.zeros_like(start.x)
        duals = np.array([start.duals.get(giver, none) for giver in givers]) if start.duals and givers else None
        objective = LocalObjective(self._losses(self._objective), rules.problem, topology.agents)
        owners, memory = np.zeros(len(givers), np.intp), Memory(start.x[None], duals)
        self._descent = Descent(method, topology.choice, objective, owners, memory, topology.first, topology.following)
        self._work: Iterator[None] = iter(())
        if topology.task != "hold":
            self._work = self._iterate() if topology.task == "iterate" else self._close()

    def _losses(self, objective: Any) -> Stack:
        # Beside custom objectives a built-in one counts as custom too, so that all take the same set-up steps.
        custom = self._rules.problem.kind == "custom"
        return CustomStack([objective]) if custom else stack_of([objective], self.topology.agents)

    @property
    def round(self) -> int:
        return self._descent.round

    @property
    def expects_iterate(self) -> bool:
        """Whether it waits for neighbours alone, with nothing of its own due soon."""
        return self._is_prompt and bool(self.mailbox.waiting_for)

    def proceed(self) -> None:
        next(self._work, None)

    def take_tick(self, tick: Tick) -> None:
        if tick.step is not None and tick.limit >= self.tick.limit:
            self.tick = tick
        for round in [each for each in self._snapshots if each < tick.judged]:
            del self._snapshots[round]

    def take_data(self, data: Data) -> None:
        self._fresh_data = data

    def estimate(self, round: int | None = None) -> Estimate:
        """As it was after that check round, if still known; otherwise the latest."""
        if self._closed is not None:
            return Estimate(self._closed.x[0], self._start.duals)
        if round in self._snapshots:
            return self._snapshots[round]
        x, duals = self._descent.memory()
        if not is_finite(x[0]) or not (duals is None or is_finite(duals.ravel())):
            return self._start
        return Estimate(
            x[0], self._start.duals | dict(zip(self.exchanges.givers, () if duals is None else duals, strict=False))
        )

    def answer(self, round: int) -> Closed | None:
        """What the agent has to give at the end, unless it is still closing."""
        if self.topology.task == "close" and not self.overflowed:
            return self._closed
        return as_they_are([self._objective], self.estimate(round).x[None])

    def _iterate(self) -> Waiting[None]:
        topology, exchanges, period_s = self.topology, self.exchanges, self._rules.rounds.period
        program: Generator[Any, Any, None] = self._descent.run(check_rounds(topology.first, topology.last, period_s))
        answer: Any = None
        while True:
            try:
                request = program.send(answer)
            except StopIteration:
                return
            if type(request) is Exchange:
                round = self.mailbox.round = self._descent.round + 1
                if period_s:
                    answer = yield from exchanges.paced_round(request.values, self._until_allowed(round))
                else:
                    if self.tick.limit < round:
                        yield from self._until_allowed(round)
                    answer = yield from exchanges.lockstep_round(request.values)
                if self._fresh_data is not None:
                    self._adopt(self._fresh_data)
            elif type(request) is Total:
                answer = yield from exchanges.total(request)
            elif type(request) is Share:
                answer = yield from exchanges.share(request.values)
            elif type(request) is Survey:
                answer = yield from self._survey(request)
            else:
                self._report(request)

    def _until_allowed(self, round: int) -> Waiting[None]:
        while self.tick.limit < round:
            yield

    def _survey(self, survey: Survey) -> Waiting[float]:
        largest, smallest, definite = (float(each[0]) for each in survey.extremes)
        if not math.isfinite(largest + smallest):
            raise Overflow
        self.profile = Profile(
            **self._signature, largest=largest, smallest=smallest, definite=bool(definite), flat=survey.flat
        )
        self._post.tell(None, self.profile)
        while self.tick.step is None:
            yield
        return self.tick.step

    def _adopt(self, data: Data) -> None:
        """Take in followed rows. Rows too steep for the present step wait for the epoch that sets a smaller one."""
        objective, self._fresh_data = objective_of(data, self._rules.problem, self.topology.layout), None
        self._descent.take_data(self._losses(objective))
        if self.tick.lipschitz is not None:
            self._lipschitz = float(self._descent.lipschitz()[0])
            if self._lipschitz > self.tick.lipschitz:
                self._descent.take_data(self._losses(self._objective))
                return
        self._data, self._objective = data, objective

    def _report(self, check: Check) -> None:
        scalars: dict[str, Any] = {
            name: float(getattr(check, name)[0]) for name in ("loss", "size", "drift", "stride", "disagreement")
        }
        if not math.isfinite(sum(scalars.values())):
            raise Overflow
        table = self._data if isinstance(self._data, Dataset) and self.topology.following else None
        report = Report(
            **self._signature,
            **scalars,
            round=self.round,
            flat_columns=check.flat_columns,
            unheard_rounds=self.exchanges.unheard_rounds(),
            setup_rounds=self.exchanges.setup_rounds,
            messages_sent=self._post.messages_sent,
            bytes_sent=self._post.bytes_sent,
            rows_used=len(table.features) if table else None,
            rows_skipped=table.skipped if table else None,
            lipschitz=self._lipschitz,
        )
        self._snapshots[self.round] = self.estimate()
        self.reports.append(report)
        self._post.tell(None, report)

    def _close(self) -> Waiting[None]:
        program = close(self._rules, [self._objective], self._start.x[None], self.topology.agents)
        try:
            request = next(program)
            while True:
                request = program.send((yield from self.exchanges.total(request)))
        except StopIteration as finished:
            self._closed = finished.value
