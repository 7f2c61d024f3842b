"""The proximal step of an objective that has no formula for it: damped Newton steps on a kept Hessian."""

from collections.abc import Callable

import numpy as np

from dgdnet_optim.arrays import Array, Mask, apply, dots, norms
from dgdnet_optim.objectives.quadratic import PenalizedQuadratic, Quadratic

MAX_NEWTON_STEPS = 40
MAX_BACKTRACKS = 30
# The next solve starts from this one's answer, so an error in proportion to the first move dies out with it.
ENOUGH = 1e-3
ROUNDING = 1e-13
# A move that is not this much shorter than the last shows that the kept Hessian has gone stale.
STALE = 0.3


class ProximalSolver:
    """Minimizes f_i(x) + penalty(x) + (x − centre_i)ᵀ S_i (x − centre_i)/2, for fixed S and many centres.

    The stiffness S_i is a number or a matrix. Every decision is taken for each agent alone, so a block of n
    gives what n blocks of one give.
    """

    def __init__(
        self,
        gradient: Callable[[Array], Array],
        hessian: Callable[[Array], Array],
        model_of: Callable[[Array], Quadratic | PenalizedQuadratic],
        stiffness: Array,
        guess: Array,
    ) -> None:
        self._gradient, self._hessian, self._model_of = gradient, hessian, model_of
        self.stiffness = stiffness
        self._model = model_of(self._stiffened(guess))

    def _stiffened(self, points: Array) -> Array:
        matrices = self._hessian(points)
        if self.stiffness.ndim > 1:
            return matrices + self.stiffness
        np.einsum("ijj->ij", matrices)[...] += self.stiffness[:, None]
        return matrices

    def _pull(self, points: Array, centres: Array) -> Array:
        stiffness, offsets = self.stiffness, points - centres
        return self._gradient(points) + (
            apply(stiffness, offsets) if stiffness.ndim > 1 else stiffness[:, None] * offsets
        )

    def solve_quadratic(self, centres: Array, guess: Array) -> Array:
        return guess + self._model.move(guess, self._pull(guess, centres))

    def solve(self, centres: Array, guess: Array) -> Array:
        points, gradients = guess, self._pull(guess, centres)
        moves = self._model.move(points, gradients)
        lengths = norms(moves)
        negligible = np.maximum(ENOUGH * lengths, ROUNDING * (norms(guess) + norms(centres)))
        for _ in range(MAX_NEWTON_STEPS):
            going = lengths > negligible
            if not going.any():
                break
            points, gradients = self._search(points, gradients, moves * going[:, None], centres)
            moves = self._model.move(points, gradients)
            stale = going & (norms(moves) > STALE * lengths)
            if stale.any():
                self._refresh(points, stale)
                moves = self._model.move(points, gradients)
            lengths = norms(moves)
        return points + moves * (lengths <= negligible)[:, None]

    def _refresh(self, points: Array, stale: Mask) -> None:
        self._model = self._model_of(
            np.where(stale[:, None, None], self._stiffened(points), self._model.matrices)
        )

    def _search(self, points: Array, gradients: Array, moves: Array, centres: Array) -> tuple[Array, Array]:
        """Shorten each move until it no longer overshoots the lowest point on its line by much.

        Only gradients are compared: values stop telling points apart at half the digits.
        """
        promised = dots(moves, apply(self._model.matrices, moves))
        shares = np.ones(len(points))
        for _ in range(MAX_BACKTRACKS):
            there = points + shares[:, None] * moves
            gradients_there = self._pull(there, centres)
            met = dots(gradients_there - gradients, moves)
            overshot = met > 1.1 * np.abs(promised)
            if not overshot.any():
                break
            shares[overshot] *= np.clip(promised[overshot] / met[overshot], 0.1, 0.8)
        return there, gradients_there
