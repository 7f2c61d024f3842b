"""Judges heartbeats: which agents have timed out or returned, and which links are down."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from dgdnet_coordinator.membership.members import Departure, Membership
from dgdnet_protocol.messages import AgentMessage, Heartbeat

# After missing this many heartbeats an agent is suspected, and another process may have its id.
MISSED_HEARTBEATS = 3


@dataclass
class Liveness:
    """What has been heard of an admitted process since this coordinator started."""

    heard_at: float
    steady_since: float
    route: bytes | None = None
    busy_since: float | None = None
    heartbeat: Heartbeat | None = None


class FailureDetector:
    """`on_change` is called whenever the agents or the links that take part have changed."""

    def __init__(self, membership: Membership, now: float, on_change: Callable[[], None]) -> None:
        self._membership, self._state, self._on_change = membership, membership.state, on_change
        self._faults = membership.settings.faults
        self.liveness = {agent: Liveness(now, now) for agent in self._state.seats}
        self.suspect_after_s = MISSED_HEARTBEATS * self._faults.heartbeat_s
        # When a whole cluster comes back, the first agents must not finish without the rest.
        self._rejoins_until = math.inf if self._state.has_started else -math.inf
        self._last_arrival = now
        self._noted_causes: dict[tuple[str, str], str] = {}  # by the agent that cannot reach another, and that one

    def route_to(self, agent: str) -> bytes | None:
        """None for an agent that has not been heard since this coordinator started."""
        liveness = self.liveness.get(agent)
        return liveness.route if liveness else None

    def is_alive(self, agent: str, now: float) -> bool:
        """Whether the process that holds the id has been heard, and is not suspected."""
        return self.route_to(agent) is not None and now - self.liveness[agent].heard_at < self.suspect_after_s

    def has_heard_everyone(self) -> bool:
        if len(self.liveness) != len(self._membership) or self._state.absent:
            return False
        return all(each.route is not None for each in self.liveness.values())

    def has_gathered(self, now: float) -> bool:
        """Whether all have come, or enough of them and for a while no more."""
        least = self._membership.settings.min_agents
        has_enough = 0 < least <= len(self.liveness) and now - self._last_arrival >= self._faults.timeout
        return has_enough or self.has_heard_everyone()

    def heartbeats(self) -> dict[str, Heartbeat]:
        """The latest of each present agent that has sent one."""
        return {agent: each for agent in self._membership.present() if (each := self.liveness[agent].heartbeat)}

    def is_waiting_for_rejoins(self, now: float) -> bool:
        if self._membership.settings.is_service:
            return False
        if now < self._rejoins_until and self.has_heard_everyone():
            self._rejoins_until = -math.inf
        return now < self._rejoins_until

    def _extend_wait_for_rejoins(self, now: float) -> None:
        if now < self._rejoins_until:
            self._rejoins_until = now + self._faults.timeout

    # Agents

    def add(self, agent: str, route: bytes, now: float) -> None:
        """Watch a process that has just been admitted."""
        self.liveness[agent], self._last_arrival = Liveness(now, now, route), now
        self._extend_wait_for_rejoins(now)
        self._on_change()

    def remove(self, agent: str, reason: str, kind: Departure = "lost") -> None:
        """A lost agent keeps its registration, so that it can be heard again."""
        membership = self._membership
        if not self._state.has_started:  # its place is simply open again
            self._state.note(kind, agent, reason)
            membership.unregister(agent)
            del self.liveness[agent]
            return
        membership.mark_absent(agent, reason, kind)
        if kind != "lost":
            membership.unregister(agent)
            del self.liveness[agent]
        if not membership.present() and self._faults.on_loss != "stop":
            self._rejoins_until = math.inf
        self._on_change()

    def record_message(self, message: AgentMessage, route: bytes, now: float) -> None:
        """Every message of an admitted process is a sign of life."""
        agent, liveness = message.sender, self.liveness[message.sender]
        if isinstance(message, Heartbeat) and message.busy:  # it comes from another socket, which takes no answers
            liveness.steady_since, liveness.busy_since = now, liveness.busy_since or now
            if not self._is_stuck(liveness, now):
                liveness.heard_at = now
            return
        if now - liveness.heard_at > self.suspect_after_s:
            liveness.steady_since = now
        if liveness.route is None:
            self._extend_wait_for_rejoins(now)
        liveness.heard_at, liveness.route, liveness.busy_since = now, route, None
        if isinstance(message, Heartbeat):
            liveness.heartbeat = message
        if self._state.absent.pop(agent, None) is not None:
            self._state.note("returned", agent, "it is heard again")
            self._extend_wait_for_rejoins(now)
            self._on_change()

    def discount_pause(self, pause_s: float, now: float) -> None:
        """The coordinator itself was not listening for this long."""
        for liveness in self.liveness.values():
            liveness.heard_at, liveness.steady_since = min(liveness.heard_at + pause_s, now), now

    def check_timeouts(self, now: float) -> None:
        faults = self._faults
        for agent in self._membership.present():
            liveness = self.liveness[agent]
            if now - liveness.heard_at <= faults.timeout:
                continue
            if self._is_stuck(liveness, now):
                self.remove(agent, f"one computation has taken over {faults.patience:g} s")
            else:
                self.remove(agent, f"silent for {faults.timeout:g} s")

    def _is_stuck(self, liveness: Liveness, now: float) -> bool:
        return liveness.busy_since is not None and now - liveness.busy_since > self._faults.patience

    # Links

    def check_links(self, heartbeat: Heartbeat, now: float) -> None:
        """Drop the links on which a steady agent hears nothing from another, and take back one that carries again."""
        state, agent = self._state, heartbeat.sender
        for other in heartbeat.silent:
            link = sorted((agent, other))
            if link not in state.dead_links and self._is_steady(agent, now) and self._is_steady(other, now):
                state.dead_links.append(link)
                self._noted_causes.pop((other, agent), None)
                self._noted_causes.pop((agent, other), None)
                causes = [self._new_cause(other, agent), self._new_cause(agent, other)]
                silence = f"agent {agent} has heard nothing from agent {other} for {self._faults.timeout:g} s"
                state.note("link down", " – ".join(link), "; ".join([silence, *filter(None, causes)]))
                self._on_change()
        for link in [each for each in state.dead_links if agent in each]:
            # An agent probes a link only once it suspects it, so the cause may be known later than the silence.
            if cause := self._new_cause(agent, link[1] if link[0] == agent else link[0]):
                state.note("still down", " – ".join(link), cause)
            if not state.progress.outdated and self._hears(*link) and self._hears(*reversed(link)):
                state.dead_links.remove(link)
                state.note("link up", " – ".join(link), "both ends hear each other again")
                self._on_change()

    def _is_steady(self, agent: str, now: float) -> bool:
        """Whether the agent has been up for so long that silence on a link must be the link's fault."""
        liveness = self.liveness.get(agent)
        if liveness is None or agent in self._state.absent:
            return False
        return now - liveness.heard_at < self.suspect_after_s and now - liveness.steady_since >= self._faults.timeout

    def _hears(self, agent: str, other: str) -> bool:
        heartbeat = self.liveness[agent].heartbeat
        return heartbeat is not None and heartbeat.epoch == self._state.epoch and other not in heartbeat.silent

    def _new_cause(self, agent: str, other: str) -> str | None:
        """Why the agent cannot reach the other, unless an event has said so already."""
        heartbeat = self.liveness[agent].heartbeat
        cause = heartbeat.troubles.get(other) if heartbeat else None
        if cause is None or cause == self._noted_causes.get((agent, other)):
            return None
        self._noted_causes[agent, other] = cause
        return cause

    def troubles(self) -> list[str]:
        """Why present agents cannot reach each other, in their own words."""
        heartbeats, absent = self.heartbeats().values(), self._state.absent
        return [text for each in heartbeats for other, text in each.troubles.items() if other not in absent]
