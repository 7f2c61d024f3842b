"""The end of a run: each agent's estimate is collected, the result is made, and the agents are sent home."""

import math
from collections.abc import Iterable
from typing import Any

from dgdnet_coordinator.attendance import Attendance
from dgdnet_coordinator.course import Course
from dgdnet_coordinator.outbox import CoordinatorOutbox
from dgdnet_coordinator.result import Answer, result_of
from dgdnet_protocol import messages as wire
from dgdnet_protocol.ids import listed
from dgdnet_protocol.messages import Feasibility
from dgdnet_protocol.run_state import Ending
from dgdnet_protocol.vectors import unpack_vector

# How long a run that is cut short waits for estimates, and any run for its agents to say that they have heard.
HASTY_S = 2.0


class Finale:
    """`agents` are those that know the present epoch. With `bad_input`, they exit with 2."""

    def __init__(
        self, course: Course, attendance: Attendance, outbox: CoordinatorOutbox, agents: Iterable[str], bad_input: bool
    ) -> None:
        self._course, self._record, self._attendance, self._outbox = course, course.record, attendance, outbox
        self._bad_input = bad_input
        self._awaited = set(agents) - course.roster.missing().keys()
        self._answers: dict[str, Answer] = {}
        self._fit: Feasibility | None = None
        self.deadline = math.inf
        self.result: dict[str, Any] | None = None
        for agent in sorted(self._awaited):
            self.prompt(agent)

    @property
    def _ending(self) -> Ending:
        assert self._record.ending is not None
        return self._record.ending

    def hurry(self, now: float, within_s: float = HASTY_S) -> None:
        self.deadline = min(self.deadline, now + within_s)

    def prompt(self, agent: str) -> None:
        """Ask an agent for its estimate, or once the result is made, tell it to stop."""
        record, presence = self._record, self._attendance.presences.get(agent)
        if presence is not None and self.result is not None:
            self._outbox.tell(presence.route, self._stop())
        elif presence is not None and agent in self._awaited:
            self._outbox.tell(presence.route, wire.Collect(run=record.run, epoch=record.epoch, round=record.round))

    def take_final(self, final: wire.Final) -> None:
        record, agent = self._record, final.sender
        if agent in self._awaited and self.result is None:
            x = None if final.x is None else unpack_vector(final.x, self._course.layout.dim)
            y = None if final.primal is None else unpack_vector(final.primal, record.holdings[agent].columns)
            self._answers[agent], self._fit = Answer(x, y), final.fit
            self._awaited.remove(agent)
            if record.progress.task == "close":
                record.progress.setup_rounds = final.setup_rounds

    def take_leave(self, agent: str) -> None:
        self._awaited.discard(agent)

    def is_ripe(self, now: float) -> bool:
        """Whether the wait for estimates, or after the result that for farewells, is over."""
        return now >= self.deadline or self._awaited <= self._record.absent.keys()

    def conclude(self, seconds: float, now: float) -> None:
        record, roster, missing = self._record, self._course.roster, self._course.roster.missing()
        if unanswered := [agent for agent in roster.ids if agent in self._awaited and agent not in missing]:
            record.warn("estimates", f"No estimate came from agent {listed(unanswered)}.")
        record.note("ended", self._ending.outcome, self._ending.message)
        answers = {
            agent: self._answers[agent] for agent in roster.ids if agent in self._answers and agent not in missing
        }
        self.result = result_of(self._course, answers, self._fit, seconds)
        self._awaited, self.deadline = set(), now + HASTY_S
        if self._ending.outcome != "stopped":  # a stopped run's agents wait for it to resume
            self._awaited = set(self._attendance.present())
            self._outbox.publish(self._stop())
            for agent in self._attendance.presences:
                self.prompt(agent)

    def _stop(self) -> wire.Stop:
        code: Any = 2 if self._bad_input else wire.EXIT_CODES[self._ending.outcome]
        return wire.Stop(run=self._record.run, outcome=self._ending.outcome, code=code, reason=self._ending.message)
