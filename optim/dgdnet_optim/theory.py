"""The constants of Yuan, Ling and Yin, "On the Convergence of Decentralized Gradient Descent".

`step` is their α, `lipschitz` is L_h = max L_i, and `mean_lipschitz` is that of the mean objective f̄.
"""

import math
from typing import NamedTuple


class CoercivityConstants(NamedTuple):
    """Lemma 3: ⟨x − x*, ∇f̄(x)⟩ ≥ c_1 |∇f̄(x)|² + c_2 |x − x*|². Theorem 3 needs a step of at most c_1."""

    c_1: float
    c_2: float


def step_bound(lambda_n: float, lipschitz: float) -> float:
    """Theorem 1: up to this step the gradients stay bounded."""
    return (1 + lambda_n) / lipschitz


def gradient_bound(lipschitz: float, excess: float, spread: float, step: float) -> float:
    """D of Theorem 1, for any start.

    `excess` is Σ (f_i(x_i) − min f_i) at the start, and `spread` is Σ x_i · (x_i − Σ_j w_ij x_j) there.
    """
    return math.sqrt(max(2 * lipschitz * excess + lipschitz * spread / step, 0.0))


def deviation_bound(step: float, gradients: float, beta: float) -> float:
    """Lemma 1: how far an agent can be from the mean, given D, once an uneven start has worn off."""
    return step * gradients / (1 - beta)


def strongly_convex(modulus: float, mean_lipschitz: float) -> CoercivityConstants:
    return CoercivityConstants(1 / (modulus + mean_lipschitz), modulus * mean_lipschitz / (modulus + mean_lipschitz))


def restricted_strongly_convex(modulus: float, mean_lipschitz: float, theta: float) -> CoercivityConstants:
    """Any θ from 0 to 1 will do. The least that admits a step, θ = step · L_f̄, gives the best rate."""
    return CoercivityConstants(theta / mean_lipschitz, (1 - theta) * modulus)


def rate(step: float, c_2: float) -> float:
    """c_3 of Theorem 3, for δ = c_2/(2(1 − α c_2)) as in the paper."""
    return math.sqrt(1 - step * c_2 / 2)


def mean_radius(step: float, c_2: float, lipschitz: float, deviation: float) -> float:
    """c_4/√(1 − c_3²) of Theorem 3, where the mean lands, in a form that survives c_3 rounding to 1."""
    return lipschitz * deviation * math.sqrt(4 - 2 * step * c_2) / c_2


def agent_radius(step: float, c_2: float, lipschitz: float, deviation: float) -> float:
    """Corollary 1: where every agent lands."""
    return mean_radius(step, c_2, lipschitz, deviation) + deviation
