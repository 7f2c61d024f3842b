"""The network's estimate while the run goes, from the agents' heartbeats."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dgdnet_coordinator.control.service_monitor import ServiceMonitor
from dgdnet_coordinator.membership.failure_detector import FailureDetector
from dgdnet_optim.arrays import Array
from dgdnet_protocol.errors import ProtocolError
from dgdnet_protocol.run_state import RunState
from dgdnet_protocol.vectors import unpack_vector


class NetworkEstimate(NamedTuple):
    """The mean of the agents' estimates; in a split network, of the largest part's. `age_s` is that of the newest."""

    x: Array
    round: int
    age_s: float
    agents: int


def live_estimate(
    state: RunState, detector: FailureDetector, service: ServiceMonitor | None, now: float
) -> NetworkEstimate | None:
    heartbeats = detector.heartbeats()
    counted = (
        service.parts[0] if service and service.parts else [each for each in heartbeats if each not in state.cut_off]
    )
    estimates = {}
    for agent in counted if state.has_started else ():
        if agent in heartbeats and (x := heartbeats[agent].x) is not None:
            with suppress(ProtocolError):
                estimates[agent] = unpack_vector(x, state.shared_schema.dim)
    if not estimates:
        return None
    age_s = now - max(detector.liveness[agent].heard_at for agent in estimates)
    first, round = next(iter(estimates.values())), max(heartbeats[agent].round for agent in estimates)
    return NetworkEstimate(
        first + np.mean([each - first for each in estimates.values()], axis=0), round, age_s, len(counted)
    )
