from math import cos, pi

import networkx as nx
import numpy as np
import pytest

from dgdnet_data.graphs.build import adopt_graph
from dgdnet_optim.graphs.mixing_matrix import mixing_matrix_of
from dgdnet_optim.graphs.weights import check_weights
from dgdnet_protocol.errors import InputError

KITE = nx.Graph([(0, 1), (0, 2), (0, 3), (3, 4)])
METROPOLIS = np.array([[3, 3, 3, 3, 0], [3, 9, 0, 0, 0], [3, 0, 9, 0, 0], [3, 0, 0, 5, 4], [0, 0, 0, 4, 8]]) / 12


def mixing_of(graph, weights):
    return mixing_matrix_of(adopt_graph(graph), weights)


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        ("metropolis", METROPOLIS),
        ("lazy-metropolis", (METROPOLIS + np.eye(5)) / 2),
        ("max-degree", np.eye(5) - nx.laplacian_matrix(KITE).toarray() / 4),
        (METROPOLIS, METROPOLIS),
    ],
)
def test_rules(weights, expected):
    mixing = mixing_of(KITE, weights)
    np.testing.assert_allclose(mixing.matrix(), expected, atol=1e-15)
    assert mixing.receivers.tolist() == [0, 0, 0, 1, 2, 3, 3, 4]
    assert mixing.senders.tolist() == [1, 2, 3, 0, 0, 0, 4, 3]


def test_on_a_directed_graph_each_sender_shares_equally():
    graph = nx.DiGraph([(0, 1), (0, 2), (1, 2), (2, 0)])
    expected = np.array([[2, 0, 3], [2, 3, 0], [2, 3, 3]]) / 6
    check_weights(expected, graph)
    np.testing.assert_allclose(mixing_of(graph, "metropolis").matrix(), expected)
    np.testing.assert_allclose(mixing_of(graph, expected).matrix(), expected)


def test_a_matrix_typed_to_six_decimals_is_made_exact():
    typed = np.full((3, 3), 0.333333)
    check_weights(typed, nx.cycle_graph(3))
    np.testing.assert_allclose(mixing_of(nx.cycle_graph(3), typed).matrix().sum(axis=0), 1, rtol=1e-15)


def test_a_large_matrix_is_sparse():
    matrix = mixing_of(nx.cycle_graph(300), "metropolis").matrix()
    x = np.arange(300.0)
    assert matrix.nnz == 900
    np.testing.assert_allclose(matrix @ x, (x + np.roll(x, 1) + np.roll(x, -1)) / 3)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0], [0, 1]], "has 2 rows; give 3 rows"),
        ([[1, 0, 0], [0, 1], [0, 0, 1]], "row 2 has 2 entries"),
        ([[np.nan, 0, 0], [0, 1, 0], [0, 0, 1]], "not finite"),
        ([[1.5, -0.5, 0], [-0.5, 1, 0.5], [0, 0.5, 0.5]], "row 1, column 2 is -0.5, which is negative"),
        ([[0.5, 0.5, 0], [0.5, 0.1, 0.5], [0, 0.5, 0.5]], "not doubly stochastic: row 2 .* sums to 1.1"),
        ([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]], "not doubly stochastic: column 1"),
        ([[0.5, 0.5, 0], [0, 0.5, 0.5], [0.5, 0, 0.5]], "row 1, column 2 .* symmetric"),
        (np.full((3, 3), 1 / 3), "row 1, column 3 .* no link from agent 2 to agent 0"),
        ([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]], "β = 1: its zeros cut"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, message):
    with pytest.raises(InputError, match=message):
        check_weights(matrix, nx.path_graph(3))


def test_a_matrix_that_only_swaps_is_refused():
    with pytest.raises(InputError, match="β = 1: values would swap"):
        check_weights([[0, 1], [1, 0]], nx.path_graph(2))


@pytest.mark.parametrize(
    ("graph", "optimum"),
    [
        *((nx.path_graph(n), cos(pi / n)) for n in (2, 3, 4, 10, 20)),
        (nx.cycle_graph(10), (1 + cos(pi / 5)) / (3 - cos(pi / 5))),
        (nx.star_graph(9), 8 / 9),
        (nx.complete_graph(6), 0),
        (nx.complete_bipartite_graph(3, 5), 5 / 11),
    ],
)
def test_fastest_meets_known_optima(graph, optimum):
    assert mixing_of(graph, "fastest").spectrum.beta == pytest.approx(optimum, abs=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_fastest_is_valid_repeatable_and_beats_metropolis(seed):
    graph = nx.connected_watts_strogatz_graph(9, 4, 0.5, seed=seed)
    mixing = mixing_of(graph, "fastest")
    check_weights(mixing.matrix(), graph)
    np.testing.assert_allclose(mixing.matrix().sum(axis=1), 1, rtol=1e-14)
    np.testing.assert_array_equal(mixing.weights, mixing_of(graph, "fastest").weights)
    assert mixing.spectrum.beta < mixing_of(graph, "metropolis").spectrum.beta
