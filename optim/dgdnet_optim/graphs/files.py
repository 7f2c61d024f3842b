"""Graphs that are written down: an edge list, or GraphML."""

import math
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias
from xml.etree.ElementTree import ParseError

import networkx as nx

from dgdnet_optim.errors import InputError
from dgdnet_optim.tables.network import read_edges
from dgdnet_optim.tables.text import read_start, read_text, reading

Position: TypeAlias = tuple[float, ...]
Row: TypeAlias = tuple[str, str, float | None]

MAX_GRAPHML_BYTES = 100_000_000
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*['\"](?!utf)([\w.-]+)", re.IGNORECASE)


@dataclass(frozen=True)
class Written:
    """A graph's agents, and its rows of from, to and the probability of delivery where one is given."""

    ids: list[str]
    rows: list[Row]
    positions: dict[str, Position] = field(default_factory=dict)


def read_graph(path: Path) -> Written:
    """The graph in a file, whose name says whether it is GraphML."""
    if path.suffix.lower() in (".graphml", ".xml"):
        return written(_read_graphml(path), str(path))
    rows = read_edges(path)
    ids = list(dict.fromkeys(end for row in rows for end in row[:2]))
    if all(name.isdecimal() for name in ids):
        ids.sort(key=lambda name: (len(name), name))
    return Written(ids, rows)


def written(graph: nx.Graph, source: str) -> Written:
    """The rows of any networkx graph. An undirected edge gives one for each direction."""
    given = graph.graph.get("delivery")
    by_direction = {(str(a), str(b)): p for (a, b), p in given.items()} if isinstance(given, dict) else {}
    default = graph.graph.get("edge_default", {}).get("delivery")
    rows: list[Row] = []
    for a, b, on_edge in graph.edges(data="delivery", default=default):
        for link in [(str(a), str(b))] if graph.is_directed() else [(str(a), str(b)), (str(b), str(a))]:
            value = by_direction.get(link, on_edge)
            rows.append((*link, None if value is None else _probability(value, link, source)))
    found = {str(node): _position(attributes) for node, attributes in graph.nodes(data=True)}
    return Written([str(node) for node in graph], rows, {name: at for name, at in found.items() if at})


def _xml_text(path: Path) -> str:
    """A declared code page is trusted. A declared UTF is not, since editors resave files and leave it."""
    declared = _DECLARED.match(read_start(path))
    with reading(path):
        if path.stat().st_size > MAX_GRAPHML_BYTES:
            raise InputError(f"{path} is over the {MAX_GRAPHML_BYTES:,} bytes allowed; use an edge list")
        if declared:
            with suppress(LookupError, UnicodeError):
                return path.read_bytes().decode(declared[1].decode())
    return read_text(path)


def _read_graphml(path: Path) -> nx.Graph:
    text = _xml_text(path).lstrip()
    try:
        with warnings.catch_warnings(action="ignore"):  # about ports and untyped keys, which do not matter
            return nx.parse_graphml(text, node_type=_node_id, force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not valid GraphML ({error}); mend it, or use an edge list") from None


def _node_id(text: str | None) -> str:
    if text is None:
        raise ValueError("a node lacks its id, or an edge its source or target")
    return text.strip()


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
