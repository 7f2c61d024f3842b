"""EXTRA: gradient descent with a running correction that removes its bias."""

from typing import NamedTuple

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.methods.base import Block, Inbox, Method
from dgdnet_protocol.landscape import Landscape


class CorrectedState(NamedTuple):
    x: Array
    correction: Array  # sums to zero over the network


class Extra(Method[CorrectedState]):
    """x ← prox(Wx − α∇F(x) − y) and y ← y + (x − Wx)/2.

    Shi, Ling, Wu and Yin, "EXTRA: An Exact First-Order Algorithm for Decentralized Consensus Optimization";
    with the proximal step it is their PG-EXTRA.
    """

    name = "extra"
    takes_penalty = True

    def start(self, block: Block, x: Array) -> CorrectedState:
        return CorrectedState(x, np.zeros_like(x))

    def send(self, block: Block, state: CorrectedState) -> Array:
        return state.x

    def update(self, block: Block, state: CorrectedState, inbox: Inbox) -> CorrectedState:
        x = inbox.received - block.step * block.objective.gradient(state.x) - state.correction
        correction = state.correction + (state.x - inbox.received) / 2
        return CorrectedState(block.objective.shrink(x, block.step), correction)

    def step_bound(self, landscape: Landscape) -> float:
        return (1 + landscape.spectrum.lambda_n) / landscape.lipschitz
