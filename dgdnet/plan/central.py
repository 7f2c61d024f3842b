"""What takes every agent's data in one place: the optimum, each agent's own minimum, and the curvature."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dgdnet_optim.arrays import Array, Mask, apply, dots
from dgdnet_optim.errors import ObjectiveError
from dgdnet_optim.objectives.local import LocalObjective

# Beyond this n p³, a Hessian for every agent takes longer than a plan should.
MAX_WORK = 3e8
MAX_NEWTON_STEPS, MAX_HALVINGS = 60, 50
SOLVED = 1e-12
# Below this share of the largest, an eigenvalue of a matrix with a unit diagonal is rounding.
FLAT = 1e-13
# Where classes are separable the loss falls for ever, and its curvature dies away below this share.
SEPARATED = 1e-8

Evaluation = Callable[[Array], Array]


class Optimum(NamedTuple):
    """The minimizer of the smooth part, once for each agent, and each agent's derivatives there."""

    points: Array
    gradients: Array
    hessians: Array


def is_affordable(objective: LocalObjective) -> bool:
    return objective.agents * objective.dim**3 <= MAX_WORK


def optimum_of(objective: LocalObjective) -> Optimum | None:
    """None if there is none to be found. Penalties without a gradient are left out."""
    smooth = objective.problem.model_copy(update={"l1": 0.0, "lower": -np.inf, "upper": np.inf})
    objective = LocalObjective(objective.raw, smooth, objective.agents, objective.basis)

    def summed(evaluate: Evaluation) -> Evaluation:
        return lambda x: evaluate(np.repeat(x, objective.agents, axis=0)).sum(axis=0, keepdims=True)

    parts = map(summed, (objective.value, objective.gradient, objective.hessian, objective.metric))
    x, solved = _newton(np.zeros((1, objective.dim)), *parts)
    if not solved.all():
        return None
    points = np.repeat(x, objective.agents, axis=0)
    optimum = Optimum(points, objective.gradient(points), objective.hessian(points))
    if smooth.may_have_no_optimum:
        here, at_zero = (flattest(each.sum(axis=0))[0] for each in (optimum.hessians, objective.hessian(0 * points)))
        if here < SEPARATED * at_zero:
            return None
    return optimum


def own_minima(objective: LocalObjective) -> Array | None:
    """Each agent's least value. Zero stands in where a built-in loss has none, or it is too dear to find."""
    custom = objective.problem.kind == "custom"
    if not is_affordable(objective):
        return None if custom else np.zeros(objective.agents)
    origin = np.zeros((objective.agents, objective.dim))
    x, solved = _newton(origin, objective.value, objective.gradient, objective.hessian, objective.metric)
    return None if custom and not solved.all() else np.where(solved, objective.value(x), 0.0)


def flattest(hessian: Array) -> tuple[float, bool]:
    """The smallest eigenvalue that is not zero, and whether none is zero, whatever the columns' units."""
    scale = _balance(hessian[None])[0]
    values, axes = np.linalg.eigh(hessian * np.outer(scale, scale))
    real = values > FLAT * values[-1]
    if real.all():
        return float(np.linalg.norm(scale[:, None] * axes / np.sqrt(values), 2) ** -2), True
    root = axes[:, real] * np.sqrt(values[real]) / scale[:, None]
    return (float(np.linalg.svd(root, compute_uv=False)[-1] ** 2) if real.any() else 0.0), False


def _balance(hessians: Array) -> Array:
    diagonals = np.diagonal(hessians, axis1=1, axis2=2)
    return 1 / np.sqrt(np.where(diagonals > 0, diagonals, 1.0))


def _newton(
    x: Array, value: Evaluation, gradient: Evaluation, hessian: Evaluation, metric: Evaluation
) -> tuple[Array, Mask]:
    """Damped Newton steps on each row's own function, and which rows came to a minimum.

    A little of the metric, which is curved everywhere, leads out of a stretch on which a loss is straight.
    """
    solved = np.zeros(len(x), dtype=bool)
    try:
        here = first = value(x)
        for taken in range(MAX_NEWTON_STEPS):
            slopes, curvatures = gradient(x), hessian(x)
            curvatures = curvatures + max(0.3**taken, 1e-9) * (metric(x) - curvatures)
            scale = _balance(curvatures)
            balanced = curvatures * scale[:, :, None] * scale[:, None, :] + FLAT * np.eye(x.shape[1])
            move = -scale * np.linalg.solve(balanced, (scale * slopes)[..., None])[..., 0]
            predicted = dots(move, apply(curvatures, move)) - 2 * dots(slopes, move)
            solved = np.abs(predicted) <= SOLVED * (np.abs(first) + np.abs(here))
            if solved.all():
                return x + move, solved
            move[solved] = 0.0
            for _ in range(MAX_HALVINGS):
                there = value(x + move)
                if (lower := there <= here + dots(slopes, move) / 4).all():
                    break
                move[~lower] /= 2
            x, here = np.where(lower[:, None], x + move, x), np.where(lower, there, here)
    except (ObjectiveError, np.linalg.LinAlgError):  # a user's objective may fail far from where a run goes
        solved[:] = False
    return x, solved
