"""The coordinator as a state machine. Frames and the time go in; frames to send and the next deadline come out."""

import math
from typing import Any, Literal, NamedTuple

from dgdnet_coordinator.attendance import Attendance
from dgdnet_coordinator.course import Course, Turn
from dgdnet_coordinator.pacer import Pacer
from dgdnet_coordinator.result import Answer, result_of
from dgdnet_coordinator.roster import Blocked
from dgdnet_coordinator.status import Phase, explain, status_of
from dgdnet_coordinator.topologies import topologies
from dgdnet_optim.closing import Fit
from dgdnet_optim.errors import InputError
from dgdnet_optim.graphs.mesh import Mesh
from dgdnet_optim.ids import listed
from dgdnet_optim.settings import Rules
from dgdnet_protocol import messages as wire
from dgdnet_protocol.codec import ProtocolError, decode, encode, unpack_vector

# How long a run that is cut short waits for estimates, and any run for its agents to say that they have heard.
HASTY_COLLECT_S = FAREWELL_S = 2.0
_RESUMABLE = ("stopped", "failed", "partitioned")


class Origin(NamedTuple):
    """Where a frame came from. In a run with keys: its key, and the id that the key is bound to, if any."""

    route: bytes
    key: str | None = None
    agent: str | None = None


class CoordinatorCore:
    """The driver saves the record if `must_save`, and only then sends `outbox`, where a route of None is PUB.

    `result` is set when the run has ended, and `done` when the agents have been told.
    """

    def __init__(self, course: Course, now: float) -> None:
        self.course, self.record, self._faults = course, course.record, course.settings.faults
        self.attendance = Attendance(course, now)
        self.outbox: list[tuple[bytes | None, bytes]] = []
        self.must_save, self.done, self.dropped = True, False, 0
        self.result: dict[str, Any] | None = None
        self.bad_input: InputError | None = None
        self.blocked: Blocked | None = None
        self._pacer: Pacer | None = None
        self._topologies: dict[str, bytes] = {}
        self._answers: dict[str, Answer] = {}
        self._fit: Fit | None = None
        self._unparted: set[str] = set()
        self._began_at = self._next_beat = self._moved_at = now
        self._furthest = (0, 0)
        self._give_up_at = math.inf
        self._welcome = encode(wire.Welcome(run=self.record.run, rules=rules_for_agents(course.settings)))
        if self.record.ending and self.record.ending.outcome in _RESUMABLE:
            self.record.ending = None
        if self.record.layout is not None:
            self._resume()

    def _resume(self) -> None:
        """Take up the epoch where it was. The agents have waited, and still hold their latest reports."""
        record, progress = self.record, self.record.progress
        record.note("resumed", "coordinator", "from its checkpoint")
        unchanged = progress.task == "iterate" and progress.last == self.course.last_round(progress.first)
        if (
            unchanged
            and not progress.outdated
            and not record.ending
            and isinstance(mesh := self.course.roster.mesh(), Mesh)
        ):
            self._lay_out(mesh)
        else:  # an ending is judged anew, since the estimates that it was about may be gone
            progress.outdated, record.ending = True, None

    @property
    def phase(self) -> Phase:
        record = self.record
        if self.result is not None or record.ending is not None:
            return "closing" if self.result is None else "ended"
        if record.layout is None or record.progress.outdated:
            return "gathering"
        return "holding" if self.blocked else "preparing" if record.progress.step is None else "running"

    @property
    def deadline(self) -> float:
        return min(self._next_beat, self._give_up_at, self._pacer.deadline if self._pacer else math.inf)

    def status(self, now: float) -> wire.Status:
        return status_of(
            self.course, self.attendance, self.phase, self.blocked, self.dropped, now - self._moved_at, now
        )

    def _tell(self, route: bytes | None, message: wire.Message) -> None:
        self.outbox.append((route, encode(message)))

    def _refuse(self, route: bytes, agent: str, code: Literal[2, 4], reason: str) -> None:
        self.record.note("refused", agent, reason)
        self._tell(route, wire.Refusal(run=self.record.run, code=code, reason=reason))

    # What comes in

    def receive(self, frame: bytes | memoryview, origin: Origin, now: float) -> None:
        try:
            message = decode(frame)
            if isinstance(message, wire.Inquiry):
                self._tell(origin.route, self.status(now))
            elif isinstance(message, wire.AgentMessage):
                self._from_process(message, origin, now)
            else:
                raise ProtocolError("the message is not for a coordinator")
        except ProtocolError:
            self.dropped += 1

    def _from_process(self, message: wire.AgentMessage, origin: Origin, now: float) -> None:
        agent, seat = message.sender, self.record.seats.get(message.sender)
        asking = isinstance(message, wire.Join) or (isinstance(message, wire.Heartbeat) and not message.busy)
        if origin.key is not None and origin.agent != agent:
            owner = "the coordinator" if origin.agent is None else f"agent {origin.agent}"
            refusal = f"its key belongs to {owner}, and a key is bound to one id; use the keys of agent {agent}"
        elif message.run not in (None, self.record.run):
            refusal = "it belongs to an earlier run; start the agent anew to join this one"
        else:
            if self.result is not None:
                self._see_off(message, origin.route)
            elif isinstance(message, wire.Join):
                self._admit(message, origin, now)
            elif seat is not None and seat.incarnation == message.incarnation:
                self._from_member(message, origin.route, now)
            elif asking:
                self.outbox.append((origin.route, self._welcome))
            elif isinstance(message, wire.Leave) and seat is None and agent in self.course.roster:
                self.record.note("left", agent, message.reason)
            return
        self.dropped += 1
        if asking:
            self._refuse(origin.route, agent, 4, refusal)

    def _admit(self, join: wire.Join, origin: Origin, now: float) -> None:
        if self.attendance.is_taken(join, now):
            holder = self.attendance.presences[join.sender]
            holder.rival = (join.incarnation, origin.route)
            self._tell(holder.route, wire.Challenge(run=self.record.run, rival=join.incarnation))
            return
        try:
            self.attendance.seat(join, origin.key, origin.route, now)
        except InputError as error:
            self._refuse(origin.route, join.sender, 2, str(error))

    def _from_member(self, message: wire.AgentMessage, route: bytes, now: float) -> None:
        agent, record, pacer = message.sender, self.record, self._pacer
        if isinstance(message, wire.Leave):
            self.attendance.lose(agent, message.reason, "left")
            return
        busy = isinstance(message, wire.Heartbeat) and message.busy
        self.attendance.hear(agent, route, busy, now)
        if busy:
            self._moved_at = now
        elif isinstance(message, wire.Heartbeat):
            self._take_heartbeat(message, route, now)
        elif getattr(message, "epoch", None) != record.epoch or record.progress.outdated:
            return
        elif isinstance(message, wire.Final):
            self._take_final(message)
        elif pacer and isinstance(message, wire.Profile) and pacer.take_profile(message):
            self.must_save = True
            self._take_turn("go on", now)
        elif pacer and isinstance(message, wire.Report) and (turn := pacer.take_report(message)):
            self._take_turn(turn, now)

    def _take_heartbeat(self, heartbeat: wire.Heartbeat, route: bytes, now: float) -> None:
        agent, record, presence = heartbeat.sender, self.record, self.attendance.presences[heartbeat.sender]
        presence.heartbeat = heartbeat
        if presence.rival and heartbeat.rival == presence.rival[0]:
            taken = f"the id {agent} is already in use by a live process at {record.seats[agent].address}"
            self._refuse(presence.rival[1], agent, 2, f"{taken}; give each agent its own --id")
            presence.rival = None
        if heartbeat.epoch == record.epoch and record.layout is not None:
            self.attendance.check_links(agent, now)
            if (heartbeat.epoch, heartbeat.round) > self._furthest:
                self._furthest, self._moved_at = (heartbeat.epoch, heartbeat.round), now
        if not record.progress.outdated and agent in self._topologies:
            if heartbeat.epoch != record.epoch:
                self.outbox.append((route, self._topologies[agent]))
            elif self._pacer and heartbeat.overflowed:
                self._take_turn(self.course.diverge(), now)
            elif self._pacer and self._pacer.take_heartbeat(heartbeat):
                self._tell(route, wire.Remind(run=record.run, epoch=record.epoch, judged=record.round))
            if record.ending and agent not in self._answers:
                self._tell(route, wire.Collect(run=record.run, epoch=record.epoch, round=record.round))
        self._tell(route, self._tick())

    def _take_final(self, final: wire.Final) -> None:
        record, agent = self.record, final.sender
        if record.ending is None or agent in self.course.roster.missing():
            return
        x = None if final.x is None else unpack_vector(final.x, self.course.layout.dim)
        y = None if final.primal is None else unpack_vector(final.primal, record.holdings[agent].columns)
        self._answers[agent], self._fit = Answer(x, y), final.fit
        if record.progress.task == "close":
            record.progress.setup_rounds = final.setup_rounds

    def _see_off(self, message: wire.AgentMessage, route: bytes) -> None:
        seat = self.record.seats.get(message.sender)
        if isinstance(message, wire.Leave) and seat is not None and seat.incarnation == message.incarnation:
            self._unparted.discard(message.sender)
        elif isinstance(message, wire.Heartbeat) and message.run is not None:
            self._send_stop(route)

    # What the clock brings

    def advance(self, now: float) -> None:
        """Do what is due. The driver calls this after every batch of frames, and at the deadline."""
        if now >= self._next_beat:
            self._beat(now)
        if self.result is not None:
            self.done = now >= self._give_up_at or not self._unparted
            return
        if self.record.layout is None:
            self._try_to_start(now)
        if self.record.layout is not None and self.record.progress.outdated:
            self._replan(now)
        if self._pacer and not self.record.progress.outdated and self._pacer.advance(now):
            self._tell(None, self._tick())
        if self.record.ending is not None and self.result is None:
            awaited = self._topologies.keys() - self.course.roster.missing().keys()
            if now >= self._give_up_at or awaited <= self._answers.keys():
                self._finish(now)

    def _beat(self, now: float) -> None:
        faults = self._faults
        if (late_s := now - self._next_beat) > faults.heartbeat_s:  # it was frozen, so the silence is its own
            self.attendance.excuse(late_s, now)
            self._moved_at = min(self._moved_at + late_s, now)
        self._next_beat = now + faults.heartbeat_s
        if self.result is not None:
            self._send_stop(None)
            return
        self.attendance.call_roll(now)
        self._tell(None, self._tick())
        still_s, rounds = now - self._moved_at, self.course.settings.rounds
        # A loss must have time to be noticed, and a paced round time to come.
        allowed_s = faults.patience + (
            0 if self.phase in ("gathering", "holding") else 3 * faults.timeout + 2 * rounds.period
        )
        if still_s > allowed_s and self._give_up_at == math.inf:
            why = explain(self.course, self.attendance, self.phase, self.blocked, still_s, now)
            outcome = self.blocked.ending.outcome if self.blocked else "failed"
            self.cut_short(outcome, f"gave up after {faults.patience:g} s (faults.patience): {why}", now)

    def _tick(self) -> wire.Tick:
        record = self.record
        return self._pacer.tick() if self._pacer else wire.Tick(run=record.run, epoch=record.epoch, limit=0, judged=0)

    def _try_to_start(self, now: float) -> None:
        if self.record.ending is None and self.attendance.is_complete():
            try:
                self.course.settle({agent: self.record.holdings[agent] for agent in self.course.roster.ids})
                self._began_at = now
            except InputError as error:
                self.bad_input = error
                self.cut_short("failed", str(error), now)

    # Epochs and endings

    def _take_turn(self, turn: Turn, now: float) -> None:
        self._moved_at = now
        if turn == "go on":
            self._tell(None, self._tick())
        elif turn == "new epoch":
            self._pacer, self.record.progress.outdated = None, True
        else:
            mesh, self._pacer = self._pacer.mesh if self._pacer else None, None
            if self.course.wants_closing():
                self._open("close", mesh, now)
            self._collect()

    def _replan(self, now: float) -> None:
        record = self.record
        if record.ending is not None:
            self._replan_ending(now)
        if record.ending is not None or self.attendance.is_regathering(now):
            return
        mesh = self.course.next_mesh()
        if isinstance(mesh, Mesh):
            self.blocked = None
            self._open("iterate", mesh, now)
            return
        if self.blocked is None or self.blocked.ending != mesh.ending:
            record.note("waiting" if mesh.may_heal else "ending", "network", mesh.ending.message)
        waiting_since = self._moved_at if self.blocked else now
        self.blocked = mesh
        self._open("hold", None, waiting_since)
        if not mesh.may_heal:
            self.cut_short(mesh.ending.outcome, mesh.ending.message, now)

    def _replan_ending(self, now: float) -> None:
        """The membership has changed while the estimates were being collected."""
        record = self.record
        assert record.ending is not None
        if self._give_up_at == math.inf and (record.ending.outcome == "converged" or record.progress.task == "close"):
            # The answer must be that of the agents who are there, so the verdict is made anew.
            record.ending, self._answers = None, {}
        else:
            record.progress.outdated = False
            self._give_up_at = min(self._give_up_at, now + self._faults.timeout)

    def _open(self, task: wire.Task, mesh: Mesh | None, now: float) -> None:
        self.course.open_epoch(task)
        self._lay_out(mesh)
        self.must_save, self._moved_at = True, now
        routes = ((self.attendance.presences[agent].route, frame) for agent, frame in self._topologies.items())
        self.outbox += [(route, frame) for route, frame in routes if route is not None]

    def _lay_out(self, mesh: Mesh | None) -> None:
        parts = topologies(self.course, mesh, self.attendance.present())
        self._topologies = {agent: encode(topology) for agent, topology in parts.items()}
        self._pacer = Pacer(self.course, mesh) if mesh and self.record.progress.task == "iterate" else None

    def _collect(self) -> None:
        record = self.record
        for agent in self._topologies.keys() & self.attendance.presences.keys():
            if (route := self.attendance.presences[agent].route) is not None:
                self._tell(route, wire.Collect(run=record.run, epoch=record.epoch, round=record.round))

    def cut_short(self, outcome: wire.Outcome, message: str, now: float) -> None:
        """End the run with whatever estimates come at once. A stopped run's agents wait for it to resume."""
        self._give_up_at = min(self._give_up_at, now + HASTY_COLLECT_S)
        if self.result is None:
            self.course.end(outcome, message)
            self._pacer = None
            self._collect()

    def _finish(self, now: float) -> None:
        record = self.record
        assert record.ending is not None
        unanswered = [
            agent
            for agent in self._topologies
            if agent not in self._answers and agent not in self.course.roster.missing()
        ]
        if unanswered:
            record.warn("estimates", f"No estimate came from agent {listed(unanswered)}.")
        record.note("ended", record.ending.outcome, record.ending.message)
        answers = {agent: self._answers[agent] for agent in self.course.roster.ids if agent in self._answers}
        self.result = result_of(self.course, answers, self._fit, now - self._began_at)
        self._unparted = set() if record.ending.outcome == "stopped" else set(self.attendance.present())
        self._give_up_at, self.must_save, self.done = now + FAREWELL_S, True, not self._unparted
        self._send_stop(None)
        for presence in self.attendance.presences.values():
            if presence.route is not None:
                self._send_stop(presence.route)

    def _send_stop(self, route: bytes | None) -> None:
        ending = self.record.ending
        if ending is not None and ending.outcome != "stopped":
            code: Any = 2 if self.bad_input else wire.EXIT_CODES[ending.outcome]
            self._tell(route, wire.Stop(run=self.record.run, outcome=ending.outcome, code=code, reason=ending.message))


def rules_for_agents(settings: Rules) -> Rules:
    """Without this machine's paths, and without the other agents' starts."""
    sections = {name: getattr(settings, name) for name in Rules.model_fields}
    sections["problem"] = settings.problem.model_copy(update={"data": None, "objective": None})
    sections["method"] = settings.method.model_copy(update={"start": "zeros"})
    return Rules(**sections)
