"""The topologies that follow from the number of agents alone, on the nodes 0 to n − 1."""

import math
import random

import networkx as nx

from dgdnet_optim.graphs.limits import check_size
from dgdnet_protocol.settings import Network

_RANDOM_DRAWS = 50


def numbered_graph(network: Network, n: int) -> nx.Graph:
    """The graph, which is a DiGraph only if its links run one way. A lone agent may be looped or left out."""
    kind = nx.DiGraph if network.directed else nx.Graph
    match network.topology:
        case "ring":
            return nx.cycle_graph(n, kind)
        case "path":
            return nx.path_graph(n)
        case "star":
            return nx.star_graph(n - 1)
        case "complete":
            check_size(n, n * (n - 1) // 2)
            return nx.complete_graph(n)
        case "grid":
            return _grid(n)
        case "exponential":
            hops = [2**k for k in range((n - 1).bit_length())]
            check_size(n, n * len(hops))
            return nx.from_edgelist(((i, (i + hop) % n) for i in range(n) for hop in hops), kind)
        case _:
            return _random(n, network.density, network.seed, network.directed)


def _grid(n: int) -> nx.Graph:
    """Filled row by row: an exact rectangle if one is nearly square, else a square with a short last row."""
    rows = max(rows for rows in range(1, math.isqrt(n) + 1) if n % rows == 0)
    width = n // rows if n // rows <= 2 * rows else math.isqrt(n - 1) + 1
    graph = nx.empty_graph(n)
    graph.add_edges_from((i - 1, i) for i in range(n) if i % width)
    graph.add_edges_from((i - width, i) for i in range(width, n))
    return graph


def _random(n: int, density: float, seed: int, directed: bool) -> nx.Graph:
    """Uniform among connected graphs where such draws turn up, else a random backbone plus uniform links."""
    ends_per_link = 1 if directed else 2
    links = round(density * (n * (n - 1) // ends_per_link))
    check_size(n, links, "lower network.density")
    if n <= 2:
        return nx.complete_graph(n)
    rng = random.Random(seed)
    is_connected = nx.is_strongly_connected if directed else nx.is_connected
    # A draw is connected with a chance of about exp(−expected_isolated), so past a few it is not worth drawing.
    expected_isolated = (2 if directed else 1) * n * (1 - density) ** (n - 1)
    for _ in range(_RANDOM_DRAWS if expected_isolated < (3 if n <= 1000 else 0.5) else 0):
        graph = nx.gnm_random_graph(n, links, rng, directed)
        if is_connected(graph):
            return graph

    if directed:
        graph = nx.cycle_graph(rng.sample(range(n), n), nx.DiGraph)
    else:
        graph = nx.from_prufer_sequence(rng.choices(range(n), k=n - 2))
    missing = links - graph.number_of_edges()
    while missing > 0:
        a, b = rng.randrange(n), rng.randrange(n)
        if a != b and not graph.has_edge(a, b):
            graph.add_edge(a, b)
            missing -= 1
    return graph
