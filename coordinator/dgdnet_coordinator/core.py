"""The coordinator as a state machine. Frames and the time go in; frames to send and the next deadline come out."""

import math
from typing import Any

from dgdnet_coordinator.attendance import Attendance
from dgdnet_coordinator.course import Course, Turn
from dgdnet_coordinator.finale import Finale
from dgdnet_coordinator.outbox import CoordinatorOutbox
from dgdnet_coordinator.pacer import Pacer
from dgdnet_coordinator.reception import Origin, Reception
from dgdnet_coordinator.roster import Blocked
from dgdnet_coordinator.status import Phase, explain, status_of
from dgdnet_coordinator.topologies import topologies
from dgdnet_optim.graphs.mixing_matrix import MixingMatrix
from dgdnet_protocol import messages as wire
from dgdnet_protocol.codec import decode, encode
from dgdnet_protocol.errors import InputError, ProtocolError


class CoordinatorCore:
    """The driver saves the record if `must_save`, and only then sends what is in `outbox`.

    `result` is set when the run has ended, and `done` when the agents have been told.
    """

    def __init__(self, course: Course, now: float) -> None:
        self.course, self.record, self._faults = course, course.record, course.settings.faults
        self.outbox, self.attendance = CoordinatorOutbox(), Attendance(course, now)
        self._reception = Reception(course, self.attendance, self.outbox)
        self.must_save, self.done, self.dropped = True, False, 0
        self.bad_input: InputError | None = None
        self.blocked: Blocked | None = None
        self._topologies: dict[str, bytes] = {}
        self._pacer: Pacer | None = None
        self._finale: Finale | None = None
        self._began_at = self._next_beat = self._moved_at = now
        self._furthest = (0, 0)  # the latest epoch and round that any agent has told of
        self._resume()

    def _resume(self) -> None:
        """Take up the epoch where it was. The agents have waited, and still hold their latest reports."""
        record, progress = self.record, self.record.progress
        # A verdict is made anew, since the estimates that it was about may be gone.
        had_verdict, record.ending = record.ending is not None and record.ending.outcome != "stopped", None
        if record.layout is None:
            return
        record.note("resumed", "coordinator", "from its checkpoint")
        going_on = progress.task == "iterate" and record.round < progress.last == self.course.last_round(progress.first)
        if (
            going_on
            and not had_verdict
            and not progress.outdated
            and isinstance(mixing := self.course.next_mixing(), MixingMatrix)
        ):
            self._lay_out(mixing)
        else:
            progress.outdated = True

    @property
    def result(self) -> dict[str, Any] | None:
        return self._finale.result if self._finale else None

    @property
    def phase(self) -> Phase:
        record = self.record
        if self._finale is not None:
            return "closing" if self.result is None else "ended"
        if record.layout is None or record.progress.outdated:
            return "gathering"
        return "holding" if self.blocked else "preparing" if record.progress.step is None else "running"

    @property
    def deadline(self) -> float:
        stage = self._finale or (None if self.record.progress.outdated else self._pacer)
        return min(self._next_beat, stage.deadline if stage else math.inf)

    def status(self, now: float) -> wire.Status:
        still_s = now - self._moved_at
        return status_of(self.course, self.attendance, self.phase, self.blocked, self.dropped, still_s, now)

    # What comes in

    def receive(self, frame: bytes | memoryview, origin: Origin, now: float) -> None:
        try:
            message = decode(frame)
            if isinstance(message, wire.Inquiry):
                self.outbox.tell(origin.route, self.status(now))
                return
            if not isinstance(message, wire.AgentMessage):
                raise ProtocolError("the message is not for a coordinator")
            self._reception.vet(message, origin)
            if self._reception.is_seated(message) and not isinstance(message, wire.Join):
                (self._from_member if self.result is None else self._see_off)(message, origin.route, now)
            elif self.result is None:
                self._reception.greet(message, origin, now)
        except ProtocolError:
            self.dropped += 1

    def _from_member(self, message: wire.AgentMessage, route: bytes, now: float) -> None:
        record, pacer = self.record, None if self.record.progress.outdated else self._pacer
        if isinstance(message, wire.Leave):
            self.attendance.lose(message.sender, message.reason, "left")
            return
        self.attendance.hear(message.sender, route, isinstance(message, wire.Heartbeat) and message.busy, now)
        match message:
            case wire.Heartbeat(busy=True):
                if message.sender not in record.absent:  # or else one that is stuck would keep the rest waiting
                    self._moved_at = now
            case wire.Heartbeat():
                self._take_heartbeat(message, route, now)
            case wire.Profile(epoch=record.epoch) if pacer and pacer.take_profile(message):
                self.must_save = True
                self._take_turn("go on", now)
            case wire.Report(epoch=record.epoch) if pacer and (turn := pacer.take_report(message)):
                self._take_turn(turn, now)
            case wire.Final(epoch=record.epoch) if self._finale:
                self._finale.take_final(message)

    def _take_heartbeat(self, heartbeat: wire.Heartbeat, route: bytes, now: float) -> None:
        """Any message may have been lost, so each heartbeat is answered with what its sender is missing."""
        agent, record = heartbeat.sender, self.record
        self.attendance.presences[agent].heartbeat = heartbeat
        self._reception.settle_rivalry(heartbeat)
        if heartbeat.epoch == record.epoch and record.layout is not None:
            self.attendance.check_links(agent, now)
            if (heartbeat.epoch, heartbeat.round) > self._furthest:
                self._furthest, self._moved_at = (heartbeat.epoch, heartbeat.round), now
        if not record.progress.outdated and agent in self._topologies:
            if heartbeat.epoch != record.epoch:
                self.outbox.tell(route, self._topologies[agent])
            elif self._pacer and heartbeat.overflowed:
                self._take_turn(self.course.diverge(), now)
            elif self._pacer and self._pacer.take_heartbeat(heartbeat):
                self.outbox.tell(route, wire.Remind(run=record.run, epoch=record.epoch, judged=record.round))
        if self._finale:
            self._finale.prompt(agent)
        self.outbox.tell(route, self._tick())

    def _see_off(self, message: wire.AgentMessage, route: bytes, now: float) -> None:
        assert self._finale is not None
        if isinstance(message, wire.Leave):
            self._finale.take_leave(message.sender)
        elif isinstance(message, wire.Heartbeat) and not message.busy and not self.done:
            self.attendance.presences[message.sender].route = route
            self._finale.prompt(message.sender)

    # What the clock brings

    def advance(self, now: float) -> None:
        """Do what is due. The driver calls this after every batch of frames, and at the deadline."""
        if now >= self._next_beat:
            self._beat(now)
        if self.record.layout is None and self._finale is None and self.attendance.is_complete():
            self._start(now)
        if self.record.layout is not None and self.record.progress.outdated and self.result is None:
            self._replan(now)
        if self._pacer and not self.record.progress.outdated and self._pacer.advance(now):
            self.outbox.publish(self._tick())
        if self._finale and self.result is None and self._finale.is_ripe(now):
            self._finale.conclude(now - self._began_at, now)
            self.must_save = True
        self.done = self._finale is not None and self.result is not None and self._finale.is_ripe(now)

    def _beat(self, now: float) -> None:
        faults = self._faults
        if (late_s := now - self._next_beat) > faults.heartbeat_s:  # it was frozen, so the silence is its own
            self.attendance.excuse(late_s, now)
            self._moved_at = min(self._moved_at + late_s, now)
        self._next_beat = now + faults.heartbeat_s
        if self.result is not None:
            return
        self.attendance.call_roll(now)
        self.outbox.publish(self._tick())
        still_s, allowed_s = now - self._moved_at, faults.patience
        if self.phase not in ("gathering", "holding"):  # a loss needs time to be noticed, and a paced round to come
            allowed_s += 3 * faults.timeout + 2 * self.course.settings.rounds.period
        if still_s > allowed_s:
            why = explain(self.course, self.attendance, self.phase, self.blocked, still_s, now)
            outcome = self.blocked.ending.outcome if self.blocked else "failed"
            self.cut_short(outcome, f"gave up after {faults.patience:g} s (faults.patience): {why}", now)

    def _tick(self) -> wire.Tick:
        record = self.record
        return self._pacer.tick() if self._pacer else wire.Tick(run=record.run, epoch=record.epoch, limit=0, judged=0)

    # Epochs

    def _start(self, now: float) -> None:
        try:
            self.course.settle({agent: self.record.holdings[agent] for agent in self.course.roster.ids})
            self._began_at = now
        except InputError as error:
            self.bad_input = error
            self.cut_short("failed", str(error), now)

    def _take_turn(self, turn: Turn, now: float) -> None:
        assert self._pacer is not None
        self._moved_at = now
        if turn == "go on":
            self.outbox.publish(self._tick())
        elif turn == "new epoch":
            self._pacer, self.record.progress.outdated = None, True
        else:
            if self.course.wants_closing():
                self._open("close", self._pacer.mixing, now)
            self._begin_finale()

    def _replan(self, now: float) -> None:
        """The membership, the links or the step must change."""
        record = self.record
        if self._finale and record.ending:
            needs_everyone = record.ending.outcome == "converged" or record.progress.task == "close"
            if self._finale.deadline < math.inf or not needs_everyone:
                self._finale.hurry(now, self._faults.timeout)
                return
            self._finale = record.ending = None  # the answer must be that of the agents who are there
        if self.attendance.is_regathering(now):
            return
        mixing, was_blocked = self.course.next_mixing(), self.blocked
        self.blocked = mixing if isinstance(mixing, Blocked) else None
        if isinstance(mixing, MixingMatrix):
            self._open("iterate", mixing, now)
            return
        if mixing.may_heal and mixing != was_blocked:
            record.note("waiting for", "the network", mixing.ending.message)
        self._open("hold", None, self._moved_at if was_blocked else now)
        if not mixing.may_heal:
            self.cut_short(mixing.ending.outcome, mixing.ending.message, now)

    def _open(self, task: wire.Task, mixing: MixingMatrix | None, now: float) -> None:
        self.course.open_epoch(task)
        self._lay_out(mixing)
        self.must_save, self._moved_at = True, now
        for agent, topology in self._topologies.items():
            self.outbox.tell(self.attendance.presences[agent].route, topology)

    def _lay_out(self, mixing: MixingMatrix | None) -> None:
        parts = topologies(self.course, mixing, self.attendance.present())
        self._topologies = {agent: encode(topology) for agent, topology in parts.items()}
        self._pacer = Pacer(self.course, mixing) if mixing and self.record.progress.task == "iterate" else None

    def _begin_finale(self) -> Finale:
        self._pacer = None
        self._finale = Finale(self.course, self.attendance, self.outbox, self._topologies, self.bad_input is not None)
        return self._finale

    def cut_short(self, outcome: wire.Outcome, message: str, now: float) -> None:
        """End the run with whatever estimates come at once."""
        if self._finale is None or self._finale.deadline == math.inf:
            self.course.end(outcome, message)
            self._begin_finale().hurry(now)
