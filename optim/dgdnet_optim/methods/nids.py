"""NIDS: like EXTRA, but it mixes after the gradient step, so its step does not depend on the graph."""

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.methods.base import SAFETY, Block, Inbox, Method
from dgdnet_optim.methods.extra import CorrectedState
from dgdnet_protocol.landscape import Landscape


class Nids(Method[CorrectedState]):
    """s = x − α∇F(x) − y is sent; then x ← prox((s + Ws)/2) and y ← y + (s − Ws)/2.

    Li, Shi and Yan, "A Decentralized Proximal-Gradient Method with Network Independent Step-sizes and
    Separated Convergence Rates".
    """

    name = "nids"
    takes_penalty = True

    def start(self, block: Block, x: Array) -> CorrectedState:
        return CorrectedState(x, np.zeros_like(x))

    def send(self, block: Block, state: CorrectedState) -> Array:
        return state.x - block.step * block.objective.gradient(state.x) - state.correction

    def update(self, block: Block, state: CorrectedState, inbox: Inbox) -> CorrectedState:
        excess = (inbox.sent - inbox.received) / 2
        return CorrectedState(block.objective.shrink(inbox.sent - excess, block.step), state.correction + excess)

    def step_bound(self, landscape: Landscape) -> float:
        return 2 / landscape.lipschitz

    def auto_step(self, landscape: Landscape) -> float:
        return SAFETY * 2 / (landscape.lipschitz + landscape.convexity)
