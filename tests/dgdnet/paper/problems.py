"""Seeded problems, their central solutions, and trajectories of DGD in the simulator."""

import networkx as nx
import numpy as np
from scipy.optimize import linprog

import dgdnet
from dgdnet.arguments import make_job
from dgdnet.simulator.simulation import Simulation


def random_graph(agents, seed):
    return nx.connected_watts_strogatz_graph(agents, 4, 0.5, seed=seed)


def metropolis(graph):
    W = np.zeros((len(graph), len(graph)))
    for i, j in graph.edges:
        W[i, j] = W[j, i] = 1 / (1 + max(graph.degree[i], graph.degree[j]))
    return W + np.diag(1 - W.sum(axis=1))


def shards(agents, rows, seed=0, dim=3, noise=1.0):
    """A and b, with a leading axis for the agents."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(agents, rows, dim))
    return A, A @ random.normal(size=dim) + noise * random.normal(size=(agents, rows))


def objectives_of(kind, A, b):
    make = {
        "least-squares": dgdnet.LeastSquares,
        "logistic": lambda A, b: dgdnet.Logistic(A, b > 0),
        "huber": dgdnet.Huber,
        "absolute": dgdnet.Absolute,
        "average": lambda A, b: dgdnet.Average(A + 1),
    }[kind]
    return [make(*each) for each in zip(A, b, strict=True)]


def least_squares(A, b):
    return np.linalg.lstsq(A.reshape(b.size, -1), b.ravel())[0]


def least_l1(A, b):
    """The y of least l1 norm with Ay = b."""
    halves = linprog(np.ones(2 * A.shape[1]), A_eq=np.hstack([A, -A]), b_eq=b).x
    return np.subtract(*np.split(halves, 2))


def sparse_signal(measurements, columns, non_zeros, seed=0):
    random = np.random.default_rng(seed)
    A, y = random.normal(size=(measurements, columns)), np.zeros(columns)
    y[random.choice(columns, non_zeros, replace=False)] = random.normal(size=non_zeros)
    return A, y


def trajectory(objectives, graph, rounds, **options):
    """Every agent's estimate after each round from 0, as an array of rounds × agents × coordinates."""
    seen = []
    job = make_job(objectives, graph, method="dgd", max_rounds=rounds, tolerance=0, **options)
    Simulation(job).run(watch=lambda _, estimates: seen.append(estimates))
    assert len(seen) == rounds + 1
    return np.array(seen)
