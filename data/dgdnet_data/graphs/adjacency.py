"""Adjacency matrices: a number other than 0 is a link from the row's agent to the column's."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dgdnet_data.graphs.columns import MISSING, are_distinct, is_word
from dgdnet_data.graphs.description import Edge, GraphDescription, Report
from dgdnet_data.tables.csv_rows import SAMPLE_ROWS, Row
from dgdnet_data.tables.numerals import detect_decimal, is_number, parse_number
from dgdnet_data.tables.table import quoted
from dgdnet_optim.arrays import Array
from dgdnet_optim.graphs.limits import check_size
from dgdnet_protocol.errors import InputError


class _Layout(NamedTuple):
    """`columns` says where each agent's cell is in a row. `is_certain` if rows and columns bear the same names."""

    ids: list[str]
    rows: Sequence[Row]
    columns: Sequence[int]
    is_certain: bool = False


def _layouts(rows: Sequence[Row]) -> Iterator[_Layout]:
    """The ways in which the rows form a square, with or without names above and beside it."""
    n = len(rows)
    if n > 2 and len(rows[0].cells) in (n - 1, n):
        yield from _layouts_with_header(rows[0].cells, rows[1:])
    if n > 2 and rows[0].cells[0] and _all_have(rows, n):
        yield _Layout(_numbered(n), rows, range(n))
    if n > 2 and _all_have(rows, n + 1) and are_distinct(labels := [row.cells[0] for row in rows]):
        yield _Layout(labels, rows, range(1, n + 1))


def _layouts_with_header(top: Sequence[str], rows: Sequence[Row]) -> Iterator[_Layout]:
    n = len(rows)
    names, labels = list(top[-n:]), [row.cells[0] for row in rows]
    has_corner = len(top) > n
    if not are_distinct(names) or (has_corner and is_number(top[0])) or any(len(row.cells) > n + 1 for row in rows):
        return
    if set(names) == set(labels) and (has_corner or _all_have(rows, n + 1)):
        place = {name: column for column, name in enumerate(names, 1)}
        is_certain = n > 3 or names != _numbered(n)  # as which pandas writes two edges, or three with weights
        yield _Layout(labels, rows, [place[label] for label in labels], is_certain)
    elif n > 2 and _all_have(rows, n + 1) and are_distinct(labels):
        yield _Layout(labels, rows, range(1, n + 1))
    elif n > 2 and _all_have(rows, n) and not has_corner:
        yield _Layout(names, rows, range(n))


def _all_have(rows: Sequence[Row], length: int) -> bool:
    return all(len(row.cells) == length for row in rows)


def _numbered(n: int) -> list[str]:
    return list(map(str, range(n)))


def _entry(cell: str) -> float:
    """NaN for a word. An infinite distance is no link."""
    if cell in MISSING or cell in ("-", ".") or cell.lower() == "false":
        return 0.0
    number = 1.0 if cell.lower() in ("true", "x") else parse_number(cell, detect_decimal([cell]) or ".")
    return math.nan if number is None else 0.0 if math.isinf(number) else number


def _entries(layout: _Layout) -> Array:
    entry, columns = cache(_entry), np.array(layout.columns)
    matrix, padded = np.empty((len(columns), len(columns))), np.empty(len(columns) + 1)
    for place, row in enumerate(layout.rows):
        padded[:] = 0
        padded[: len(row.cells)] = list(map(entry, row.cells))
        matrix[place] = padded[columns]
    return matrix


def _is_no_edge_list(matrix: Array) -> bool:
    """Three rows of from, to and delivery are a square too, but hardly one of these."""
    has_no_loops = len(matrix) > 3 and not matrix.diagonal().any()
    is_symmetric = len(matrix) > 2 and np.array_equal(matrix, matrix.T)
    return has_no_loops or is_symmetric or bool(((matrix >= 0) & (matrix <= 1)).all())


def _refuse_words(path: Path, layout: _Layout, matrix: Array) -> None:
    for place, column in np.argwhere(np.isnan(matrix))[:1]:
        row = layout.rows[place]
        raise InputError(
            f"{path}, line {row.line}: {quoted([row.cells[layout.columns[column]]])} is no entry of an adjacency "
            "matrix. Write 1 for a link, and 0 for none."
        )


def _refuse_oblong(path: Path, rows: Sequence[Row]) -> None:
    """Read as a list of edges, a matrix with a row too few or too many would link the agents 0 and 1."""
    below = rows[1:SAMPLE_ROWS]
    if len(below) < 2 or any(len(row.cells) < 4 for row in below):
        return
    shared = {row.cells[0] for row in below}.intersection(rows[0].cells)
    is_binary = all(_entry(cell) in (0, 1) for row in below for cell in row.cells[1:])
    if sum(map(is_word, shared)) > 2 or (not rows[0].cells[0] and (is_binary or len(shared) > 4)):
        raise InputError(
            f"{path} looks like an adjacency matrix, but has {len(rows) - 1:,} rows and {len(rows[0].cells) - 1:,} "
            "columns. Give each agent one of each, and remove the rest."
        )


def read_adjacency(path: Path, rows: Sequence[Row], report: Report, *, directed: bool) -> GraphDescription | None:
    """None unless the rows are a matrix."""
    for layout in _layouts(rows):
        matrix = _entries(layout)
        if layout.is_certain:
            _refuse_words(path, layout, matrix)
        elif np.isnan(matrix).any() or not _is_no_edge_list(matrix):
            continue
        np.fill_diagonal(matrix, 0)
        linked, ids = matrix != 0, layout.ids
        links = np.count_nonzero(linked if directed else np.triu(linked | linked.T))
        check_size(len(ids), int(links), "set more entries of the matrix to 0")
        if (matrix[linked] != 1).any():
            report.warnings.append(
                "every entry but 0 was taken for a link, whatever its size. "
                "For probabilities of delivery, list the links as from,to,delivery."
            )
        edges: list[Edge] = [(ids[a], ids[b], None) for a, b in np.argwhere(linked).tolist()]
        return GraphDescription(ids, edges, origin="an adjacency matrix", report=report)
    _refuse_oblong(path, rows)
    return None
