"""GraphML files, however they were encoded and nested."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import networkx as nx
import numpy as np

from dgdnet_data.graphs.degrees import in_range
from dgdnet_data.graphs.description import Report
from dgdnet_data.graphs.position_columns import named_axes
from dgdnet_data.tables.encodings import LineDecoder, read_chunks, read_start, reading
from dgdnet_data.tables.limits import check_limit
from dgdnet_data.tables.table import quoted
from dgdnet_optim.graphs.sphere import projected_m
from dgdnet_protocol.errors import InputError

MAX_GRAPHML_BYTES = 100_000_000
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*['\"](?!utf)([\w.-]+)", re.IGNORECASE)


def _xml_text(path: Path) -> str:
    """A declared code page is trusted. A declared UTF is not, since editors resave files and leave it."""
    declared = _DECLARED.match(read_start(path))
    with reading(path):
        if path.stat().st_size > MAX_GRAPHML_BYTES:
            raise InputError(f"{path} is over the {MAX_GRAPHML_BYTES:,} bytes allowed; use an edge list")
        if declared:
            with suppress(LookupError, UnicodeError):
                return path.read_bytes().decode(declared[1].decode())
    chunks, size = [], 0
    for chunk in read_chunks(path, LineDecoder(path)):
        chunks.append(chunk)
        check_limit(path, size := size + len(chunk), MAX_GRAPHML_BYTES, "characters when unpacked")
    return "".join(chunks)


def _children(parent: Element, tag: str) -> list[Element]:
    return [child for child in parent if child.tag.rpartition("}")[2] == tag]


class _Keys:
    """The attributes that nodes, or edges, can have. A key that does not say for which is for all."""

    def __init__(self, root: Element, domain: str) -> None:
        keys = _children(root, "key")
        self._names = {
            key.get("id"): key.get("attr.name", key.get("id", "")) for key in keys if not key.get("yfiles.type")
        }
        self._defaults = {
            self._names[key.get("id")]: default.text.strip()
            for key in keys
            for default in _children(key, "default")
            if key.get("for", "all") in (domain, "all") and key.get("id") in self._names and default.text
        }
        self._declared = {key.get("id") for key in keys}

    def values(self, element: Element) -> dict[str, str]:
        values = dict(self._defaults)
        for data in _children(element, "data"):
            if (key := data.get("key")) not in self._declared:
                raise ValueError(f"no key declares {quoted([str(key)])}")
            if key in self._names and (text := (data.text or "").strip()):
                values[self._names[key]] = text
            elif len(data) and (shape := data.find(".//{*}Geometry")) is not None:  # from yEd
                values |= {axis: shape.get(axis, "") for axis in "xy"}
        return values


def _contents(graph: Element) -> Iterator[tuple[str, Element, bool]]:
    """The nodes and edges at any depth, in file order: the tag, the element, and whether its graph is directed."""
    is_directed = graph.get("edgedefault") == "directed"
    for element in graph:
        if (tag := element.tag.rpartition("}")[2]) == "hyperedge":
            raise ValueError("it has a hyperedge, and a link joins only two agents")
        if tag in ("node", "edge"):
            yield tag, element, is_directed
            for nested in _children(element, "graph"):
                yield from _contents(nested)


def _id(element: Element, attribute: str) -> str:
    if (text := element.get(attribute)) is None:
        raise ValueError("a node lacks its id, or an edge its source or target")
    return text.strip()


def _delivery(values: dict[str, str]) -> float | None:
    given = next((values[name] for name in values if name.lower() == "delivery"), "nan")
    return None if given.lower() == "nan" else float(given)  # igraph writes NaN where there is no value


def _flattened(root: Element, top: Element, report: Report) -> tuple[nx.Graph, list[str]]:
    """The graph, and the names of its edges' attributes. A node that only holds others is no agent."""
    node_keys, edge_keys = _Keys(root, "node"), _Keys(root, "edge")
    nodes: dict[str, dict[str, Any]] = {}
    edges, groups, attributes = [], [], dict[str, str]()
    for tag, element, is_directed in _contents(top):
        if tag == "node":
            nodes.setdefault(name := _id(element, "id"), {}).update(node_keys.values(element))
            groups += [name] * bool(_children(element, "graph"))
        else:
            attributes |= (values := edge_keys.values(element))
            one_way = element.get("directed", str(is_directed).lower()) in ("true", "1")
            edges.append((_id(element, "source"), _id(element, "target"), one_way, _delivery(values)))
    graph = nx.MultiDiGraph() if any(one_way for _, _, one_way, _ in edges) else nx.MultiGraph()
    graph.add_nodes_from(nodes.items())
    for a, b, one_way, delivery in edges:
        graph.add_edge(a, b, delivery=delivery)
        if graph.is_directed() and not one_way:
            graph.add_edge(b, a, delivery=delivery)
    if groups := [group for group in groups if not graph.degree(group)]:
        graph.remove_nodes_from(groups)
        report.notes.append(f"left out {quoted(groups)}, as a node with a nested graph and no edge is no agent.")
    return graph, list(attributes)


def _place_by_degrees(graph: nx.Graph) -> None:
    """Nodes with latitude and longitude, and no x, are drawn as on a map."""
    names = list(dict.fromkeys(name for _, values in graph.nodes(data=True) for name in values))
    if (axes := named_axes(names)) and axes.in_degrees:
        with suppress(ValueError):  # Positions serve only for drawing, so odd ones are no error.
            cells = [[values.get(names[axis], "nan") for axis in axes.columns] for _, values in graph.nodes(data=True)]
            degrees = np.array(cells, float)
            if (fits := in_range(degrees)).any():
                placed = (node for node, is_placed in zip(graph, fits, strict=True) if is_placed)
                nx.set_node_attributes(graph, dict(zip(placed, projected_m(degrees[fits]), strict=True)), "position")


def read_graphml(path: Path, report: Report) -> tuple[nx.Graph, str]:
    """The graph, and words for where its links and their delivery stand."""
    text = _xml_text(path).lstrip()
    try:
        root = fromstring(text)
        if not root.tag.endswith("graphml") or not (graphs := _children(root, "graph")):
            raise ValueError("it has no graph within a graphml element")
        graph, attributes = _flattened(root, graphs[0], report)
    except (ParseError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid GraphML ({error}); correct it, or use an edge list") from None
    if len(graphs) > 1:
        report.warnings.append(f"only the first of its {len(graphs):,} graphs was read.")
    _place_by_degrees(graph)
    others = [name for name in attributes if name.lower() != "delivery"]
    origin = "GraphML" + ', with delivery from the attribute "delivery"' * (len(others) < len(attributes))
    return graph, origin + (f". Left out: the edges' {quoted(others)}" if others else "")
