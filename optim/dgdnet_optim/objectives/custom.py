"""Users' own objectives: checked at the start, guarded at every call, and completed by finite differences."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dgdnet_optim.arrays import EPSILON, Array
from dgdnet_optim.errors import InputError, ObjectiveError
from dgdnet_optim.objectives.basis import Basis
from dgdnet_optim.objectives.stack import Extremes, Stack, Traits, extremes_of

NUDGE = EPSILON ** (1 / 3)  # the best relative step for a central difference
MAX_DIFFERENCED_DIMENSION = 512
POWER_ITERATIONS = 20
# Beyond this size the iteration has diverged, and an overflow is not the objective's fault.
RUNAWAY = 1e30
CHECKED_DIRECTIONS = 32


def _optional(objective: Any, name: str) -> Any:
    return getattr(objective, name, None)


def traits_of(objective: Any) -> Traits:
    return Traits(
        has_hessian=_optional(objective, "hessian") is not None,
        has_prox=_optional(objective, "prox") is not None,
        has_lipschitz=_optional(objective, "lipschitz") is not None,
    )


def check_objective(objective: Any) -> None:
    """Refuse an object that is no objective, or whose gradient is not that of its value."""
    lacking = [name for name in ("dim", "value", "gradient") if not hasattr(objective, name)]
    if lacking:
        raise InputError(
            f"{type(objective).__name__} has no {' or '.join(lacking)}; "
            "an objective needs dim, value(x) and gradient(x)"
        )
    if not isinstance(objective.dim, int | np.integer) or objective.dim < 1:
        raise InputError(f"the objective's dim must be a positive whole number, not {objective.dim!r}")
    stack = CustomStack([objective])
    random = np.random.default_rng(0)
    point = random.uniform(0.01, 0.1, (1, stack.dim))  # off zero, where kinks and the ends of domains lie
    few = stack.dim <= CHECKED_DIRECTIONS
    directions = np.eye(stack.dim) if few else random.normal(size=(CHECKED_DIRECTIONS, stack.dim))
    try:
        gradient = stack.gradient(point)[0]
        for index, direction in enumerate(directions):
            _check_slope(
                stack, point, direction, gradient @ direction, f"x[{index}]" if few else "a random line"
            )
    except ObjectiveError as error:
        raise InputError(f"the objective cannot be evaluated near zero: {error}") from None


def _check_slope(stack: Stack, point: Array, direction: Array, claimed: float, along: str) -> None:
    """The right nudge depends on units that we do not know, so any one of several may confirm the slope."""
    measured = []
    for nudge in (1e-5, 1e-7, 1e-3, 1e-9):
        above, below = (stack.value(point + sign * nudge * direction)[0] for sign in (1, -1))
        measured.append((above - below) / (2 * nudge))
        rounding = 10 * EPSILON * abs(above) / nudge if nudge >= 1e-5 else 0.0
        if abs(measured[-1] - claimed) <= 1e-3 * abs(claimed) + rounding + 100 * nudge**2 * (claimed == 0):
            return
    raise InputError(
        f"the objective's gradient does not match its value: along {along} gradient() gives {claimed:.6g}, "
        f"and a finite difference of value() gives {measured[0]:.6g}. Correct one of the two"
    )


class CustomStack(Stack):
    """Objectives that are called one by one."""

    def __init__(self, objectives: Sequence[Any], basis: Basis | None = None) -> None:
        self.objectives, self.basis = objectives, basis or Basis()
        self.count, self.dim = len(objectives), int(objectives[0].dim)
        self.traits = Traits.common([traits_of(objective) for objective in objectives])

    def _call(self, row: int, name: str, shape: tuple[int, ...], x: Array, *more: float) -> Array:
        try:
            answer = np.array(getattr(self.objectives[row], name)(x.copy(), *more), dtype=float)
            if answer.size != np.prod(shape):
                raise ValueError(f"it returned shape {answer.shape}, not {shape}")
        except Exception as error:
            if not np.abs(x).max() < RUNAWAY:
                return np.full(shape, np.inf)
            raise ObjectiveError(row, f"its {name}() failed with {type(error).__name__}: {error}") from error
        if not np.isfinite(answer).all() and np.abs(x).max() < RUNAWAY:
            raise ObjectiveError(row, f"its {name}() gave NaN or infinity")
        return answer.reshape(shape)

    def _call_all(self, name: str, shape: tuple[int, ...], points: Array) -> Array:
        return np.array([self._call(row, name, shape, x) for row, x in enumerate(self.basis.to_user(points))])

    def value(self, points: Array) -> Array:
        return self._call_all("value", (), points)

    def gradient(self, points: Array) -> Array:
        return self.basis.gradients_from_user(self._call_all("gradient", (self.dim,), points))

    def prox(self, centres: Array, steps: Array) -> Array:
        return np.array(
            [self._call(row, "prox", (self.dim,), x, steps[row]) for row, x in enumerate(centres)]
        )

    def _bend_along(self, points: Array, directions: Array) -> Array:
        nudges = NUDGE * np.maximum(np.abs(points).max(axis=1, keepdims=True), 1.0)
        above, below = (
            self.gradient(points + nudges * directions),
            self.gradient(points - nudges * directions),
        )
        return np.asarray((above - below) / (2 * nudges))

    def hessian(self, points: Array) -> Array:
        if self.traits.has_hessian:
            return self.basis.hessians_from_user(self._call_all("hessian", (self.dim, self.dim), points))
        hessians = np.stack([self._bend_along(points, axis) for axis in np.eye(self.dim)], axis=1)
        return (hessians + hessians.swapaxes(1, 2)) / 2

    def extremes(self, points: Array) -> Extremes:
        if self.dim <= MAX_DIFFERENCED_DIMENSION:
            hessians = self.hessian(points)
            found = extremes_of(np.abs(np.linalg.eigvalsh(hessians)), np.diagonal(hessians, axis1=1, axis2=2))
        else:
            largest = self._largest_bend(points)
            found = Extremes(largest, largest / self.dim, np.zeros(self.count))
        if self.traits.has_lipschitz and self.basis.is_identity:
            stated = [objective.lipschitz for objective in self.objectives]
            return found._replace(
                largest=np.array([each() if callable(each) else each for each in stated], float)
            )
        return found._replace(largest=2 * found.largest)  # the curvature elsewhere may be greater than here

    def _largest_bend(self, points: Array) -> Array:
        images = np.tile(np.random.default_rng(0).normal(size=self.dim), (self.count, 1))
        for _ in range(POWER_ITERATIONS):
            lengths = np.linalg.norm(images, axis=1, keepdims=True)
            images = self._bend_along(points, images / np.where(lengths > 0, lengths, 1.0))
        return np.asarray(np.linalg.norm(images, axis=1))

    def in_basis(self, basis: Basis) -> "CustomStack":
        return CustomStack(self.objectives, basis)
