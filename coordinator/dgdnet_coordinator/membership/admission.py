"""Checks that a sender's key is bound to its id, and welcomes, admits or refuses each process."""

from typing import Literal, NamedTuple

from dgdnet_coordinator.membership.failure_detector import FailureDetector
from dgdnet_coordinator.membership.members import Membership
from dgdnet_coordinator.outbox import CoordinatorOutbox
from dgdnet_protocol import messages as wire
from dgdnet_protocol.codec import encode
from dgdnet_protocol.errors import InputError, ProtocolError
from dgdnet_protocol.run_state import Registration
from dgdnet_protocol.settings import AgentSettings


class Origin(NamedTuple):
    """Where a frame came from. In a run with keys: its key, and the id that the key is bound to, if any."""

    route: bytes
    key: str | None = None
    agent: str | None = None


def settings_for_agents(settings: AgentSettings) -> AgentSettings:
    """Without this machine's paths, and without the other agents' starts."""
    sections = {name: getattr(settings, name) for name in AgentSettings.model_fields}
    sections["problem"] = settings.problem.model_copy(update={"data": None, "objective": None})
    sections["method"] = settings.method.model_copy(update={"start": "zeros"})
    return AgentSettings(**sections)


def _awaits_answer(message: wire.AgentMessage) -> bool:
    return isinstance(message, wire.Join) or (isinstance(message, wire.Heartbeat) and not message.busy)


class Admission:
    def __init__(self, membership: Membership, detector: FailureDetector, outbox: CoordinatorOutbox) -> None:
        self._membership, self._state, self._detector, self._outbox = membership, membership.state, detector, outbox
        self._welcome = encode(wire.Welcome(run=self._state.run, rules=settings_for_agents(membership.settings)))
        self._duplicates: dict[str, tuple[str, bytes]] = {}  # by id, the incarnation and route of a second process

    def verify_sender(self, message: wire.AgentMessage, origin: Origin) -> None:
        """Raise unless the message is of this run, and from the id that its key is bound to."""
        if origin.key is not None and origin.agent != message.sender:
            owner = "the coordinator" if origin.agent is None else f"agent {origin.agent}"
            reason = f"its key belongs to {owner}, and a key is bound to one id; use agent {message.sender}'s keys"
        elif message.run not in (None, self._state.run):
            reason = "it belongs to an earlier run; start the agent anew to join this one"
        else:
            return
        if _awaits_answer(message):
            self._refuse(origin.route, message.sender, 4, reason)
        raise ProtocolError(reason)

    def is_admitted(self, message: wire.AgentMessage) -> bool:
        registration = self._state.seats.get(message.sender)
        return registration is not None and registration.incarnation == message.incarnation

    def answer(self, message: wire.AgentMessage, origin: Origin, now: float) -> None:
        """Answer a join, or any message from a process that is not admitted."""
        agent = message.sender
        if isinstance(message, wire.Join):
            self._admit(message, origin, now)
        elif _awaits_answer(message):
            self._outbox.send(origin.route, self._welcome)
        elif isinstance(message, wire.Leave) and agent in self._membership and agent not in self._state.seats:
            self._state.note("left", agent, message.reason)

    def _admit(self, join: wire.Join, origin: Origin, now: float) -> None:
        agent = join.sender
        # A restarted agent looks like a second one. If the first answers a challenge, it was not restarted.
        if not self.is_admitted(join) and self._detector.is_alive(agent, now):
            self._duplicates[agent] = (join.incarnation, origin.route)
            challenge = wire.Challenge(run=self._state.run, rival=join.incarnation)
            self._outbox.send(self._detector.route_to(agent), challenge)
            return
        self._duplicates.pop(agent, None)
        registration = Registration(incarnation=join.incarnation, address=join.address, key=origin.key)
        if self._state.seats.get(agent) == registration:
            return
        try:
            self._membership.register(join, registration)
        except InputError as error:
            self._refuse(origin.route, agent, 2, str(error))
        else:
            self._detector.add(agent, origin.route, now)

    def refuse_duplicate(self, heartbeat: wire.Heartbeat) -> None:
        """If this heartbeat answers a challenge, the second process with its id is refused."""
        agent = heartbeat.sender
        if agent in self._duplicates and self._duplicates[agent][0] == heartbeat.rival:
            taken = f"the id {agent} is already in use by a live process at {self._state.seats[agent].address}"
            self._refuse(self._duplicates.pop(agent)[1], agent, 2, f"{taken}; give each agent its own --id")

    def _refuse(self, route: bytes, agent: str, code: Literal[2, 4], reason: str) -> None:
        self._state.note("refused", agent, reason)
        self._outbox.send(route, wire.Refusal(run=self._state.run, code=code, reason=reason))
