"""An upper bound on the largest of many rows' values, from sums of their powers.

The p-th root of the sum of n p-th powers is at most n^(1/p) times the largest. A high power is tight but soon out of
range, so there are several. The highest is for steps to a boundary, whose limits lie near 1.
"""

import numpy as np

from dgdnet_optim.additive.fixed_point import LARGEST
from dgdnet_optim.arrays import Array

POWERS: Array = np.array([2.0, 16.0, 128.0, 2048.0])
# No row counts for more, so that no agent's sum is out of range. A total of this size says nothing.
LARGEST_TERM = LARGEST / 2**40
# More than all agents can have lost to rounding down.
ROUNDING = 1e-45


def power_sums(values: Array) -> Array:
    """Values below zero count as zero."""
    positive = values[~(values <= 0)]
    with np.errstate(over="ignore", under="ignore"):
        return np.array([np.fmin(positive**power, LARGEST_TERM).sum() for power in POWERS])


def largest_in(sums: Array) -> float:
    """If even the squares are out of range, it is only known to be huge."""
    if not sums[0]:
        return 0.0
    return float(((sums + ROUNDING) ** (1 / POWERS)).min(where=sums < LARGEST_TERM, initial=LARGEST))
