"""Floats as multiples of 2^−168, and back."""

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.compensated import Compensated
from dgdnet_protocol.masks import WORD_LIMIT

FRACTION_BITS = 168
ONE: int = 2**FRACTION_BITS
LARGEST = WORD_LIMIT / ONE / 2
# The cells of a table whose products keep all their digits in that range, with room for many rows and tiny residuals.
SMALLEST_COLUMN, LARGEST_CELL = 1e-12, 1e15


def integers_of(values: Array) -> list[int]:
    """Of finite values."""
    return [int(each) for each in np.ldexp(values, FRACTION_BITS).tolist()]


def floats_of(integers: list[int]) -> Array:
    return np.array([each / ONE for each in integers], float)


def compensated_of(integers: list[int]) -> Compensated:
    leading = floats_of(integers)
    return Compensated(
        leading, floats_of([each - first for each, first in zip(integers, integers_of(leading), strict=True)])
    )
