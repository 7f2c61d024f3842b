"""Simulated DGD rounds a second on the paper's 100 agents, against tvopt, decent-bench and a bare numpy loop.

dgdnet's time is that of the whole call to `dgdnet.simulate`. The others' set-up is left out.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import dgdnet
from benchmarks.figures import Figure, compared, installed, medians
from benchmarks.peers.simulators import decent_bench_dgd, tvopt_dgd
from benchmarks.problems import measurements, require_same, safe_step, stacked_dgd
from dgdnet.paper.experiment import AGENTS, NETWORK
from dgdnet_data.graphs.build import build_graph
from dgdnet_optim.arrays import Array
from dgdnet_optim.graphs.mixing_matrix import mixing_matrix_of
from dgdnet_protocol.settings import Network

DIM = 3
MANY_ROUNDS, FEW_ROUNDS = 50_000, 40
# Each peer's module, its set-up, and the ratio to reach.
PEERS = {"tvopt": ("tvopt", tvopt_dgd, 300), "decent-bench": ("decent_bench", decent_bench_dgd, 300)}


def _rate(run: Callable[[int], Array], rounds: int) -> float:
    began = time.perf_counter()
    run(rounds)
    return rounds / (time.perf_counter() - began)


def figures() -> Iterator[Figure]:
    (A, b), step, graph = measurements(AGENTS, DIM), safe_step(DIM), build_graph(Network(agents=AGENTS, **NETWORK))
    W, objectives = mixing_matrix_of(graph, "metropolis").matrix(), list(map(dgdnet.LeastSquares, A, b))

    def simulate(rounds: int) -> Array:
        result = dgdnet.simulate(objectives, graph, method="dgd", step=step, max_rounds=rounds, tolerance=0)
        return np.array(list(result.estimates.values()))

    sides = {"dgdnet": simulate, "bare loop": partial(stacked_dgd, A, b, W, step)}
    sides |= {name: set_up(A, b, graph, W, step) for name, (module, set_up, _) in PEERS.items() if installed(module)}
    for name, run in sides.items():
        require_same(name, run(10), simulate(10))
    rates = medians(
        {name: partial(_rate, run, FEW_ROUNDS if name in PEERS else MANY_ROUNDS) for name, run in sides.items()}, 5
    )
    work = f"{AGENTS} agents, dimension {DIM}"
    for name, (_, _, at_least) in PEERS.items():
        yield compared(work, rates, name, at_least)
    yield compared(work, rates, "bare loop", 0.5)
