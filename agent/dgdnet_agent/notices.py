"""What an agent has to tell the person who runs it, said seldom enough that its log stays small."""

import logging
import math
from collections import deque
from typing import NamedTuple

from dgdnet_agent.autonomy.operation import AutonomousOperation
from dgdnet_agent.pacing import Pacer
from dgdnet_data.objectives import Data
from dgdnet_data.tables.dataset import Dataset
from dgdnet_data.tables.table import quoted
from dgdnet_optim.control.warnings import period_warning
from dgdnet_protocol.settings import AgentSettings

# A topic is spoken of this many times in a row at most, and then once in each interval.
BURST, INTERVAL_S = 10, 600.0


class Notice(NamedTuple):
    topic: str
    level: int
    text: str


class Notices:
    """The driver logs what is in `pending`."""

    def __init__(self, agent: str) -> None:
        self._name = f"agent {agent}"
        self.pending: deque[Notice] = deque(maxlen=100)
        self._said: dict[str, object] = {}
        self._credit_used_until: dict[str, float] = {}

    def say(self, topic: str, state: object, text: str, now: float, level: int = logging.WARNING) -> None:
        """Say it if the topic's state has changed. Each begins as None."""
        used_until = max(self._credit_used_until.get(topic, -math.inf), now)
        if state != self._said.get(topic) and used_until - now < BURST * INTERVAL_S:
            self._said[topic], self._credit_used_until[topic] = state, used_until + INTERVAL_S
            self.pending.append(Notice(topic, level, text))

    def of_run(self, run: str, name: str | None, settings: AgentSettings, data: Data, now: float) -> None:
        problem, columns = settings.problem, data.names if isinstance(data, Dataset) else ()
        parts = [
            problem.kind + (f" of {quoted([problem.target])}" if problem.target else ""),
            *[f"on {quoted(columns, 12)}"] * bool(columns),
            *(
                f"with the {key} {quoted([column])}"
                for key in ("weight", "offset")
                if (column := getattr(problem, key))
            ),
        ]
        which, masks = f"{name} ({run})" if name else run, "masked" if settings.privacy.masked else "not masked"
        self.say("run", run, f"{self._name} joins the run {which}: {' '.join(parts)}; {masks}", now, logging.INFO)

    def of_notes(self, data: Data, now: float) -> None:
        if isinstance(data, Dataset):
            self.say(
                "notes",
                data.notes or None,
                f"{self._name}: {' '.join(data.notes) or 'no note is left'}",
                now,
                logging.INFO,
            )

    def of_data(self, trouble: str | None, now: float) -> None:
        self.say("data", trouble, f"{self._name}: {trouble or 'its rows are coming again'}", now)

    def of_pace(self, pacer: Pacer, now: float) -> None:
        if slowed_s := pacer.slowed_period_s:
            self.say("period", True, period_warning(self._name, pacer.period_s, slowed_s), now)
        elif pacer.has_measured:
            self.say("period", None, f"{self._name} keeps its period again", now)

    def of_autonomy(self, autonomy: AutonomousOperation, now: float) -> None:
        if autonomy.has_coordinator:
            self.say("coordinator", None, f"{self._name} hears the coordinator again", now, logging.INFO)
        elif autonomy.terms.rules.continues_without_coordinator:
            self.say("coordinator", "away", f"{self._name} goes on without the coordinator", now)
        if autonomy.agents and not autonomy.is_forming:
            ending, why = autonomy.ending, autonomy.why_holding()
            doing = f"{ending.outcome}: {ending.message}" if ending else f"holding: {why}" if why else "running"
            text = f"{self._name} is in an epoch of {autonomy.agents:,}, {doing}"
            self.say("epoch", text, text, now, logging.WARNING if why else logging.INFO)
