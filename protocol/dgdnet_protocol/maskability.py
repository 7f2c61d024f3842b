"""What masks cannot protect. The coordinator refuses it for the run's sake, and each agent again for its own."""

from collections.abc import Mapping

from dgdnet_protocol.ids import listed
from dgdnet_protocol.limits import LEAST_MASKED_AGENTS, LEAST_MASKING_NEIGHBOURS
from dgdnet_protocol.settings import AgentSettings

NEEDS_KEYS = "the seeds of the masks travel between neighbours, so their links must be encrypted; give --keys DIR"
LIVE_DATA = "totals before and after a new row give that row away; leave out --follow"


def obstacle_to_masks(settings: AgentSettings) -> str | None:
    """With the way out."""
    if settings.is_service:
        return "a service iterates, and iterates cannot be masked; give rounds.max a number"
    if settings.has_autonomous_agents:
        return 'agents that go on by themselves sum whoever is there; take "wait" for on_coordinator_loss and on_split'
    if settings.problem.kind == "basis-pursuit":
        return "the answer of basis pursuit is each agent's own part of y; leave out [privacy]"
    return None


def obstacle_in_network(agents: int, neighbours: Mapping[str, int]) -> str | None:
    """`neighbours` has the number of them for some or all agents."""
    if agents < LEAST_MASKED_AGENTS:
        return (
            f"there are fewer than {LEAST_MASKED_AGENTS} agents, and of two, each can take its own part from the total"
        )
    if exposed := [agent for agent, count in neighbours.items() if count < LEAST_MASKING_NEIGHBOURS]:
        return f"agent {listed(exposed)} has only one neighbour, which would know its whole mask"
    return None
