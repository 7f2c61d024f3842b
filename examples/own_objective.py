"""An objective of one's own, from a value and a gradient alone: Poisson regression on counts.

Run this file, or give `--objective own_objective.py:site` to `dgdnet agent` in a run with kind = "custom".
"""

import zlib

import networkx as nx
import numpy as np

import dgdnet

TRUTH = np.array([0.04, -0.002, 1.5])


class Poisson:
    """Σ exp(a·x) − count · a·x over the rows a."""

    def __init__(self, rows, counts):
        self.rows, self.counts, self.dim = rows, counts, rows.shape[1]

    def value(self, x):
        scores = self.rows @ x
        return np.sum(np.exp(scores) - self.counts * scores)

    def gradient(self, x):
        return (np.exp(self.rows @ x) - self.counts) @ self.rows


def site(agent, data=None):
    """One agent's objective: from its file of temperature, height and count, or else from made-up rows."""
    if data is not None:
        table = np.loadtxt(data, delimiter=",", skiprows=1, ndmin=2)
        return Poisson(np.column_stack([table[:, :2], np.ones(len(table))]), table[:, 2])
    random = np.random.default_rng(zlib.crc32(str(agent).encode()))
    rows = random.uniform([0, 100, 1], [30, 900, 1], size=(50, 3))
    return Poisson(rows, random.poisson(np.exp(rows @ TRUTH)))


if __name__ == "__main__":
    result = dgdnet.run([site(agent) for agent in range(4)], nx.cycle_graph(4))
    print(result.status, "after", result.rounds, "rounds:", result.solution)
    print("the counts were drawn with:", TRUTH)
