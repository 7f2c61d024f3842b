"""Relaxed ADMM, with a penalty in the shape of the network's curvature."""

import math
from typing import NamedTuple

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.methods.base import Block, Inbox, Landscape, Method

RELAXATION = 0.9
# An agent without neighbours is tied this lightly to its last estimate, so that its problem has one answer.
SOLITARY = 1e-3


class Anchored(NamedTuple):
    x: Array
    anchors: Array  # for each link, the point that it pulls its agent toward


class Admm(Method[Anchored]):
    """x_i = argmin f_i(x) + Σ_j |x − u_ij|²/(2α); send q_ij = 2x_i − u_ij; u_ij ← u_ij + θ(q_ji − u_ij).

    It converges from any u and with any step, so a lost message or a changed graph needs no repair. Run in
    coordinates where the mean Hessian H is the identity, each link's penalty is the matrix H/α. Bastianello,
    Carli, Schenato and Todescato, arXiv:1901.09252.
    """

    name = "admm"
    per_link = True
    needs_every_message = False
    needs_prox = True
    takes_penalty = True

    def _settle(self, block: Block, anchors: Array, last: Array) -> Anchored:
        if not len(anchors):
            return Anchored(block.objective.prox(last, np.array([SOLITARY / block.step]), last), anchors)
        centres = block.sum_links(anchors) / block.degrees[:, None]
        return Anchored(block.objective.prox(centres, block.degrees / block.step, last), anchors)

    def start(self, block: Block, x: Array) -> Anchored:
        anchors = x[block.owners]
        return self._settle(block, anchors if block.duals is None else anchors + block.step * block.duals, x)

    def send(self, block: Block, state: Anchored) -> Array:
        return 2 * state.x[block.owners] - state.anchors

    def update(self, block: Block, state: Anchored, inbox: Inbox) -> Anchored:
        shares = RELAXATION if inbox.fresh is None else RELAXATION * inbox.fresh[:, None]
        return self._settle(block, state.anchors + shares * (inbox.received - state.anchors), state.x)

    def auto_step(self, landscape: Landscape) -> float:
        spectrum = landscape.spectrum
        typical = 1.0 if landscape.whitened else math.sqrt(landscape.mean_lipschitz * landscape.convexity)
        return (math.sqrt(spectrum.laplacian_2 * spectrum.laplacian_max) or 1.0) / (2 * typical)

    def slowest_decay(self, landscape: Landscape, step: float) -> float:
        spectrum = landscape.spectrum
        of_mean = max(spectrum.mean_degree, SOLITARY) / (step * landscape.convexity)
        of_spread = step * landscape.mean_lipschitz / spectrum.laplacian_2 if spectrum.laplacian_2 else 0.0
        return 1 / (1 + of_mean + of_spread)

    def disagreement(self, block: Block, state: Anchored, inbox: Inbox) -> Array:
        """The mean size of what the links still asked of their anchors in this round."""
        asked = np.abs(inbox.received - state.anchors) / (2 * (1 - RELAXATION))
        return block.sum_links(asked) / np.maximum(block.degrees, 1)[:, None]

    def duals(self, block: Block, state: Anchored) -> Array:
        return (state.anchors - state.x[block.owners]) / block.step
