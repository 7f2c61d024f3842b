"""Relaxed ADMM, with a penalty in the shape of the network's curvature."""

import math
from typing import NamedTuple

import numpy as np

from dgdnet_optim.arrays import Array, apply
from dgdnet_optim.methods.base import Block, Inbox, Method
from dgdnet_optim.methods.extrapolation import Extrapolator
from dgdnet_protocol.landscape import Landscape

RELAXATION = 0.85
# The step over √(2 λ_2 d), for the Laplacian's λ_2 and the mean degree d. On an even graph 2d is about λ_max;
# on a star, λ_max would speak for the hub alone.
STEP_FACTOR = 0.55
# The proximal penalty of an agent without neighbours, around its last estimate, so that its minimizer is unique.
ISOLATED_RHO = 1e-3


class AdmmState(NamedTuple):
    x: Array
    auxiliaries: Array  # u_ij, for each link
    rho: Array  # for each agent, Σ_j P_ij
    shares: Array | None  # for each link, P_ij's share of that, unless all are equal
    extrapolator: Extrapolator


class Admm(Method[AdmmState]):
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

    def start(self, block: Block, x: Array) -> AdmmState:
        offsets = np.zeros_like(x[block.owners]) if block.duals is None else block.step * block.duals
        if block.metrics is None or not len(offsets):
            rho, shares = np.maximum(block.degrees, ISOLATED_RHO), None
        else:
            rho = block.sum_links(block.metrics)
            shares = np.linalg.inv(rho)[block.owners] @ block.metrics
            offsets = np.linalg.solve(block.metrics, offsets[..., None])[..., 0]
        auxiliaries = x[block.owners] + offsets
        return self._update_x(block, AdmmState(x, auxiliaries, rho / block.step, shares, Extrapolator.of(block)))

    def _update_x(self, block: Block, state: AdmmState) -> AdmmState:
        if not len(state.auxiliaries):
            centres = state.x
        elif state.shares is None:
            centres = block.sum_links(state.auxiliaries) / block.degrees[:, None]
        else:  # measured from x, so that rounding in the shares dies out as the u_ij come to balance
            centres = state.x + block.sum_links(apply(state.shares, state.auxiliaries - state.x[block.owners]))
        return state._replace(x=block.objective.prox(centres, state.rho, state.x))

    def send(self, block: Block, state: AdmmState) -> Array:
        return 2 * state.x[block.owners] - state.auxiliaries

    def update(self, block: Block, state: AdmmState, inbox: Inbox) -> AdmmState:
        relaxation = RELAXATION if inbox.fresh is None else RELAXATION * inbox.fresh[:, None]
        auxiliaries = state.auxiliaries + relaxation * (inbox.received - state.auxiliaries)
        # Where rounds go on without some messages, the sequence follows no fixed rule to extrapolate.
        extrapolator = state.extrapolator.after(auxiliaries) if inbox.fresh is None else state.extrapolator
        return self._update_x(block, state._replace(auxiliaries=auxiliaries, extrapolator=extrapolator))

    def summands(self, block: Block, state: AdmmState) -> Array | None:
        return state.extrapolator.products(block) if state.extrapolator.is_full else None

    def with_sum(self, block: Block, state: AdmmState, total: Array) -> AdmmState:
        auxiliaries, extrapolator = state.extrapolator.extrapolate(total)
        state = state._replace(extrapolator=extrapolator)
        return state if auxiliaries is None else self._update_x(block, state._replace(auxiliaries=auxiliaries))

    def auto_step(self, landscape: Landscape) -> float:
        spectrum = landscape.spectrum
        typical = 1.0 if landscape.whitened else math.sqrt(landscape.mean_lipschitz * landscape.convexity)
        return (math.sqrt(2 * spectrum.laplacian_2 * spectrum.mean_degree) or 1.0) * STEP_FACTOR / typical

    def slowest_decay(self, landscape: Landscape, step: float) -> float:
        spectrum = landscape.spectrum
        of_mean = max(spectrum.mean_degree, ISOLATED_RHO) / (step * landscape.convexity)
        of_spread = step * landscape.mean_lipschitz / spectrum.laplacian_2 if spectrum.laplacian_2 else 0.0
        return 1 / (1 + of_mean + of_spread)

    def disagreement(self, block: Block, state: AdmmState, inbox: Inbox) -> Array:
        """The mean size of the links' fixed-point residuals q_ji − u_ij in this round."""
        residuals = np.abs(inbox.received - state.auxiliaries) / (2 * (1 - RELAXATION))
        if inbox.fresh is not None:  # a link that is yet to be heard echoes its own message, which is no residual
            residuals[(inbox.received == inbox.sent).all(axis=1)] = 0.0
        return block.sum_links(residuals) / np.maximum(block.degrees, 1)[:, None]

    def duals(self, block: Block, state: AdmmState) -> Array:
        offsets = (state.auxiliaries - state.x[block.owners]) / block.step
        return offsets if block.metrics is None or not len(offsets) else apply(block.metrics, offsets)
