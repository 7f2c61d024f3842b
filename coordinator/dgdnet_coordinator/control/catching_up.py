"""A coordinator that comes back to a finite run learns what the agents have done without it."""

from collections.abc import Mapping

from dgdnet_coordinator.membership.members import Membership
from dgdnet_protocol.member_set import members_among
from dgdnet_protocol.messages import AgreedEnding, Heartbeat
from dgdnet_protocol.run_state import Ending, EpochState, RunState, TraceRow, VerificationState


def common_ending(heartbeats: Mapping[str, Heartbeat]) -> AgreedEnding | None:
    """The ending that all of these agents hold, if they hold one and the same."""
    endings = [each.autonomous.ending if each.autonomous else None for each in heartbeats.values()]
    return endings[0] if len({each and each.epoch for each in endings}) == 1 else None


def take_over_rounds(state: RunState, heartbeats: Mapping[str, Heartbeat]) -> None:
    rounds = [each.round for agent, each in heartbeats.items() if each.autonomous and agent not in state.cut_off]
    if max(rounds, default=0) > state.round:
        state.round = max(rounds)
        state.note("caught up", "coordinator", "the agents have gone on without it")


def take_over_ending(membership: Membership, ending: AgreedEnding) -> list[str]:
    """Gives the agents that reached it."""
    state, members = membership.state, members_among(ending.members, membership.ids)
    state.round, state.step, state.step_bound = ending.round, ending.step, ending.step_bound
    state.earlier_setup_rounds = state.setup_rounds + ending.setup_rounds
    verification = VerificationState(round=ending.round, has_settled=True, finding=ending.finding)
    state.progress = EpochState(
        first=ending.round, last=ending.round, verification=verification if ending.finding else None
    )
    state.ending = Ending(outcome=ending.outcome, message=ending.message, members=members)
    state.note("caught up", "coordinator", f"{len(members):,} agents have ended the run between themselves")
    for topic, text in ending.warnings.items():
        state.warn(topic, text)
    messages, bytes_sent = state.total_traffic
    scalars = (ending.objective, ending.disagreement, None, ending.error)
    state.trace = [row for row in state.trace if TraceRow._make(row).round < ending.round]
    state.add_trace(TraceRow(ending.round, state.epoch, len(members), *scalars, messages, bytes_sent))
    return members
