"""A factor of weighted rows as their Gram matrix in integers, and back.

In floats, a Gram matrix would hold half the digits of the factor, and fewer beside a large mean. In integers it is
exact, and the root centres and factors it with digits to spare.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dgdnet_optim.additive.fixed_point import FRACTION_BITS, ONE, integers_of
from dgdnet_optim.arrays import Array
from dgdnet_optim.newton.row_factor import RowFactor
from dgdnet_optim.newton.triangles import triangle_of

Integers: TypeAlias = NDArray[Any]  # of Python's

# Products of two limbs add up exactly in a float, over 2,048 rows. Three hold more digits than a factor has.
LIMB_BITS, LIMBS = 21, 3
# More units in the last place than all agents can have lost to rounding down.
ROUNDING_UNITS = 2**20
# The bits of the diagonal while the matrix is factored, and how many of them a pivot must have.
WORKING_BITS, LEAST_PIVOT_BITS = 200, 70


def _shifted(integers: Integers, bits: Integers) -> Integers:
    """Times 2^bits, rounded down."""
    return np.asarray((integers << np.maximum(bits, 0).astype(object)) >> np.maximum(-bits, 0).astype(object))


def _exact_gram(rows: Array) -> Integers:
    _, exponents = np.frexp(np.abs(rows).max(axis=0, initial=0.0))
    rest, limbs = np.ldexp(rows, -exponents), []
    for _ in range(LIMBS):
        rest, limb = np.modf(np.ldexp(rest, LIMB_BITS))
        limbs.append(limb)
    gram = sum(
        (limbs[first].T @ limbs[second]).astype(np.int64).astype(object) << LIMB_BITS * (2 * LIMBS - 2 - first - second)
        for first in range(LIMBS)
        for second in range(LIMBS)
    )
    return _shifted(np.asarray(gram), np.add.outer(exponents, exponents) + FRACTION_BITS - 2 * LIMBS * LIMB_BITS)


def gram_of(factor: RowFactor) -> list[int]:
    """The upper triangle, by rows, of Σ weight (1, a)(1, a)ᵀ."""
    first_row = np.array(integers_of(factor.triangle[0]), object)
    first_row[1:] += first_row[0] * np.array(integers_of(factor.centre), object) >> FRACTION_BITS
    gram = np.outer(first_row, first_row) >> FRACTION_BITS
    gram[1:, 1:] += _exact_gram(factor.deviations)
    triangle: list[int] = gram[np.triu_indices(len(gram))].tolist()
    return triangle


def factor_in(triangle: list[int], dim: int) -> RowFactor:
    gram, upper = np.zeros((dim + 1, dim + 1), object), np.triu_indices(dim + 1)
    gram[upper] = gram[upper[::-1]] = np.array(triangle, object)
    weight, sums, factor = gram[0, 0], gram[0, 1:], np.zeros((dim + 1, dim + 1))
    if weight <= ROUNDING_UNITS:
        return RowFactor(np.zeros(dim), factor)
    centre = np.array([each / weight for each in sums])
    deviations = gram[1:, 1:] - np.outer(sums, sums) // weight
    noise = np.array([int(ROUNDING_UNITS * (1 + abs(mean)) ** 2) for mean in centre.tolist()], object)
    varies = np.flatnonzero(np.diagonal(deviations) > noise)

    off_centre = sums * ONE - weight * np.array(integers_of(centre), object)
    factor[0, 0] = math.sqrt(weight / ONE)
    factor[0, 1 + varies] = [factor[0, 0] * (each / (weight * ONE)) for each in off_centre[varies]]
    rows = np.zeros((len(varies), dim))
    rows[:, varies] = _cholesky_rows(deviations[np.ix_(varies, varies)], noise[varies])
    factor[1 : 1 + len(varies), 1:] = triangle_of(rows)
    return RowFactor(centre, factor)


def _cholesky_rows(matrix: Integers, noise: Integers) -> Array:
    """F, with FᵀF the matrix. With pivots, since it may be singular; what is left within the noise counts as zero."""
    halves = np.array([each.bit_length() // 2 for each in np.diagonal(matrix)], int)
    matrix = _shifted(matrix, WORKING_BITS - np.add.outer(halves, halves))
    least = np.maximum(_shifted(noise, WORKING_BITS - 2 * halves), 2**LEAST_PIVOT_BITS)
    rows, left = np.zeros(matrix.shape), np.arange(len(matrix))
    for row in rows:
        diagonal = np.diagonal(matrix)
        at = int(np.argmax(np.where(diagonal > least[left], diagonal, 0)))
        if (pivot := diagonal[at]) <= least[left[at]]:
            break
        row[left] = matrix[at].astype(float) / math.sqrt(pivot)
        others = np.arange(len(left)) != at
        column, left = matrix[at, others], left[others]
        matrix = matrix[np.ix_(others, others)] - (np.outer((column << WORKING_BITS) // pivot, column) >> WORKING_BITS)
    return np.asarray(np.ldexp(rows, halves - (WORKING_BITS + FRACTION_BITS) // 2))
