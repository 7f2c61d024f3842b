"""A method of one's own: exact diffusion with momentum, run by four agent processes.

Run this file, or name the class in a run file: name = "own_method.py:HeavyDiffusion" under [method].
"""

from typing import NamedTuple

import networkx as nx
import numpy as np

import dgdnet

MOMENTUM = 0.2


class State(NamedTuple):
    """Each array has a row for each agent. `x` holds the estimates; the other fields are the method's own."""

    x: np.ndarray
    previous: np.ndarray
    correction: np.ndarray


class HeavyDiffusion(dgdnet.Method):
    """Send s = x − α∇f(x) + μ(x − x_previous) − y; then x ← (s + Ws)/2 and y ← y + (s − Ws)/2."""

    name = "heavy-diffusion"

    def start(self, block, x):
        # The corrections must sum to zero over the network, so each epoch begins them anew.
        return State(x, x, np.zeros_like(x))

    def send(self, block, state):
        descent = block.step * block.objective.gradient(state.x)
        return state.x - descent + MOMENTUM * (state.x - state.previous) - state.correction

    def update(self, block, state, inbox):
        excess = (inbox.sent - inbox.received) / 2
        return State(inbox.sent - excess, state.x, state.correction + excess)

    def auto_step(self, landscape):
        return 1 / landscape.lipschitz


if __name__ == "__main__":
    random = np.random.default_rng(0)
    A, b = random.normal(size=(4, 20, 3)), random.normal(size=(4, 20))
    result = dgdnet.run(list(map(dgdnet.LeastSquares, A, b)), nx.cycle_graph(4), method=HeavyDiffusion)
    print(result.status, "after", result.rounds, "rounds:", result.solution)
    print("numpy:", np.linalg.lstsq(np.vstack(A), np.hstack(b))[0])
