"""The symmetric weights with the smallest β: the fastest mixing Markov chain on a graph.

β is the largest |eigenvalue| of W − 11ᵀ/n, which is convex in the links' weights but has kinks. L-BFGS-B
minimizes a soft maximum of the eigenvalues, sharpened stage by stage. Its bounds keep the links' weights
non-negative, and an augmented Lagrangian does so for the diagonal.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize

from dgdnet_optim.arrays import Array, Indices

_SOFTNESS = np.geomspace(0.1, 1e-4, 10)  # in units of the gap 1 − β
_STEPS_PER_STAGE = 100
_PENALTY_WEIGHT = 30.0


def fastest(n: int, senders: Indices, receivers: Indices, start: Array) -> Array:
    """The weight on each directed link, with a β no larger than that of the weights `start`."""
    once = senders < receivers
    links = _WeightProblem(n, senders[once], receivers[once])
    best = weights = start[once]
    least_beta = links.beta(best)
    multipliers: Array = np.zeros(n)
    for softness in _SOFTNESS:
        weights = minimize(
            links.cost,
            weights,
            args=(1 - least_beta, softness, multipliers),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(0, 1),
            options={"maxfun": _STEPS_PER_STAGE, "ftol": 1e-13, "gtol": 1e-10},
        ).x
        multipliers = links.multipliers(weights, multipliers)
        feasible = links.feasible(weights)
        if (beta := links.beta(feasible)) < least_beta:
            best, least_beta = feasible, beta
    return links.matrix(best)[receivers, senders]


@dataclass(frozen=True)
class _WeightProblem:
    """The undirected links a–b of a graph on n agents."""

    n: int
    a: Indices
    b: Indices

    def row_sums(self, weights: Array) -> Array:
        """The sum of the weights on each agent's links, which may not pass 1."""
        return np.add(np.bincount(self.a, weights, self.n), np.bincount(self.b, weights, self.n), dtype=float)

    def matrix(self, weights: Array) -> Array:
        matrix = np.diag(1 - self.row_sums(weights))
        matrix[self.a, self.b] = matrix[self.b, self.a] = weights
        return matrix

    def beta(self, weights: Array) -> float:
        return float(abs(np.linalg.eigvalsh(self.matrix(weights) - 1 / self.n)).max())

    def feasible(self, weights: Array) -> Array:
        excess = np.maximum(self.row_sums(weights), 1)
        scaled: Array = weights / np.maximum(excess[self.a], excess[self.b])
        return scaled

    def multipliers(self, weights: Array, before: Array) -> Array:
        """The multipliers of the constraints on the row sums."""
        return np.maximum(before + _PENALTY_WEIGHT / self.n * (self.row_sums(weights) - 1), 0)

    def cost(self, weights: Array, gap: float, softness: float, multipliers: Array) -> tuple[float, Array]:
        """The soft β in units of the gap, plus the penalty on the row sums; and its gradient."""
        values, vectors = np.linalg.eigh(self.matrix(weights) - 1 / self.n)
        beta = abs(values).max()
        above, below = np.exp((np.array([values, -values]) - beta) / (softness * gap))
        total = above.sum() + below.sum()
        shares = (above - below) / total
        # Leaving out negligible shares saves work, and keeps subnormal numbers out of the product.
        active = abs(shares) > 1e-14
        slope = (vectors[:, active] * shares[active]) @ vectors[:, active].T / gap
        multipliers = self.multipliers(weights, multipliers)
        at_ends = multipliers - slope.diagonal()
        cost = (beta - 1) / gap + softness * np.log(total) + multipliers @ multipliers * self.n / (2 * _PENALTY_WEIGHT)
        return float(cost), 2 * slope[self.a, self.b] + at_ends[self.a] + at_ends[self.b]
