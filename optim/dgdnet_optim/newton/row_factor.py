"""The curvature of weighted rows as a triangular factor, which keeps twice the digits of their Gram matrix.

Two factors merge by a QR factorization of one on top of the other. Demmel, Grigori, Hoemmen and Langou,
"Communication-optimal Parallel and Sequential QR and LU Factorizations".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dgdnet_optim.arrays import Array, Mask
from dgdnet_optim.newton.triangles import with_rows, without_zero_rows

ROWS_AT_ONCE = 4096


class RowFactor(NamedTuple):
    """R, of the rows (1, a − centre) times the roots of their weights. `centre` is about their weighted mean."""

    centre: Array
    triangle: Array

    @property
    def weight(self) -> float:
        return float(self.triangle[0, 0] ** 2)

    @property
    def deviations(self) -> Array:
        """The factor of the rows less their exact mean."""
        return self.triangle[1:, 1:]

    @property
    def constant_columns(self) -> Mask:
        """Those with one value other than zero."""
        return np.asarray(~self.triangle[:, 1:].any(axis=0) & (self.centre != 0))

    def mean_row(self, centre: Array) -> Array:
        """With it, `deviations` is a factor of the rows less this centre."""
        return np.asarray(self.triangle[:1, 1:] + self.triangle[0, 0] * (self.centre - centre))

    def packed(self) -> Array:
        return np.concatenate([self.centre, self.triangle[_upper_mask(len(self.triangle))]])

    @staticmethod
    def unpacked(vector: Array, dim: int) -> "RowFactor":
        triangle = np.zeros((dim + 1, dim + 1))
        triangle[_upper_mask(dim + 1)] = vector[dim:]
        return RowFactor(vector[:dim], triangle)


def _upper_mask(size: int) -> Mask:
    """At 2,048 coordinates, indices would take eight times the memory."""
    return ~np.tri(size, k=-1, dtype=bool)


def _mean(rows: Array, weights: Array) -> Array:
    """Measured from one of the rows, the mean of a constant column is exactly that constant."""
    if not weights.any():
        return np.zeros(rows.shape[1])
    anchor: Array = rows[weights.argmax()]
    blocks = (slice(first, first + ROWS_AT_ONCE) for first in range(0, len(rows), ROWS_AT_ONCE))
    return np.asarray(anchor + sum(weights[block] @ (rows[block] - anchor) for block in blocks) / weights.sum())


def _square(triangle: Array) -> Array:
    lacking = triangle.shape[1] - len(triangle)
    return np.pad(triangle, ((0, lacking), (0, 0))) if lacking else triangle


def factor_of(rows: Array, weights: Array) -> RowFactor:
    centre, roots = _mean(rows, weights), np.sqrt(weights)[:, None]
    triangle: Array = np.zeros((0, rows.shape[1] + 1))
    for first in range(0, len(rows), ROWS_AT_ONCE):
        block = slice(first, first + ROWS_AT_ONCE)
        triangle = with_rows(triangle, np.hstack([roots[block], roots[block] * (rows[block] - centre)]))
    return RowFactor(centre, _square(triangle))


def merged(packed: Sequence[Array], dim: int) -> RowFactor:
    """Of packed factors, which are unpacked one at a time."""
    centre = _mean(np.array([each[:dim] for each in packed]), np.array([each[dim] ** 2 for each in packed]))
    triangle: Array = np.zeros((0, dim + 1))
    for each in packed:
        part = RowFactor.unpacked(each, dim)
        part.triangle[:1, 1:] = part.mean_row(centre)
        triangle = with_rows(triangle, without_zero_rows(part.triangle))
    return RowFactor(centre, _square(triangle))
