"""DGD in tvopt and in decent-bench. Each function sets a problem up, and gives a function that runs the rounds."""

import logging
from collections.abc import Callable
from functools import cache

import networkx as nx
import numpy as np

from dgdnet_optim.arrays import Array


def tvopt_dgd(A: Array, b: Array, graph: nx.Graph, W: Array, step: float) -> Callable[[int], Array]:
    from tvopt import costs, distributed_solvers, networks

    losses = costs.SeparableCost([costs.LinearRegression(*each) for each in zip(A, b[..., None], strict=True)])
    problem = {"f": losses, "network": networks.Network(nx.to_numpy_array(graph), W)}
    return lambda rounds: distributed_solvers.dpgm(problem, step, num_iter=rounds)[:, 0].T


@cache
def _configure_decent_bench() -> None:
    from decent_array.types import Devices, Frameworks
    from decent_bench.benchmark import configure

    configure(Frameworks.NUMPY, Devices.CPU, log_level=logging.WARNING)


def decent_bench_dgd(A: Array, b: Array, graph: nx.Graph, W: Array, step: float) -> Callable[[int], Array]:
    """The algorithm alone, without the framework's snapshots, metrics and progress bars."""
    from decent_array import interoperability as arrays
    from decent_bench.agents import Agent
    from decent_bench.algorithms.p2p import DGD
    from decent_bench.costs import QuadraticCost
    from decent_bench.networks import P2PNetwork

    _configure_decent_bench()
    grams, moments = A.swapaxes(1, 2) @ A, np.einsum("irj,ir->ij", A, b)
    losses = map(QuadraticCost, map(arrays.from_numpy, grams), map(arrays.from_numpy, -moments))
    agents = [Agent(loss, state_snapshot_period=10**9) for loss in losses]
    network = P2PNetwork(graph, agents)
    network.weights = arrays.from_numpy(W)

    def run(rounds: int) -> Array:
        DGD(step).run(network, rounds)
        return np.array([arrays.to_numpy(agent.x) for agent in agents])

    return run
