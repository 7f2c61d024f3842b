"""Relaxed ADMM, with a penalty in the shape of the network's curvature."""

import math
from typing import NamedTuple

import numpy as np

from dgdnet_optim.arrays import Array, apply
from dgdnet_optim.methods.base import Block, Inbox, Method
from dgdnet_optim.methods.extrapolation import Trail
from dgdnet_protocol.landscape import Landscape

RELAXATION = 0.85
# The step over √(2 λ_2 d), for the Laplacian's λ_2 and the mean degree d. On an even graph 2d is about λ_max;
# on a star, λ_max would speak for the hub alone.
REACH = 0.55
# An agent without neighbours is tied this lightly to its last estimate, so that its problem has one answer.
SOLITARY = 1e-3


class Anchored(NamedTuple):
    x: Array
    anchors: Array  # for each link, the point that it pulls its agent toward
    stiffness: Array  # for each agent, Σ_j P_ij
    shares: Array | None  # for each link, P_ij's share of that, unless all are equal
    trail: Trail


class Admm(Method[Anchored]):
    """x_i = argmin f_i(x) + Σ_j |x − u_ij|²_P/2; send q_ij = 2x_i − u_ij; u_ij ← u_ij + θ(q_ji − u_ij).

    A link's penalty P_ij is the curvature around it, divided by the step. The method converges from any u and
    with any P_ij = P_ji, so a lost message or a changed graph needs no repair. Bastianello, Carli, Schenato
    and Todescato, arXiv:1901.09252.
    """

    name = "admm"
    per_link = True
    needs_every_message = False
    needs_prox = True
    takes_penalty = True

    def start(self, block: Block, x: Array) -> Anchored:
        offsets = np.zeros_like(x[block.owners]) if block.duals is None else block.step * block.duals
        if block.metrics is None or not len(offsets):
            stiffness, shares = np.maximum(block.degrees, SOLITARY), None
        else:
            stiffness = block.sum_links(block.metrics)
            shares = np.linalg.inv(stiffness)[block.owners] @ block.metrics
            offsets = np.linalg.solve(block.metrics, offsets[..., None])[..., 0]
        anchors = x[block.owners] + offsets
        return self._settle(block, Anchored(x, anchors, stiffness / block.step, shares, Trail.of(block)))

    def _settle(self, block: Block, state: Anchored) -> Anchored:
        if not len(state.anchors):
            centres = state.x
        elif state.shares is None:
            centres = block.sum_links(state.anchors) / block.degrees[:, None]
        else:  # measured from x, so that rounding in the shares dies out as the anchors come to balance
            centres = state.x + block.sum_links(apply(state.shares, state.anchors - state.x[block.owners]))
        return state._replace(x=block.objective.prox(centres, state.stiffness, state.x))

    def send(self, block: Block, state: Anchored) -> Array:
        return 2 * state.x[block.owners] - state.anchors

    def update(self, block: Block, state: Anchored, inbox: Inbox) -> Anchored:
        trust = RELAXATION if inbox.fresh is None else RELAXATION * inbox.fresh[:, None]
        anchors = state.anchors + trust * (inbox.received - state.anchors)
        # Where rounds go on without some messages, the path follows no fixed rule to extrapolate.
        trail = state.trail.after(anchors) if inbox.fresh is None else state.trail
        return self._settle(block, state._replace(anchors=anchors, trail=trail))

    def summands(self, block: Block, state: Anchored) -> Array | None:
        return state.trail.products(block) if state.trail.is_full else None

    def with_sum(self, block: Block, state: Anchored, total: Array) -> Anchored:
        anchors, trail = state.trail.leap(total)
        state = state._replace(trail=trail)
        return state if anchors is None else self._settle(block, state._replace(anchors=anchors))

    def auto_step(self, landscape: Landscape) -> float:
        spectrum = landscape.spectrum
        typical = 1.0 if landscape.whitened else math.sqrt(landscape.mean_lipschitz * landscape.convexity)
        return (math.sqrt(2 * spectrum.laplacian_2 * spectrum.mean_degree) or 1.0) * REACH / typical

    def slowest_decay(self, landscape: Landscape, step: float) -> float:
        spectrum = landscape.spectrum
        of_mean = max(spectrum.mean_degree, SOLITARY) / (step * landscape.convexity)
        of_spread = step * landscape.mean_lipschitz / spectrum.laplacian_2 if spectrum.laplacian_2 else 0.0
        return 1 / (1 + of_mean + of_spread)

    def disagreement(self, block: Block, state: Anchored, inbox: Inbox) -> Array:
        """The mean size of what the links still asked of their anchors in this round."""
        asked = np.abs(inbox.received - state.anchors) / (2 * (1 - RELAXATION))
        if inbox.fresh is not None:  # a link that is yet to be heard echoes its own message, which asks nothing
            asked[(inbox.received == inbox.sent).all(axis=1)] = 0.0
        return block.sum_links(asked) / np.maximum(block.degrees, 1)[:, None]

    def duals(self, block: Block, state: Anchored) -> Array:
        offsets = (state.anchors - state.x[block.owners]) / block.step
        return offsets if block.metrics is None or not len(offsets) else apply(block.metrics, offsets)
