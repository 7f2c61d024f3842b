import subprocess
import sys
from math import cos, pi, sqrt

import networkx as nx
import numpy as np
import pytest

from dgdnet_data.graphs.build import adopt_graph, build_graph
from dgdnet_optim.graphs import spectrum as spectrum_module
from dgdnet_optim.graphs.mixing_matrix import mixing_matrix_of
from dgdnet_protocol.settings import Network


def built(topology, n, **keys):
    return build_graph(Network(topology=topology, agents=n, **keys))


def test_the_spectrum_of_a_ring():
    assert mixing_matrix_of(built("ring", 8), "metropolis").spectrum.model_dump() == pytest.approx(
        {
            "lambda_2": (1 + sqrt(2)) / 3,
            "lambda_n": -1 / 3,
            "beta": (1 + sqrt(2)) / 3,
            "laplacian_2": 2 - sqrt(2),
            "laplacian_max": 4,
            "mean_degree": 2,
            "least_share": 1,
        }
    )


def test_uneven_weights_agree_with_numpy():
    mixing = mixing_matrix_of(built("random", 20), "metropolis")
    values = np.linalg.eigvalsh(mixing.matrix())
    assert (mixing.spectrum.lambda_n, mixing.spectrum.lambda_2) == pytest.approx((values[0], values[-2]))


@pytest.mark.parametrize("rule", ["metropolis", "lazy-metropolis", "max-degree", "fastest", np.ones((1, 1))])
def test_a_lone_agent(rule):
    mixing = mixing_matrix_of(built("ring", 1), rule)
    assert (mixing.spectrum.lambda_2, mixing.spectrum.lambda_n, mixing.spectrum.beta) == (0, 1, 0)
    assert (mixing.matrix().tolist(), mixing.tree.up.tolist(), mixing.tree.rounds) == ([[1.0]], [-1], 0)


def test_directed_spectra():
    ring = mixing_matrix_of(built("ring", 8, directed=True), "metropolis").spectrum
    assert (ring.beta, ring.lambda_n, ring.laplacian_max) == pytest.approx((cos(pi / 8), 0, 4))
    # With links both ways an agent's share goes with 1 + its degree: 2 of 13 at a leaf of this star.
    star = mixing_matrix_of(built("star", 5, directed=True), "metropolis").spectrum
    assert star.least_share == pytest.approx(5 * 2 / 13)


@pytest.mark.parametrize(
    "graph",
    [
        built("ring", 500),
        built("grid", 400),
        built("star", 300),
        built("random", 400, density=0.01),
        built("random", 400, density=0.001),
        nx.random_regular_graph(4, 400, seed=0),
        nx.lollipop_graph(80, 500),
        built("ring", 150, directed=True),
        built("random", 150, density=0.03, directed=True),
    ],
)
def test_estimates_are_near_the_exact_spectrum(graph, monkeypatch):
    exact = mixing_matrix_of(graph, "metropolis").spectrum
    monkeypatch.setattr(spectrum_module, "EXACT_AGENTS", 10)
    estimate = mixing_matrix_of(graph, "metropolis").spectrum
    assert 1 - estimate.lambda_2 == pytest.approx(1 - exact.lambda_2, rel=0.3)
    assert estimate.laplacian_2 == pytest.approx(exact.laplacian_2, rel=0.3)
    assert estimate.least_share == pytest.approx(exact.least_share, rel=0.1)
    assert exact.lambda_n - (1 if graph.is_directed() else 0.005) <= estimate.lambda_n <= exact.lambda_n + 1e-12
    assert exact.laplacian_max - 1e-9 <= estimate.laplacian_max <= 1.005 * exact.laplacian_max


@pytest.mark.slow
@pytest.mark.parametrize(
    ("topology", "gap"),
    [("ring", (2 - 2 * cos(2 * pi / 100_000)) / 3), ("grid", (2 - 2 * cos(pi / 400)) / 5)],
)
def test_a_hundred_thousand_agents(topology, gap):
    assert 1 - mixing_matrix_of(built(topology, 100_000), "max-degree").spectrum.beta == pytest.approx(gap, rel=0.3)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_trees_follow_links_from_the_best_root(seed, directed):
    graph = built("random", 25, density=0.1, seed=seed, directed=directed)
    tree = mixing_matrix_of(graph, "metropolis").tree
    up = nx.DiGraph((str(i), str(parent)) for i, parent in enumerate(tree.up) if parent >= 0)
    down = nx.DiGraph((str(parent), str(i)) for i, parent in enumerate(tree.down) if parent >= 0)
    assert tree.up.argmin() == tree.down.argmin()
    assert len(up) == len(down) == 25
    assert nx.is_arborescence(up.reverse()) and nx.is_arborescence(down)
    assert all(graph.has_edge(*link) for link in [*up.edges, *down.edges])
    hops = nx.floyd_warshall_numpy(graph)
    assert tree.rounds == nx.dag_longest_path_length(up) + nx.dag_longest_path_length(down)
    assert tree.rounds == (hops.max(axis=0) + hops.max(axis=1)).min()


def test_a_large_tree_is_rooted_in_the_middle():
    assert mixing_matrix_of(adopt_graph(nx.grid_2d_graph(21, 21)), "metropolis").tree.rounds == 40
    assert mixing_matrix_of(built("path", 1001), "metropolis").tree.rounds == 1000


def test_a_small_network_does_not_load_scipy():
    script = """
import sys
import dgdnet_protocol.ids, dgdnet_protocol.landscape
assert "networkx" not in sys.modules
from dgdnet_data.graphs import build
from dgdnet_optim.graphs import mixing_matrix
from dgdnet_protocol.settings import Network
ring = mixing_matrix.mixing_matrix_of(build.build_graph(Network()), "metropolis")
print(ring.spectrum.mean_degree, ring.tree.rounds, ring.matrix().shape, "scipy" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "2.0 8 (8, 8) False\n"
