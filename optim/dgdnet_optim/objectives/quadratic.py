"""The exact minimizer of a quadratic model, with or without a penalty, for each agent of a block."""

import numpy as np

from dgdnet_optim.arrays import Array, Mask, apply, dots
from dgdnet_optim.objectives.change_of_basis import Basis
from dgdnet_optim.objectives.penalty import Penalty


class Quadratic:
    """Minimizes g·d + dᵀQd/2 over the move d, for a fixed Q and many g."""

    def __init__(self, matrices: Array) -> None:
        self.matrices = matrices
        self._inverses = np.linalg.inv(matrices)

    def move(self, points: Array, gradients: Array) -> Array:
        return -apply(self._inverses, gradients)


class PenalizedQuadratic:
    """The same plus penalty(x + d), by an active-set method.

    It starts from the last answer and keeps the inverse on the free coordinates, so once the zeros and the
    active bounds have settled, a solve costs about what a plain one does.
    """

    def __init__(self, matrices: Array, penalty: Penalty, basis: Basis) -> None:
        self.matrices, self._penalty, self._basis = matrices, penalty, basis
        # The penalty is separable only once the rotation is undone.
        back = None if basis.rotation is None else basis.rotation.backward
        self._back = back
        self._model = matrices if back is None else back.T @ matrices @ back
        self._free = np.zeros(matrices.shape[:2], dtype=bool)
        self._inverses = np.zeros_like(matrices)

    def move(self, points: Array, gradients: Array) -> Array:
        start = self._basis.rotate(points)
        gradients = gradients if self._back is None else gradients @ self._back
        here = self._penalty.snap(start)
        arrived = False
        for _ in range(20 + 2 * points.shape[1]):
            slopes, low, high = self._penalty.piece(here, gradients + apply(self._model, here - start))
            was_free = self._free
            newton = self._newton(here, slopes, low, high)
            if arrived and not (self._free & ~was_free).any():
                break
            arrived = bool(((low <= here + newton) & (here + newton <= high)).all())
            here = here + newton if arrived else self._advance(here, newton, slopes, low, high)
        return self._basis.unrotate(here) - points

    def _newton(self, here: Array, slopes: Array, low: Array, high: Array) -> Array:
        """The Newton move on the free coordinates, holding those that it would push straight off their piece."""
        free = low < high
        while True:
            self._set_free(free)
            newton = -apply(self._inverses, slopes)
            outward = (newton < 0) & (here <= low) | (newton > 0) & (here >= high)
            if not outward.any():
                return newton
            free = free & ~outward

    def _set_free(self, free: Mask) -> None:
        changed = (free != self._free).any(axis=1)
        if changed.any():
            pairs = free[changed, :, None] & free[changed, None, :]
            padded = np.where(pairs, self._model[changed], np.eye(free.shape[1]))
            self._inverses[changed] = np.linalg.inv(padded) * pairs
        self._free = free

    def _advance(self, here: Array, newton: Array, slopes: Array, low: Array, high: Array) -> Array:
        """Stop at the first breakpoint on the way, or clip the whole move if that ends lower."""
        breakpoints = np.where(newton < 0, low, high)
        shares = np.divide(breakpoints - here, newton, out=np.full_like(here, np.inf), where=newton != 0)
        share = np.minimum(shares.min(axis=1, keepdims=True), 1.0)
        stopped = np.where(shares <= share, breakpoints, np.clip(here + share * newton, low, high))
        clipped = np.clip(here + newton, low, high)

        def change(there: Array) -> Array:
            return dots(there - here, slopes + apply(self._model, there - here) / 2)

        return np.where((change(clipped) < change(stopped))[:, None], clipped, stopped)
