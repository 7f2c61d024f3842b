"""How large a graph may be."""

from dgdnet_protocol.errors import InputError
from dgdnet_protocol.limits import MAX_SIMULATED_AGENTS

MAX_LINKS = 2_000_000
MAX_FASTEST_AGENTS = 200


def check_size(agents: int, links: int, way_out: str = "use fewer agents or a sparser topology") -> None:
    """Refuse a graph that would not fit in memory, before it is built."""
    if agents > MAX_SIMULATED_AGENTS:
        raise InputError(f"network: {agents:,} agents are too many; use at most {MAX_SIMULATED_AGENTS:,}")
    if links > MAX_LINKS:
        raise InputError(f"network: the graph has {links:,} links, and the limit is {MAX_LINKS:,}; {way_out}")
