"""Where agents with live data start, so that neither one that joins nor a row that has gone pulls the rest away."""

from collections.abc import Generator

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.objectives.stack import Stack
from dgdnet_optim.solver_requests import AllReduce, WarmStart

# Estimates whose loss is this many times that of zero are worth nothing.
FAR_WORSE = 1e6
_LARGEST_LOSS = 1e140


def _merge_best_agreed(parts: Array) -> Array:
    """Of rows (agreed by, count, sum of estimates), add up those that the most agents had agreed on."""
    most = parts[:, 0].max()
    return np.concatenate([[most], parts[parts[:, 0] == most, 1:].sum(axis=0)])


def shared_start(own: WarmStart) -> Generator[AllReduce, Array, WarmStart]:
    """The agents of the largest earlier part keep their estimates, and all others start from the mean of those."""
    counts = np.tile([float(own.agreed_by), 1.0], (len(own.x), 1))
    total = yield AllReduce(np.hstack([counts, own.x]), _merge_best_agreed)
    if total[0] == own.agreed_by:
        return own
    return WarmStart(np.tile(total[2:] / total[1], (len(own.x), 1)))


def unless_far_off(own: WarmStart, losses: Stack) -> Generator[AllReduce, Array, WarmStart]:
    """An iteration gains a few digits in a hundred rounds, so after a row of 1e38 it is quicker to start from zero."""
    zeros = np.zeros_like(own.x)
    at_estimates, at_zero = yield AllReduce(
        np.fmin(np.column_stack([losses.value(own.x), losses.value(zeros)]), _LARGEST_LOSS)
    )
    return WarmStart(zeros) if at_estimates > FAR_WORSE * at_zero > 0 else own
