"""Tables of links: a list of edges, or an adjacency matrix."""

from collections.abc import Collection
from itertools import chain
from pathlib import Path

from dgdnet_data.graphs.adjacency import read_adjacency
from dgdnet_data.graphs.columns import Columns, as_ids, bare_name, cell_at, is_word
from dgdnet_data.graphs.comments import note_titles, rows_with_hash_ids
from dgdnet_data.graphs.delivery import EDGE_FORM, are_probabilities, find_delivery, is_delivery_name, read_delivery
from dgdnet_data.graphs.description import Edge, GraphDescription, Report
from dgdnet_data.graphs.edge_columns import find_ends, find_table, named_ends
from dgdnet_data.graphs.networkx_lines import EdgeAttributes
from dgdnet_data.tables.csv_rows import Row
from dgdnet_data.tables.table import quoted
from dgdnet_data.tables.text_rows import read_text_rows
from dgdnet_optim.graphs.limits import MAX_LINKS
from dgdnet_protocol.errors import InputError

_MOST_ATTRIBUTES = 50


def _check_rows(path: Path, table: Columns, source: int, target: int) -> None:
    if table.header and any(is_delivery_name(table.name(end)) for end in (source, target)):
        raise InputError(f"{path}, line {table.header.line}: an edge needs two ends. {EDGE_FORM}")
    shortest, longest = max(source, target) + 1, table.width
    for line, cells in table.rows:
        if not (shortest <= len(cells) <= longest and cells[source] and cells[target]):
            way_out = " For more columns, name them in a header; a matrix must be square." * (len(cells) > longest)
            raise InputError(f"{path}, line {line}: {quoted(cells)} is not an edge. {EDGE_FORM}{way_out}")


def _check_third_column(path: Path, table: Columns, ids: Collection[str]) -> None:
    """Ids in a third column would be links that are lost. In every row, whole numbers are more likely weights."""
    rows = [row for row in table.rows if len(row.cells) > 2]
    thirds = {row.cells[2] for row in rows}
    are_ids = thirds.issubset(ids) and not are_probabilities(thirds)
    if are_ids and (len(rows) < len(table.rows) or any(map(is_word, thirds))):
        raise InputError(
            f"{path}, line {rows[0].line}: {quoted(rows[0].cells)} looks like an agent and its neighbours. "
            "Give each link a row of its own, or name the columns in a header."
        )


def _with_attributes(table: Columns, attributes: EdgeAttributes) -> Columns:
    """The table with a column for each of networkx's attributes."""
    names = sorted(attributes.values, key=lambda name: not is_delivery_name(name))[:_MOST_ATTRIBUTES]
    columns, own = [attributes.values[name] for name in names], range(table.width)
    rows = [
        Row(row.line, (*(cell_at(row, at) for at in own), *(column.get(row.line, "") for column in columns)))
        for row in table.rows
    ]
    return Columns(Row(0, (*map(table.name, own), *names)), rows, table.width + len(names))


def _ways_back(table: Columns, column: int, edges: list[Edge]) -> list[Edge]:
    """Gephi marks each row as Directed or Undirected."""
    given, kinds = {edge[:2] for edge in edges}, map(str.lower, table.cells(column))
    return [
        (b, a, p) for (a, b, p), kind in zip(edges, kinds, strict=True) if kind == "undirected" and (b, a) not in given
    ]


def _ordered_ids(sources: list[str], targets: list[str]) -> list[str]:
    ids = list(dict.fromkeys(chain.from_iterable(zip(sources, targets, strict=True))))
    return sorted(ids, key=lambda name: (len(name), name)) if all(map(str.isdecimal, ids)) else ids


def read_edges(path: Path, known: Collection[str] = (), *, directed: bool = False) -> GraphDescription:
    """`known` are ids that the run has from elsewhere, which settle what the file leaves open."""
    attributes, report = EdgeAttributes(), Report()
    text = read_text_rows(path, 2 * MAX_LINKS, attributes.take_from)
    rows = rows_with_hash_ids(text, 2, known, report)
    first = next((place for place, row in enumerate(rows) if len(row.cells) > 1), 0)
    if (
        rows
        and not named_ends(rows[first])
        and (matrix := read_adjacency(path, rows[first:], report, directed=directed))
    ):
        note_titles(rows, rows[first], report)
        return matrix
    table = find_table(text, rows)
    if not table.rows:
        raise InputError(f"{path} has no edges. {EDGE_FORM}")
    note_titles(rows, table.header or table.rows[0], report)
    source, target = find_ends(table)
    _check_rows(path, table, source, target)
    sources, targets = as_ids(table.cells(source), known), as_ids(table.cells(target), known)
    ids = _ordered_ids(sources, targets)
    if not table.header and source == 0:
        _check_third_column(path, table, ids)
    if attributes.values:
        table = _with_attributes(table, attributes)
    free = table.others(source, target)
    delivery = find_delivery(table, free, report)
    chances = [None] * len(sources) if delivery is None else read_delivery(text, table, delivery)
    edges: list[Edge] = list(zip(sources, targets, chances, strict=True))
    kind = next((column for column in free if directed and bare_name(table.name(column)) == "type"), None)
    if kind is not None:
        edges += _ways_back(table, kind, edges)
    origin = table.label([source, target])
    if delivery is not None:
        origin += f", with delivery from {table.label([delivery])}"
    if others := table.others(source, target, delivery, kind):
        origin += f". Left out: {table.label(others)}"
    return GraphDescription(ids, edges, origin=origin, report=report)
