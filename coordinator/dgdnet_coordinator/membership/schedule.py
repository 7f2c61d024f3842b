"""The run file's schedule: which agents are off, and which links differ, after a given round."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from dgdnet_protocol.errors import InputError
from dgdnet_protocol.ids import listed
from dgdnet_protocol.settings import ScheduleEntry

_UNDOING = {"fail": "return", "sleep": "return", "cut": "link", "link": "cut"}


class ScheduledAction(NamedTuple):
    round: int
    kind: str
    subjects: tuple[str, ...]


class ScheduleEffects(NamedTuple):
    off: dict[str, str]  # agent → "fail" or "sleep"
    links: dict[tuple[str, ...], bool]  # link → whether it is there
    failures: Counter[str]  # a failure, unlike a sleep, costs an agent its estimate


class Schedule:
    def __init__(self, entries: Sequence[ScheduleEntry], ids: Collection[str], max_rounds: int) -> None:
        actions = []
        for number, entry in enumerate(entries, 1):
            subjects = tuple(map(str, entry.between)) if entry.between else (str(entry.agent),)
            if unknown := [each for each in subjects if each not in ids]:
                raise InputError(f"schedule entry {number}: there is no agent {unknown[0]}; the ids are {listed(ids)}")
            if len(set(subjects)) < len(subjects):
                raise InputError(f"schedule entry {number}: a link needs two different agents")
            actions.append(ScheduledAction(entry.round, entry.action, subjects))
            if entry.until is not None:
                actions.append(ScheduledAction(entry.until, _UNDOING[entry.action], subjects))
        self.actions = sorted(
            (action for action in actions if action.round < max_rounds), key=lambda action: action.round
        )

    def next_round(self, after: int) -> int | None:
        return next((action.round for action in self.actions if action.round > after), None)

    def actions_within(self, first: int, last: int) -> list[ScheduledAction]:
        return [action for action in self.actions if first <= action.round <= last]

    def effects_after(self, round: int) -> ScheduleEffects:
        effects = ScheduleEffects({}, {}, Counter())
        for action in self.actions:
            if action.round > round:
                break
            if action.kind in ("cut", "link"):
                effects.links.pop(action.subjects, None)  # the later word on a link must also come later in the dict
                effects.links[action.subjects] = action.kind == "link"
            elif action.kind == "return":
                effects.off.pop(action.subjects[0], None)
            else:
                effects.off[action.subjects[0]] = action.kind
                effects.failures[action.subjects[0]] += action.kind == "fail"
        return effects
