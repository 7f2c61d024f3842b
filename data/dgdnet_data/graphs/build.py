"""From the [network] section, or from a user's own graph, to a checked networkx graph."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import networkx as nx
import numpy as np

from dgdnet_data.graphs.files import Edge, Position, describe_graph, read_graph
from dgdnet_data.graphs.positions import read_positions
from dgdnet_optim.graphs.connectivity import connected_components
from dgdnet_optim.graphs.geometric import connecting_radius, pairs_within
from dgdnet_optim.graphs.limits import check_size
from dgdnet_optim.graphs.topologies import numbered_graph
from dgdnet_optim.graphs.weights import check_weights, square
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.ids import check_ids, listed
from dgdnet_protocol.settings import Network

DEFAULT_AGENTS = 8


def build_graph(network: Network, ids: Sequence[str] | None = None) -> nx.Graph:
    """The connected graph that the settings describe; `ids` are the agents that `split_by` implies.

    Nodes are ids in agent order, with a "position" where one is known. `graph.graph["delivery"]` maps
    (from, to) to the probability of delivery, for the directions that have one.
    """
    topology = _topology(network)
    positions = read_positions(Path(network.positions)) if network.positions is not None else {}
    file = read_graph(Path(network.edges)) if network.edges is not None else None
    agents = _agents(
        network,
        {
            "network.agents": network.agents if isinstance(network.agents, list) else None,
            "problem.split_by": ids,
            str(network.positions): None if network.positions is None else list(positions),
            str(network.edges): file.ids if file else None,
        },
    )
    graph = _unlinked(agents, positions or (file.positions if file else {}), network.directed)

    if topology == "geometric":
        points = np.array([positions[agent] for agent in agents])
        _link(graph, pairs_within(points, network.radius).tolist(), both_ways=True)
        if len(connected_components(graph)) > 1:
            _require_connected(graph, f"set network.radius to {connecting_radius(points)} or more")
    elif topology == "file" and file:
        _link_edges(graph, file.edges, str(network.edges))
        _require_connected(graph, f"add links between them to {network.edges}")
    elif topology == "matrix" and isinstance(network.weights, list):
        _link(graph, np.argwhere(square(network.weights, len(agents)).T).tolist(), both_ways=False)
        _require_connected(graph, "put weights between them in network.weights")
    else:
        numbered = numbered_graph(network, len(agents))
        _link(graph, numbered.edges, both_ways=not numbered.is_directed())
    check_weights(network.weights, graph)
    return graph


def adopt_graph(graph: nx.Graph) -> nx.Graph:
    """Any networkx graph in the form that `build_graph` gives, after the same checks."""
    if not isinstance(graph, nx.Graph):
        raise InputError(f"graph is a {type(graph).__name__}; pass one such as networkx.cycle_graph(8)")
    check_size(len(graph), graph.number_of_edges())
    given = describe_graph(graph, "the graph")
    adopted = _unlinked(check_ids(given.ids, "the graph"), given.positions, graph.is_directed())
    _link_edges(adopted, given.edges, "the graph")
    _require_connected(adopted, "add edges between them")
    return adopted


def _topology(network: Network) -> str:
    """Where the links come from. Without `topology`, a key that describes links speaks for itself."""
    if "topology" not in network.model_fields_set:
        if network.edges is not None:
            return "file"
        if network.positions is not None and "radius" in network.model_fields_set:
            return "geometric"
        if isinstance(network.weights, list):
            return "matrix"
    if network.topology == "geometric" and network.positions is None:
        raise InputError('topology "geometric" needs network.positions, a file with rows of id, x, y')
    if network.topology == "file" and network.edges is None:
        raise InputError('topology "file" needs network.edges, a file with rows of from, to, or GraphML')
    return network.topology


def _agents(network: Network, sources: dict[str, Sequence[str | int] | None]) -> list[str]:
    """The ids on which every source agrees, in the order of the first."""
    named = [(source, check_ids(ids, source)) for source, ids in sources.items() if ids is not None]
    count = network.agents if isinstance(network.agents, int) else None
    if not named:
        matrix_rows = len(network.weights) if isinstance(network.weights, list) else None
        return [str(index) for index in range(count or matrix_rows or DEFAULT_AGENTS)]
    (first, agents), *others = named
    check_size(len(agents), 0)
    if count not in (None, len(agents)):
        raise InputError(
            f"network.agents is {count}, but {first} names {len(agents):,} agents ({listed(agents)}); "
            "leave network.agents out, or make them agree"
        )
    for other, ids in others:
        if unshared := set(agents) ^ set(ids):
            extras = [
                f"only {source} has {listed(only)}"
                for source, own in ((first, agents), (other, ids))
                if (only := [agent for agent in own if agent in unshared])
            ]
            raise InputError(f"the agents differ: {', and '.join(extras)}; name the same agents in both")
    return agents


def _unlinked(agents: list[str], positions: dict[str, Position], directed: bool) -> nx.Graph:
    graph = nx.DiGraph(delivery={}) if directed else nx.Graph(delivery={})
    graph.add_nodes_from(agents)
    nx.set_node_attributes(graph, positions, "position")
    return graph


def _link(graph: nx.Graph, pairs: Iterable[Sequence[int]], *, both_ways: bool) -> None:
    """Link agents by their places in the agent order."""
    agents = list(graph)
    links = [(agents[a], agents[b]) for a, b in pairs if a != b]
    graph.add_edges_from(links)
    if both_ways and graph.is_directed():
        graph.add_edges_from((b, a) for a, b in links)


def _link_edges(graph: nx.Graph, edges: list[Edge], source: str) -> None:
    """Link agents by id. A link that never delivers in a direction that it needs is left out."""
    chances: dict[tuple[str, str], float | None] = {}
    for a, b, chance in edges:
        if a != b and chances.setdefault((a, b), chance) != chance:
            raise InputError(f"{source} gives two different deliveries from {a} to {b}; keep one of them")
    if not graph.is_directed():
        chances = {(b, a): chance for (a, b), chance in chances.items()} | chances
        chances = {(a, b): chance for (a, b), chance in chances.items() if chances[b, a] != 0}
    links = {link: chance for link, chance in chances.items() if chance != 0}
    check_size(len(graph), len(links) // (1 if graph.is_directed() else 2), f"remove some from {source}")
    graph.add_edges_from(links.keys())
    graph.graph["delivery"] = {link: chance for link, chance in links.items() if chance is not None}


def _require_connected(graph: nx.Graph, way_out: str) -> None:
    found = connected_components(graph)
    if len(found) > 1:
        fault = "not strongly connected" if graph.is_directed() else "not connected"
        shown = listed((f"[{listed(part)}]" for part in found), most=4)
        raise InputError(f"network: the graph is {fault}. Its {len(found):,} parts are {shown}; {way_out}")
