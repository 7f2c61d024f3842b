"""Who is there: which process holds each id, who has fallen silent, and which links are dead."""

import math
from dataclasses import dataclass

from dgdnet_coordinator.course import Course
from dgdnet_data.schema import mismatch
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.ids import check_id
from dgdnet_protocol.limits import MAX_AGENTS
from dgdnet_protocol.messages import Heartbeat, Join
from dgdnet_protocol.run_state import Registration

# Missing this many heartbeats makes an agent unsteady, and lets a rival have its id.
MISSED_BEATS = 3


@dataclass
class Presence:
    """What is known of a seated process since this coordinator started."""

    heard_at: float
    steady_since: float
    route: bytes | None = None
    busy_since: float | None = None
    heartbeat: Heartbeat | None = None


class Attendance:
    """Every change to who takes part marks the course's epoch as outdated."""

    def __init__(self, course: Course, now: float) -> None:
        self._course, self._record, self._faults = course, course.record, course.settings.faults
        if self._record.layout is None:
            self._record.seats, self._record.holdings, self._record.newcomers = {}, {}, {}
        self.presences = {agent: Presence(now, now) for agent in self._record.seats}
        self._unsteady_s = MISSED_BEATS * self._faults.heartbeat_s
        # When a whole cluster comes back, the first agents must not finish without the rest.
        self._regather_until = math.inf if self._record.layout is not None else -math.inf

    def present(self) -> list[str]:
        return [agent for agent in self._record.seats if agent not in self._record.absent]

    def is_complete(self) -> bool:
        everyone = len(self._course.roster.graph) + len(self._record.newcomers)
        return (
            len(self.presences) == everyone
            and not self._record.absent
            and all(each.route is not None for each in self.presences.values())
        )

    def is_regathering(self, now: float) -> bool:
        if now < self._regather_until and self.is_complete():
            self._regather_until = -math.inf
        return now < self._regather_until

    def _arrive(self, now: float) -> None:
        self._record.progress.outdated = True
        if now < self._regather_until:
            self._regather_until = now + self._faults.timeout

    def is_taken(self, join: Join, now: float) -> bool:
        """Whether another process holds the id, and may well be alive."""
        seat, presence = self._record.seats.get(join.sender), self.presences.get(join.sender)
        if seat is None or presence is None or seat.incarnation == join.incarnation:
            return False
        return presence.route is not None and now - presence.heard_at < self._unsteady_s

    def seat(self, join: Join, key: str | None, route: bytes, now: float) -> None:
        """Let the process hold its id, or raise why it cannot."""
        record, agent, seat = (
            self._record,
            join.sender,
            Registration(incarnation=join.incarnation, address=join.address, key=key),
        )
        if record.seats.get(agent) == seat:
            return
        if record.layout is not None and (why := mismatch(join.holding, record.layout)):
            raise InputError(f"agent {agent} does not fit the run: {why}")
        if agent not in self._course.roster:
            if len(self._course.roster.ids) >= MAX_AGENTS:
                raise InputError(f"the run is at its limit of {MAX_AGENTS:,} agents")
            record.newcomers[agent] = self._course.roster.links_for(check_id(agent), join.neighbours)
            record.note(
                "joined", agent, f"a newcomer at {join.address}, linked to {', '.join(record.newcomers[agent])}"
            )
        else:
            record.note("joined" if record.layout is None else "returned", agent, f"at {join.address}")
        record.seats[agent], record.holdings[agent] = seat, join.holding
        record.following |= join.following
        record.absent.pop(agent, None)
        record.dead_links = [link for link in record.dead_links if agent not in link]
        self.presences[agent] = Presence(now, now, route)
        self._arrive(now)

    def hear(self, agent: str, route: bytes, busy: bool, now: float) -> None:
        presence = self.presences[agent]
        if busy or now - presence.heard_at > self._unsteady_s:
            presence.steady_since = now
        if busy:  # this comes from another socket, which takes no answers
            presence.busy_since = presence.busy_since or now
            if now - presence.busy_since <= self._faults.patience:
                presence.heard_at = now
            return
        if presence.route is None and now < self._regather_until:
            self._regather_until = now + self._faults.timeout
        presence.heard_at, presence.route, presence.busy_since = now, route, None
        if self._record.absent.pop(agent, None) is not None:
            self._record.note("returned", agent, "it is heard again")
            self._arrive(now)

    def lose(self, agent: str, reason: str, kind: str = "lost") -> None:
        record = self._record
        if record.layout is None:  # before the start, its place is simply open again
            del record.holdings[agent]
            record.newcomers.pop(agent, None)
            record.note(kind, agent, reason)
        else:
            self._course.lose(agent, reason, kind)
            record.progress.outdated = True
        if record.layout is None or kind == "left":
            del record.seats[agent], self.presences[agent]
        if record.layout is not None and not self.present() and self._faults.on_loss != "stop":
            self._regather_until = math.inf

    def excuse(self, gap_s: float, now: float) -> None:
        """The coordinator itself was not listening for this long."""
        for presence in self.presences.values():
            presence.heard_at, presence.steady_since = min(presence.heard_at + gap_s, now), now

    def call_roll(self, now: float) -> None:
        faults = self._faults
        for agent in self.present():
            presence = self.presences[agent]
            if now - presence.heard_at > faults.timeout:
                stuck = presence.busy_since is not None and now - presence.busy_since > faults.patience
                why = (
                    f"one computation has taken over {faults.patience:g} s"
                    if stuck
                    else f"silent for {faults.timeout:g} s"
                )
                self.lose(agent, why)

    def check_links(self, agent: str, now: float) -> None:
        """Drop the links on which a steady agent hears nothing from another, and take back those that carry again."""
        record, heartbeat = self._record, self.presences[agent].heartbeat
        assert heartbeat is not None
        for other in heartbeat.silent:
            link = sorted((agent, other))
            if link not in record.dead_links and self._is_steady(agent, now) and self._is_steady(other, now):
                record.dead_links.append(link)
                causes = [self._trouble(a, b) for a, b in ((other, agent), (agent, other))]
                silence = f"agent {agent} has heard nothing from agent {other} for {self._faults.timeout:g} s"
                record.note("link down", " – ".join(link), "; ".join([silence, *filter(None, causes)]))
                record.progress.outdated = True
        for link in [each for each in record.dead_links if agent in each]:
            if not record.progress.outdated and self._hears(*link) and self._hears(*reversed(link)):
                record.dead_links.remove(link)
                record.note("link up", " – ".join(link), "both ends hear each other again")
                record.progress.outdated = True

    def _is_steady(self, agent: str, now: float) -> bool:
        presence = self.presences.get(agent)
        if presence is None or agent in self._record.absent:
            return False
        return now - presence.heard_at < self._unsteady_s and now - presence.steady_since >= self._faults.timeout

    def _hears(self, agent: str, other: str) -> bool:
        heartbeat = self.presences[agent].heartbeat
        return heartbeat is not None and heartbeat.epoch == self._record.epoch and other not in heartbeat.silent

    def _trouble(self, agent: str, other: str) -> str | None:
        heartbeat = self.presences[agent].heartbeat
        return heartbeat.troubles.get(other) if heartbeat else None

    def troubles(self) -> list[str]:
        """Why present agents cannot reach each other, in their own words."""
        present = self.present()
        beats = [beat for agent in present if (beat := self.presences[agent].heartbeat)]
        return [text for beat in beats for other, text in beat.troubles.items() if other not in self._record.absent]
