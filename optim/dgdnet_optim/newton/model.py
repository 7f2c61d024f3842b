"""The root's quadratic model of the whole objective, and its exact minimizer under l1 and bounds."""

from typing import NamedTuple

import numpy as np

from dgdnet_optim.arrays import EPSILON, Array, Mask
from dgdnet_optim.newton.triangles import triangle_of, without_zero_rows
from dgdnet_optim.objectives.penalty import Penalty

# With columns of length 1, a singular value below this is rounding, and its direction is flat.
FLAT_SINGULAR_VALUE = 1e-13
# A coordinate takes part in a flat direction if it holds this share of it.
INVOLVED = 1e-6
# A flat direction is known only roughly, so it picks up this share of the slope in the others.
LEAKED_SLOPE = 1e-6
# The curvature that stands in where a flat direction goes downhill. So long a step ends at the next breakpoint.
FLAT_CURVATURE = 1e-14
LEAST_ENTERING, MAX_PASSES = 16, 500
# What is left of a coordinate after a step that cancels it to this share is rounding.
CANCELLED = 1e-9


class Slope(NamedTuple):
    """The gradient of the smooth terms in the model's coordinates, and how much of each entry may be rounding."""

    gradient: Array
    noise: Array

    def without_noise(self) -> "Slope":
        return self._replace(gradient=np.where(np.abs(self.gradient) > self.noise, self.gradient, 0.0))


class Step(NamedTuple):
    point: Array  # where it ends: exactly on each zero and each bound that it reaches
    move: Array  # before the rounding of `point`
    decrement: float  # the objective falls at least this fast as it sets out
    flat: list[int]  # coordinates in which the minimizer is not unique
    is_minimizer: bool  # or else a flat direction still goes downhill from it


class Centring(NamedTuple):
    """The model's coordinate `intercept` is that of the user plus `centre`·x."""

    intercept: int
    centre: Array


class Inverse(NamedTuple):
    """On some coordinates: W, with W Wᵀ the pseudo-inverse of the Hessian, and the flat directions."""

    root: Array
    flat_directions: Array


class QuadraticModel:
    """g·d + |F d|²/2 + penalty(x + d), for a fixed F and any x and g.

    A primal active-set method on the factor, never on FᵀF. `scale` is about the length of each column of F.
    """

    def __init__(
        self,
        factor: Array,
        scale: Array,
        penalty: Penalty,
        centring: Centring | None = None,
        flat_below: float = FLAT_SINGULAR_VALUE,
    ) -> None:
        self._flat_below = flat_below
        self._scale: Array = np.where(scale > 0, scale, 1.0)
        self._factor, self._penalty, self._centring = without_zero_rows(factor) / self._scale, penalty, centring
        self._factored: tuple[bytes, Inverse] | None = None

    def rank(self) -> int:
        return int(self._inverse(np.ones(len(self._scale), dtype=bool)).root.shape[1])

    def inverse_root(self) -> tuple[Array, float] | None:
        """W, with W Wᵀ the inverse Hessian in the user's coordinates, and about the factor's condition number."""
        root, flat_directions = self._inverse(np.ones(len(self._scale), dtype=bool))
        if flat_directions.size:
            return None
        condition, root = float(np.linalg.norm(root)), root / self._scale[:, None]
        if self._centring is not None:
            root[self._centring.intercept] -= self._centring.centre @ root
        return root, condition

    def step(self, x: Array, slope: Slope) -> Step:
        move, is_minimizer, flat = self._minimize(x, slope)
        point = self._landing(x, move)
        curvature = float(np.sum((self._factor @ (move * self._scale)) ** 2))
        descent = -float(slope.gradient @ move + self._penalty.l1 @ (np.abs(point) - np.abs(x)))
        if self._centring is not None:
            intercept = self._centring.intercept
            move[intercept] -= self._centring.centre @ move
            point[intercept] = x[intercept] + move[intercept]
        point = self._penalty.clip(np.where(np.abs(point) <= CANCELLED * np.abs(x), 0.0, point))
        return Step(point, move, curvature if is_minimizer else max(curvature, descent), flat, is_minimizer)

    def _landing(self, x: Array, move: Array) -> Array:
        lower, upper = self._penalty.lower, self._penalty.upper
        return np.where(move <= lower - x, lower, np.where(move >= upper - x, upper, x + move))

    def _minimize(self, x: Array, slope: Slope) -> tuple[Array, bool, list[int]]:
        """Each pass frees the coordinates that would leave their breakpoints, and descends with the rest held."""
        move: Array = np.zeros(len(x))
        seen: set[bytes] = set()
        flat: list[int] = []
        has_arrived, is_minimizer = False, True
        for _ in range(MAX_PASSES):
            here = self._landing(x, move)
            image = self._factor @ (move * self._scale)
            gradient = slope.gradient + image @ self._factor * self._scale
            slopes, low, high = self._penalty.piece(here, gradient)
            inside = (low < here) & (here < high)
            # Among many minimizers, noise would lead from one to the next without end.
            rounding = 4 * EPSILON * (np.abs(slope.gradient) + self._penalty.l1) + bool(flat) * slope.noise
            entering = self._steepest((low < high) & ~inside & (np.abs(slopes) > rounding), slopes, int(inside.sum()))
            if flat and not has_arrived:  # a flat direction costs digits, so the point is settled before any more enter
                entering[:] = False
            if has_arrived and not entering.any():
                return move, is_minimizer, flat
            free = inside | entering
            pieces = np.where(free, low + 0.0, here).tobytes() + np.where(free, high + 0.0, here).tobytes()
            pieces += entering.tobytes()
            if pieces in seen:  # rounding can lead in a circle
                return move, is_minimizer and self._is_stationary(slopes * (low < high), slope), flat
            seen.add(pieces)

            inverse, scale = self._inverse(free), self._scale[free]
            is_minimizer = not _goes_downhill(inverse, slopes[free] / scale, slope.noise[free] / scale)
            # Flat directions that are level still serve to get around a breakpoint at no cost.
            root = inverse.root
            if inverse.flat_directions.size:
                root = np.hstack([root, inverse.flat_directions / FLAT_CURVATURE**0.5])
            remaining = slopes[free] / scale @ root
            remaining[inverse.root.shape[1] :] *= not is_minimizer
            ends = (low - x)[free], (high - x)[free]
            move[free], has_arrived = _descend(root, scale, move[free], remaining, *ends)
            flat = np.flatnonzero(free)[(inverse.flat_directions**2).sum(axis=1) > INVOLVED].tolist()
        return move, False, flat

    def _is_stationary(self, slopes: Array, at_start: Slope) -> bool:
        left, first, noise = (np.linalg.norm(each / self._scale) for each in (slopes, *at_start))
        return bool(left <= LEAKED_SLOPE * first + noise)

    def _steepest(self, candidates: Mask, slopes: Array, free_count: int) -> Mask:
        """At most doubling the free coordinates in a pass keeps the factorizations small for a sparse answer."""
        steepness = np.where(candidates, np.abs(slopes) / self._scale, -1.0)
        chosen = np.zeros_like(candidates)
        chosen[np.argsort(-steepness)[: max(LEAST_ENTERING, free_count)]] = True
        return chosen & candidates

    def _inverse(self, free: Mask) -> Inverse:
        if self._factored is None or self._factored[0] != free.tobytes():
            self._factored = (
                free.tobytes(),
                _inverse_of(self._factor if free.all() else self._factor[:, free], self._flat_below),
            )
        return self._factored[1]


def _inverse_of(columns: Array, flat_below: float) -> Inverse:
    rows, count = columns.shape
    if not rows or not count:
        return Inverse(np.zeros((count, 0)), np.eye(count))
    triangle = triangle_of(columns)
    if rows >= count and np.abs(np.diag(triangle)).min() > flat_below:
        root = np.linalg.inv(triangle)
        if np.linalg.norm(root) < 1 / flat_below:
            return Inverse(root, np.zeros((count, 0)))
    _, values, axes = np.linalg.svd(triangle)
    rank = int((values > flat_below).sum())
    return Inverse(axes[:rank].T / values[:rank], axes[rank:].T)


def _goes_downhill(inverse: Inverse, slopes: Array, noise: Array) -> bool:
    """Whether the slope in the flat directions is more than rounding."""
    directions = inverse.flat_directions
    doubtful = np.linalg.norm(noise @ np.abs(directions)) + LEAKED_SLOPE * np.linalg.norm(slopes)
    return bool(np.linalg.norm(slopes @ directions) > doubtful)


def _descend(root: Array, scale: Array, move: Array, remaining: Array, low: Array, high: Array) -> tuple[Array, bool]:
    """Toward the minimizer, holding each coordinate at the end of its piece when it gets there. True if none did.

    `remaining` is the slope in the coordinates of `root`.
    """
    for held in range(len(move) + 1):
        newton = -(root @ remaining) / scale
        ends = np.where(newton < 0, low, high)
        shares = np.divide(ends - move, newton, out=np.full_like(move, np.inf), where=newton != 0)
        if not len(move) or shares[first := int(shares.argmin())] >= 1:
            return np.clip(move + newton, low, high), not held
        share = max(float(shares[first]), 0.0)
        move = np.clip(move + share * newton, low, high)
        move[first] = ends[first]
        # The inverse Hessian of the other coordinates is a projection of the one before.
        normal = root[first] / np.linalg.norm(root[first])
        root = root - np.outer(root @ normal, normal)
        root[first] = 0.0
        remaining = (1 - share) * (remaining - normal * (remaining @ normal))
    return move, False
