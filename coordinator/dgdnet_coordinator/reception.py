"""The coordinator's front door: it welcomes, seats or refuses each process that speaks to it."""

from typing import Literal, NamedTuple

from dgdnet_coordinator.attendance import Attendance
from dgdnet_coordinator.course import Course
from dgdnet_coordinator.outbox import CoordinatorOutbox
from dgdnet_protocol import messages as wire
from dgdnet_protocol.codec import encode
from dgdnet_protocol.errors import InputError, ProtocolError
from dgdnet_protocol.settings import AgentSettings


class Origin(NamedTuple):
    """Where a frame came from. In a run with keys: its key, and the id that the key is bound to, if any."""

    route: bytes
    key: str | None = None
    agent: str | None = None


def rules_for_agents(settings: AgentSettings) -> AgentSettings:
    """Without this machine's paths, and without the other agents' starts."""
    sections = {name: getattr(settings, name) for name in AgentSettings.model_fields}
    sections["problem"] = settings.problem.model_copy(update={"data": None, "objective": None})
    sections["method"] = settings.method.model_copy(update={"start": "zeros"})
    return AgentSettings(**sections)


def _awaits_answer(message: wire.AgentMessage) -> bool:
    return isinstance(message, wire.Join) or (isinstance(message, wire.Heartbeat) and not message.busy)


class Reception:
    def __init__(self, course: Course, attendance: Attendance, outbox: CoordinatorOutbox) -> None:
        self._roster, self._record, self._attendance, self._outbox = course.roster, course.record, attendance, outbox
        self._welcome = encode(wire.Welcome(run=course.record.run, rules=rules_for_agents(course.settings)))
        self._rivals: dict[str, tuple[str, bytes]] = {}  # by id, the incarnation and route of a second claimant

    def vet(self, message: wire.AgentMessage, origin: Origin) -> None:
        """Raise unless the message is of this run, and from the id that its key is bound to."""
        if origin.key is not None and origin.agent != message.sender:
            owner = "the coordinator" if origin.agent is None else f"agent {origin.agent}"
            reason = f"its key belongs to {owner}, and a key is bound to one id; use agent {message.sender}'s keys"
        elif message.run not in (None, self._record.run):
            reason = "it belongs to an earlier run; start the agent anew to join this one"
        else:
            return
        if _awaits_answer(message):
            self._refuse(origin.route, message.sender, 4, reason)
        raise ProtocolError(reason)

    def is_seated(self, message: wire.AgentMessage) -> bool:
        seat = self._record.seats.get(message.sender)
        return seat is not None and seat.incarnation == message.incarnation

    def greet(self, message: wire.AgentMessage, origin: Origin, now: float) -> None:
        """Answer a join, or any message from a process that holds no seat."""
        agent = message.sender
        if isinstance(message, wire.Join):
            self._admit(message, origin, now)
        elif _awaits_answer(message):
            self._outbox.tell(origin.route, self._welcome)
        elif isinstance(message, wire.Leave) and agent in self._roster and agent not in self._record.seats:
            self._record.note("left", agent, message.reason)

    def _admit(self, join: wire.Join, origin: Origin, now: float) -> None:
        # A restarted agent looks like a second one. If the first answers a challenge, it was not restarted.
        if self._attendance.is_taken(join, now):
            self._rivals[join.sender] = (join.incarnation, origin.route)
            challenge = wire.Challenge(run=self._record.run, rival=join.incarnation)
            self._outbox.tell(self._attendance.presences[join.sender].route, challenge)
            return
        self._rivals.pop(join.sender, None)
        try:
            self._attendance.seat(join, origin.key, origin.route, now)
        except InputError as error:
            self._refuse(origin.route, join.sender, 2, str(error))

    def settle_rivalry(self, heartbeat: wire.Heartbeat) -> None:
        agent = heartbeat.sender
        if agent in self._rivals and self._rivals[agent][0] == heartbeat.rival:
            taken = f"the id {agent} is already in use by a live process at {self._record.seats[agent].address}"
            self._refuse(self._rivals.pop(agent)[1], agent, 2, f"{taken}; give each agent its own --id")

    def _refuse(self, route: bytes, agent: str, code: Literal[2, 4], reason: str) -> None:
        self._record.note("refused", agent, reason)
        self._outbox.tell(route, wire.Refusal(run=self._record.run, code=code, reason=reason))
