"""The run file's schedule: which agents are off, and which links differ, after a given round."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from dgdnet_protocol.errors import InputError
from dgdnet_protocol.ids import listed
from dgdnet_protocol.settings import ScheduleEntry

_UNDOING = {"fail": "return", "sleep": "return", "cut": "link", "link": "cut"}


class Act(NamedTuple):
    round: int
    action: str
    subjects: tuple[str, ...]


class Scene(NamedTuple):
    off: dict[str, str]  # agent → "fail" or "sleep"
    links: dict[tuple[str, ...], bool]  # link → whether it is there
    failures: Counter[str]  # a failure, unlike a sleep, costs an agent its estimate


class Schedule:
    def __init__(self, changes: Sequence[ScheduleEntry], ids: Collection[str], max_rounds: int) -> None:
        acts = []
        for number, change in enumerate(changes, 1):
            subjects = tuple(map(str, change.between)) if change.between else (str(change.agent),)
            if unknown := [each for each in subjects if each not in ids]:
                raise InputError(f"schedule entry {number}: there is no agent {unknown[0]}; the ids are {listed(ids)}")
            if len(set(subjects)) < len(subjects):
                raise InputError(f"schedule entry {number}: a link needs two different agents")
            acts.append(Act(change.round, change.action, subjects))
            if change.until is not None:
                acts.append(Act(change.until, _UNDOING[change.action], subjects))
        self.acts = sorted((act for act in acts if act.round < max_rounds), key=lambda act: act.round)

    def next_round(self, after: int) -> int | None:
        return next((act.round for act in self.acts if act.round > after), None)

    def scene(self, round: int) -> Scene:
        scene = Scene({}, {}, Counter())
        for act in self.acts:
            if act.round > round:
                break
            if act.action in ("cut", "link"):
                scene.links.pop(act.subjects, None)  # the later word on a link must also come later in the dict
                scene.links[act.subjects] = act.action == "link"
            elif act.action == "return":
                scene.off.pop(act.subjects[0], None)
            else:
                scene.off[act.subjects[0]] = act.action
                scene.failures[act.subjects[0]] += act.action == "fail"
        return scene
