"""When a paced round is taken: by the agent's own clock, and in step with the neighbours that are there."""

import math
import statistics
from collections import deque

from dgdnet_agent.reliable_channel import ReliableChannel, Waiting
from dgdnet_protocol.settings import AgentSettings

MEASURED_ROUNDS = 25
# The longest few are left out, since they are waits for a set-up or for an agent that has failed.
OUTLYING_ROUNDS = 3
SLOWED = 1.25


class Pacer:
    """Going on without a late neighbour would use stale values and so cost rounds. Waiting for it costs only time.

    An agent whose neighbour is ahead does not wait for its own clock, so clocks that drift stay together.
    """

    def __init__(self, channel: ReliableChannel, settings: AgentSettings) -> None:
        self._channel, self.period_s = channel, settings.rounds.period
        self.lag = math.floor(settings.links.delay / self.period_s)  # in rounds
        can_tell_late_from_lost = "pacing" in channel.outbox.neighbour_features
        patient_s = settings.faults.heartbeat_s + 2 * settings.links.delay
        self._longest_wait_s = patient_s if can_tell_late_from_lost else self.period_s / 2
        self._due = self._taken_at = -math.inf
        self._given_up: dict[str, int] = {}  # by neighbour, its latest serial at the time
        self._durations_s: deque[float] = deque(maxlen=MEASURED_ROUNDS)

    @property
    def has_measured(self) -> bool:
        return len(self._durations_s) == MEASURED_ROUNDS

    @property
    def slowed_period_s(self) -> float | None:
        """What rounds have lately taken, if that is well over the period."""
        if not self.has_measured:
            return None
        mean_s = statistics.fmean(sorted(self._durations_s)[:-OUTLYING_ROUNDS])
        return mean_s if mean_s > SLOWED * self.period_s else None

    def wait(self, first_serial: int) -> Waiting[None]:
        """Until the present round can be taken. `first_serial` is that of the first round since a set-up exchange."""
        channel, outbox = self._channel, self._channel.outbox
        while outbox.now < (due := self._due_now()):
            channel.deadline = due
            yield
        if channel.serial - self.lag >= first_serial:
            yield from self._wait_for_neighbours(channel.serial - self.lag)
        channel.deadline, now = math.inf, outbox.now
        self._due = max(min(self._due, now) + self.period_s, now + self.period_s / 2)
        if self._taken_at > -math.inf:
            self._durations_s.append(now - self._taken_at)
        self._taken_at = now

    def _due_now(self) -> float:
        """An agent that is behind catches up at twice the pace."""
        channel = self._channel
        is_behind = max(channel.latest_serials.values(), default=-1) > channel.serial
        return min(self._due, self._taken_at + self.period_s / 2) if is_behind else self._due

    def _wait_for_neighbours(self, serial: int) -> Waiting[None]:
        """One that stays silent is not waited for again until it has been heard."""
        channel, outbox, latest = self._channel, self._channel.outbox, self._channel.latest_serials
        give_up_at, pause_s = outbox.now + self._longest_wait_s, min(self.period_s, self._longest_wait_s / 4)
        ask_at = outbox.now + pause_s
        while late := [each for each, sent in latest.items() if sent < serial and self._given_up.get(each) != sent]:
            if outbox.now >= give_up_at:
                self._given_up |= {each: latest[each] for each in late}
                return
            if outbox.now >= ask_at:
                channel.ask(late, serial)
                pause_s *= 2
                ask_at = outbox.now + pause_s
            channel.deadline = min(ask_at, give_up_at)
            yield
