"""One epoch's rounds, from the coordinator's side: profiles and reports come in, and ticks go out."""

import math
from collections import deque
from itertools import islice

import numpy as np

from dgdnet_coordinator.course import Course, Turn
from dgdnet_optim.graphs.mixing_matrix import MixingMatrix
from dgdnet_optim.objectives.stack import Extremes
from dgdnet_optim.requests import ConvergenceCheck, StepRequest
from dgdnet_protocol.errors import ProtocolError
from dgdnet_protocol.limits import KEPT_REPORTS
from dgdnet_protocol.messages import Heartbeat, Profile, Report, Tick

# How many check rounds the agents may be past the last one judged. Paced agents do not wait for a silent one.
WINDOW_CHECKS, PACED_WINDOW_CHECKS = 8, 64


class Pacer:
    def __init__(self, course: Course, mixing: MixingMatrix) -> None:
        self._course, self._record, self.mixing = course, course.record, mixing
        self._period_s = course.settings.rounds.period
        self._members = set(mixing.ids)
        self._profiles: dict[str, Profile] = {}
        self._reports: dict[int, dict[str, Report]] = {}
        self._checks = (each for each in course.checks() if each > self._record.round)
        self._window = deque(islice(self._checks, PACED_WINDOW_CHECKS if self._period_s else WINDOW_CHECKS))
        self._clock = self._record.round
        self.deadline = math.inf

    def tick(self) -> Tick:
        record, progress = self._record, self._record.progress
        limit = self._clock if self._period_s else self._window[-1] if self._window else record.round
        return Tick(
            run=record.run,
            epoch=record.epoch,
            limit=limit,
            judged=record.round,
            step=progress.step,
            lipschitz=self._guarded_lipschitz(),
        )

    def _guarded_lipschitz(self) -> float | None:
        """The steepness that followed data must stay under, where the step was derived from it."""
        course, landscape = self._course, self._record.progress.landscape
        derived = course.settings.method.step == "auto" and not course.method.needs_prox
        return landscape.lipschitz if landscape and derived and self._record.following else None

    def advance(self, now: float) -> bool:
        """Move a paced run's clock. True if it has ticked."""
        if not self._period_s or self._record.progress.step is None or not self._window:
            return False
        if self.deadline == math.inf:
            self.deadline = now + self._period_s
        if now < self.deadline:
            return False
        self.deadline = max(self.deadline + self._period_s, now + self._period_s / 2)
        self._clock = min(self._clock + 1, self._window[-1])
        return True

    def take_heartbeat(self, heartbeat: Heartbeat) -> bool:
        """True if the agent has sent something that is needed and has not come."""
        agent = heartbeat.sender
        if agent not in self._members or not self._window:
            return False
        self._clock = max(self._clock, min(heartbeat.round, self._window[-1]))  # a coordinator before it ticked
        if self._record.progress.step is None:
            return heartbeat.surveyed and agent not in self._profiles
        return heartbeat.round >= self._window[0] and agent not in self._reports.get(self._window[0], ())

    def take_profile(self, profile: Profile) -> bool:
        """True if that was the last, and the step is set."""
        if profile.sender not in self._members or self._record.progress.step is not None:
            return False
        self._profiles[profile.sender] = profile
        if len(self._profiles) < len(self._members):
            return False
        ordered = [self._profiles[agent] for agent in self.mixing.ids]
        extremes = Extremes(*np.array([(each.largest, each.smallest, each.definite) for each in ordered]).T)
        self._course.set_step(StepRequest(extremes, ordered[0].flat), self.mixing.spectrum)
        return True

    def take_report(self, report: Report) -> Turn | None:
        """What follows from the check rounds that this report completes, if it completes any."""
        if (
            report.sender not in self._members
            or self._record.progress.step is None
            or report.round <= self._record.round
        ):
            return None
        if (
            report.round not in self._reports
            and len(self._reports) >= KEPT_REPORTS
            and report.round not in self._window
        ):
            raise ProtocolError("a report is too far ahead")
        self._reports.setdefault(report.round, {})[report.sender] = report
        turn: Turn | None = None
        while (
            turn in (None, "go on")
            and self._window
            and len(self._reports.get(self._window[0], ())) == len(self._members)
        ):
            round = self._window.popleft()
            self._window.extend(islice(self._checks, 1))
            reports = self._reports.pop(round)
            turn = self._judge(round, [reports[agent] for agent in self.mixing.ids])
        return turn

    def _judge(self, round: int, reports: list[Report]) -> Turn:
        record = self._record
        self._clock = max(self._clock, round)
        record.progress.setup_rounds = reports[0].setup_rounds
        for each in reports:
            record.traffic[each.sender] = [each.messages_sent, each.bytes_sent]
            if each.rows_used is not None:
                counts = {"rows_used": each.rows_used, "rows_skipped": each.rows_skipped or 0}
                record.holdings[each.sender] = record.holdings[each.sender].model_copy(update=counts)
        scalars = np.array([(each.loss, each.size, each.drift, each.stride, each.disagreement) for each in reports])
        check = ConvergenceCheck._make((*scalars.T, reports[0].flat_columns))
        messages, bytes_sent = map(sum, zip(*record.traffic.values(), strict=True))
        turn = self._course.judge(round, check, max(each.unheard_rounds for each in reports), messages, bytes_sent)
        outgrown = max(each.lipschitz or 0.0 for each in reports) > (self._guarded_lipschitz() or math.inf)
        return "new epoch" if turn == "go on" and outgrown else turn
