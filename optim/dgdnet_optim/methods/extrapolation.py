"""Reduced rank extrapolation: an estimate of an iteration's limit from its recent points.

Once the quick parts of the error are gone, the moves lie in a few slow directions. The weighted mean of the
recent points whose moves cancel best is then much nearer to the limit than the last point is. The weights follow
from inner products alone, so one small all-reduce gives every agent the same ones.
"""

import math
from typing import NamedTuple

import numpy as np

from dgdnet_optim.arrays import Array, apply, dots
from dgdnet_optim.methods.base import Block

MOVES = 20
LEAST_SPACING_ROUNDS = 4
# Keeps rounding in the inner products from deciding the weights.
RIDGE = 1e-8
# An extrapolation must promise to leave at most this share of the last move.
WORTHWHILE = 0.5
# Beyond this many coordinates in the whole network, the kept points would cost too much memory.
MAX_COORDINATES = 1_000_000


class Extrapolator(NamedTuple):
    """Points of the iteration, with a row for each link, kept every `spacing` rounds."""

    spacing: int  # 0 keeps none
    points: tuple[Array, ...] = ()
    rounds: int = 0
    last_move: float = math.inf  # its squared length, before the last extrapolation

    @staticmethod
    def of(block: Block) -> "Extrapolator":
        """An all-reduce takes about the graph's diameter in rounds, and a large diameter means a small step."""
        agents = block.objective.agents
        if agents == 1 or agents * block.objective.dim > MAX_COORDINATES:
            return Extrapolator(0)
        return Extrapolator(max(LEAST_SPACING_ROUNDS, int(min(3 / block.step, agents))))

    def after(self, point: Array) -> "Extrapolator":
        if not self.spacing:
            return self
        points = self.points if self.rounds % self.spacing else (*self.points, point)
        return Extrapolator(self.spacing, points, self.rounds + 1, self.last_move)

    @property
    def is_full(self) -> bool:
        return len(self.points) > MOVES

    def products(self, block: Block) -> Array:
        """For each agent, the inner products of its links' moves."""
        moves = np.diff(self.points, axis=0)
        rows = []
        for index, move in enumerate(moves):
            weighted = move if block.metrics is None else apply(block.metrics, move)
            rows.append(block.sum_links(dots(moves[: index + 1], weighted).T))
        return np.column_stack(rows)

    def extrapolate(self, total: Array) -> tuple[Array | None, "Extrapolator"]:
        """The point to go on from, if there is a better one than the last, and the next extrapolator.

        An extrapolation that promises little, or follows one that did harm, is left out and doubles the spacing.
        So where they fail, the plain iteration runs for ever longer stretches, and converges as it always does.
        """
        gram = np.zeros((MOVES, MOVES))
        rows, columns = np.tril_indices(MOVES)
        gram[rows, columns] = gram[columns, rows] = total
        squares = np.diag(gram)
        if not np.isfinite(total).all() or not squares.all():
            return None, Extrapolator(0)
        scale = squares**-0.5
        weights = scale * np.linalg.solve(gram * np.outer(scale, scale) + RIDGE * np.eye(MOVES), scale)
        weights /= weights.sum()
        if squares[-1] > self.last_move or weights @ gram @ weights > WORTHWHILE**2 * squares[-1]:
            return None, Extrapolator(2 * self.spacing)
        last = self.points[-1]
        offset = sum(weight * (point - last) for weight, point in zip(weights, self.points[1:], strict=True))
        return last + offset, Extrapolator(self.spacing, last_move=float(squares[-1]))
