"""How many agents must pool what they know to see through the masks."""

from collections import defaultdict

import networkx as nx

from dgdnet.plan.quantity import Quantity, Unknown
from dgdnet_protocol.ids import listed

# Beyond this, the flows that find the smallest cut take longer than a plan should.
MAX_LINKS_TO_CUT = 3_000
MOST_COUNTS = 8


def exposure(graph: nx.Graph) -> list[Quantity]:
    """Masks cancel within each part that the colluders leave, so they learn that part's totals."""
    links = graph.to_undirected(as_view=True)
    counts: dict[str, int] = dict(links.degree)
    by_count = defaultdict(list)
    for agent, count in counts.items():
        by_count[count].append(agent)
    groups = [f"{count} for agent {listed(by_count[count], 12)}" for count in sorted(by_count)[:MOST_COUNTS]]
    each = f"an agent's own sums are open to all of its neighbours together: {'; '.join(groups)}"
    return [Quantity("colluders", counts, each), _least_cut(links)]


def _least_cut(links: nx.Graph) -> Quantity:
    if links.number_of_edges() > MAX_LINKS_TO_CUT:
        return Quantity("least_cut", None, Unknown(f"it is worked out for up to {MAX_LINKS_TO_CUT:,} links"))
    meaning = "so many, well placed, split the others and learn each part's sums; fewer learn only the network's"
    return Quantity("least_cut", int(nx.node_connectivity(links)), meaning)
