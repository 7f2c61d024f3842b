"""One description of a graph, whether it comes from an edge list, from GraphML or from networkx."""

import math
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx

from dgdnet_data.graphs.description import Edge, GraphDescription, Position, Report
from dgdnet_data.graphs.edge_list import read_edges
from dgdnet_data.graphs.graphml import read_graphml
from dgdnet_data.tables.encodings import read_start
from dgdnet_protocol.errors import InputError


def read_graph(path: Path, known: Collection[str], *, directed: bool) -> GraphDescription:
    """The graph in a file, whose name or first lines say whether it is GraphML."""
    if (
        not path.name.lower().endswith((".graphml", ".xml", ".graphml.gz"))
        and b"<graphml" not in read_start(path)[:1000]
    ):
        return read_edges(path, known, directed=directed)
    report = Report()
    graph, origin = read_graphml(path, report)
    return replace(describe_graph(graph, str(path)), origin=origin, report=report)


def describe_graph(graph: nx.Graph, source: str) -> GraphDescription:
    """The edges of any networkx graph. An undirected edge gives one for each direction."""
    given = graph.graph.get("delivery")
    by_direction = {(str(a), str(b)): p for (a, b), p in given.items()} if isinstance(given, dict) else {}
    default = graph.graph.get("edge_default", {}).get("delivery")
    edges: list[Edge] = []
    for a, b, on_edge in graph.edges(data="delivery", default=default):
        for link in [(str(a), str(b))] if graph.is_directed() else [(str(a), str(b)), (str(b), str(a))]:
            value = by_direction.get(link, on_edge)
            edges.append((*link, None if value is None else _probability(value, link, source)))
    found = {str(node): _position(attributes) for node, attributes in graph.nodes(data=True)}
    return GraphDescription([str(node) for node in graph], edges, {name: at for name, at in found.items() if at})


def _probability(value: Any, link: tuple[str, str], source: str) -> float:
    try:
        probability = float(value)
    except (TypeError, ValueError):
        probability = math.nan
    if not 0 <= probability <= 1:
        raise InputError(f"{source}: the delivery from {link[0]} to {link[1]} is {value!r}; give a number from 0 to 1")
    return probability


def _position(attributes: dict[str, Any]) -> Position:
    """Empty unless the node has coordinates. They serve only for drawing, so odd ones are no error."""
    axes = [attributes[axis] for axis in "xyz" if axis in attributes]
    given = attributes.get("position", attributes.get("pos", axes))
    try:
        position = () if isinstance(given, str) else tuple(map(float, given))
    except (TypeError, ValueError):
        return ()
    return position if all(map(math.isfinite, position)) else ()
