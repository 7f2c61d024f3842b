"""An agent that joins a running network takes over the network's estimate, and so does not pull the rest away."""

from collections.abc import Generator

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.solver_requests import AllReduce, WarmStart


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
