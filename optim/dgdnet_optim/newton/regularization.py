"""The terms that belong to no agent's data, and so are the root's to add: l2, l1 and the bounds."""

from typing import NamedTuple

import numpy as np

from dgdnet_optim.arrays import Array, Mask
from dgdnet_optim.newton.triangles import triangle_of, with_rows
from dgdnet_optim.objectives.local import penalty_of, per_coordinate
from dgdnet_optim.objectives.penalty import Penalty
from dgdnet_protocol.settings import Problem


class Regularization(NamedTuple):
    ridge: Array
    penalty: Penalty

    @staticmethod
    def of(problem: Problem, dim: int, blocks: int = 1) -> "Regularization":
        no_penalty = Penalty(np.zeros(dim), np.full(dim, -np.inf), np.full(dim, np.inf))
        penalty = penalty_of(problem, dim, 1, blocks) or no_penalty
        return Regularization(per_coordinate(problem, "l2", dim, 0.0, blocks), penalty)

    @property
    def is_penalized(self) -> bool:
        return bool(self.ridge.any() or self.penalty.l1.any())

    def has_active_bound(self, x: Array) -> bool:
        return bool(((x <= self.penalty.lower) | (x >= self.penalty.upper)).any())

    @property
    def leaves_alone(self) -> Mask:
        """The coordinates that no term involves."""
        penalty = self.penalty
        return np.asarray((self.ridge == 0) & (penalty.l1 == 0) & np.isinf(penalty.lower) & np.isinf(penalty.upper))

    def value(self, x: Array) -> float:
        return float(self.ridge @ x**2 / 2 + self.penalty.value(x))

    def with_ridge(self, factor: Array) -> Array:
        """A factor of the Hessian with the ridge, from one without it, which may be overwritten."""
        return with_rows(triangle_of(factor), np.diag(np.sqrt(self.ridge))) if self.ridge.any() else factor

    def resists(self, move: Array) -> Mask:
        """The coordinates that cannot go on in this direction for ever at no cost."""
        penalty = self.penalty
        return (self.ridge > 0) | (penalty.l1 > 0) | np.isfinite(np.where(move < 0, penalty.lower, penalty.upper))

    def reach(self, x: Array, move: Array) -> float:
        """The multiple of a move at which it first meets a bound, or a zero under l1."""
        penalty = self.penalty
        ends = np.where(move < 0, penalty.lower, penalty.upper)
        shares = np.divide(ends - x, move, out=np.full_like(x, np.inf), where=move != 0)
        to_zero = np.divide(-x, move, out=np.full_like(x, np.inf), where=(penalty.l1 > 0) & (x * move < 0))
        return float(min(shares.min(), to_zero.min()))
