"""Gradient tracking: each agent steps along its running estimate of the network's mean gradient."""

from typing import NamedTuple

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.methods.base import Block, Inbox, Method
from dgdnet_protocol.landscape import Landscape


class Tracked(NamedTuple):
    x: Array
    tracker: Array  # sums to the sum of `descent` over the network
    descent: Array  # α∇f_i(x_i); in the units of x, so that one scale compresses both halves of a message


class GradientTracking(Method[Tracked]):
    """x⁺ = V(x − y) and y⁺ = Vy + α∇F(x⁺) − α∇F(x), where V = (I + W)/2.

    Di Lorenzo and Scutari, "NEXT: In-Network Nonconvex Optimization". V has no negative eigenvalue, which
    lets the step be of the order of 1/L on every graph.
    """

    name = "gradient-tracking"

    def start(self, block: Block, x: Array) -> Tracked:
        descent = block.step * block.objective.gradient(x)
        return Tracked(x, descent, descent)

    def send(self, block: Block, state: Tracked) -> Array:
        return np.hstack([state.x - state.tracker, state.tracker])

    def update(self, block: Block, state: Tracked, inbox: Inbox) -> Tracked:
        mixed, dim = (inbox.sent + inbox.received) / 2, state.x.shape[1]
        descent = block.step * block.objective.gradient(mixed[:, :dim])
        return Tracked(mixed[:, :dim], mixed[:, dim:] + (descent - state.descent), descent)

    def step_bound(self, landscape: Landscape) -> float:
        return (3 + landscape.spectrum.lambda_n) / (2 * landscape.lipschitz)

    def slowest_decay(self, landscape: Landscape, step: float) -> float:
        """A tracker's error reaches the other agents only through x, so the graph's gap counts twice."""
        gap = (1 - landscape.spectrum.lambda_2) / 2
        return 1 / (1 / super().slowest_decay(landscape, step) + step * landscape.mean_lipschitz / gap**2)
