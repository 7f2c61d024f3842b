"""The run as a person asks about it: who is up, who waits for whom, and why it is not progressing."""

from typing import Literal

from dgdnet_coordinator.attendance import MISSED_BEATS, Attendance
from dgdnet_coordinator.course import Course
from dgdnet_coordinator.roster import Blocked
from dgdnet_protocol.ids import listed
from dgdnet_protocol.messages import AgentStatus, Status

Phase = Literal["gathering", "preparing", "running", "holding", "closing", "ended"]
SHOWN_EVENTS = 100


def explain(
    course: Course, attendance: Attendance, phase: Phase, blocked: Blocked | None, still_s: float, now: float
) -> str:
    """One sentence on what the run is doing, or waiting for."""
    record, settings = course.record, course.settings
    troubles = "".join(f"; {text}" for text in attendance.troubles()[:3])
    if record.ending is not None:
        return record.ending.message if phase == "ended" else "collecting the agents' estimates"
    if phase == "gathering":
        heard = {agent for agent in attendance.present() if attendance.presences[agent].route is not None}
        return f"waiting for agent {listed(agent for agent in course.roster.ids if agent not in heard)} to join"
    if blocked is not None:
        return blocked.ending.message + troubles

    presences = {agent: attendance.presences[agent] for agent in attendance.present()}
    late_s = MISSED_BEATS * settings.faults.heartbeat_s
    if silent := [agent for agent, each in presences.items() if now - each.heard_at > late_s]:
        return f"agent {listed(silent)} has gone silent, and counts as lost after {settings.faults.timeout:g} s"
    if busy := [agent for agent, each in presences.items() if each.busy_since is not None]:
        return f"agent {listed(busy)} is busy with a long computation"
    if still_s <= late_s + 2 * settings.rounds.period:
        return "the agents are working out their coordinates" if phase == "preparing" else "rounds are going on"
    beats = [each.heartbeat for each in presences.values() if each.heartbeat and each.heartbeat.waiting_for]
    waits = [
        f"agent {beat.sender} waits for {listed(beat.waiting_for)}" for beat in sorted(beats, key=lambda b: b.round)
    ]
    return f"no round for {still_s:.0f} s" + "".join(f"; {text}" for text in waits[:3]) + troubles


def status_of(
    course: Course,
    attendance: Attendance,
    phase: Phase,
    blocked: Blocked | None,
    dropped: int,
    still_s: float,
    now: float,
) -> Status:
    record, latest, missing = course.record, course.record.latest, course.roster.missing()
    return Status(
        run=record.run,
        phase=phase,
        outcome=record.ending.outcome if record.ending and phase == "ended" else None,
        explanation=explain(course, attendance, phase, blocked, still_s, now),
        method=record.choice.method if record.choice else None,
        epoch=record.epoch,
        round=record.round,
        max_rounds=course.settings.rounds.max,
        objective=latest.objective if latest else None,
        disagreement=latest.disagreement if latest else None,
        error=latest.error if latest else None,
        dropped=dropped,
        agents={agent: _agent(course, attendance, agent, phase, agent in missing) for agent in course.roster.ids},
        events=record.events[-SHOWN_EVENTS:],
    )


def _agent(course: Course, attendance: Attendance, agent: str, phase: Phase, missing: bool) -> AgentStatus:
    record, presence = course.record, attendance.presences.get(agent)
    heartbeat, seat = presence and presence.heartbeat, record.seats.get(agent)
    state: Literal["expected", "up", "busy", "idle", "lost", "done"]
    if agent in record.absent:
        state = "lost"
    elif presence is None:
        state = "expected"
    else:
        state = "idle" if missing else "done" if phase == "ended" else "busy" if presence.busy_since else "up"
    messages, bytes_sent = record.traffic.get(agent, (0, 0))
    return AgentStatus(
        state=state,
        round=max(heartbeat.round if heartbeat else 0, 0 if missing else record.round),
        address=seat.address if seat else None,
        waiting_for=heartbeat.waiting_for if heartbeat and state == "up" else [],
        messages_sent=messages,
        bytes_sent=bytes_sent,
        dropped=heartbeat.dropped if heartbeat else 0,
    )
