"""A leap toward the limit of an iteration, worked out from its recent path.

Once the quick parts of the error are gone, the moves lie in a few slow directions. The weighted mean of the
recent points whose moves cancel best is then much nearer to the limit than the last point is. This is reduced
rank extrapolation. The weights follow from inner products alone, so one small sum over the network gives every
agent the same ones.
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
# A leap must promise to leave at most this share of the last move.
WORTHWHILE = 0.5
# Beyond this many coordinates in the whole network, the kept points would cost too much memory.
MAX_COORDINATES = 1_000_000


class Trail(NamedTuple):
    """Points of the path, with a row for each link, kept every `spacing` rounds."""

    spacing: int  # 0 keeps none
    points: tuple[Array, ...] = ()
    rounds: int = 0
    last_move: float = math.inf  # its squared length, before the last leap

    @staticmethod
    def of(block: Block) -> "Trail":
        """A sum takes as many rounds as the graph is wide, and a wide graph has a small step."""
        agents = block.objective.agents
        if agents == 1 or agents * block.objective.dim > MAX_COORDINATES:
            return Trail(0)
        return Trail(max(LEAST_SPACING_ROUNDS, int(min(3 / block.step, agents))))

    def after(self, point: Array) -> "Trail":
        if not self.spacing:
            return self
        points = self.points if self.rounds % self.spacing else (*self.points, point)
        return Trail(self.spacing, points, self.rounds + 1, self.last_move)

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

    def leap(self, total: Array) -> tuple[Array | None, "Trail"]:
        """The point to go on from, if there is a better one than the last, and the next trail.

        A leap that promises little, or follows one that did harm, is left out and doubles the spacing. So
        where leaps fail, the plain iteration runs for ever longer stretches, and converges as it always does.
        """
        gram = np.zeros((MOVES, MOVES))
        rows, columns = np.tril_indices(MOVES)
        gram[rows, columns] = gram[columns, rows] = total
        squares = np.diag(gram)
        if not np.isfinite(total).all() or not squares.all():
            return None, Trail(0)
        scale = squares**-0.5
        weights = scale * np.linalg.solve(gram * np.outer(scale, scale) + RIDGE * np.eye(MOVES), scale)
        weights /= weights.sum()
        if squares[-1] > self.last_move or weights @ gram @ weights > WORTHWHILE**2 * squares[-1]:
            return None, Trail(2 * self.spacing)
        last = self.points[-1]
        offset = sum(weight * (point - last) for weight, point in zip(weights, self.points[1:], strict=True))
        return last + offset, Trail(self.spacing, last_move=float(squares[-1]))
