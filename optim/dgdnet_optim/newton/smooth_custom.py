"""Users' own objectives: what agents work out from theirs, and what the root makes of the totals."""

import math
from enum import IntEnum
from functools import partial

import numpy as np

from dgdnet_optim.arrays import Array, symmetric_matrices, upper_triangles
from dgdnet_optim.errors import ObjectiveError
from dgdnet_optim.newton.accuracy import ROUNDING, ScoreScales, coefficient_sizes, relative_errors
from dgdnet_optim.newton.damping import Damping
from dgdnet_optim.newton.descent import Arrival, Evaluation, SmoothSums
from dgdnet_optim.newton.differences import DifferencedHessian
from dgdnet_optim.newton.hessian_basis import HessianBasis
from dgdnet_optim.newton.line_search import slopes_responder
from dgdnet_optim.newton.model import QuadraticModel, Slope, Step
from dgdnet_optim.newton.queries import NOTHING, Asking, Query, Responder, Responders, Topic, Totals
from dgdnet_optim.newton.regularization import Regularization
from dgdnet_optim.objectives.custom import INCREMENT, CustomStack

# A line search that takes less than this share of a step shows that the curvature was too low.
OVERSHOT = 0.3
# A stated Hessian that has not led to the optimum in so many steps may be a rough one.
STATED_HESSIAN_STEPS = 20
# A step after which this share of the slope is left, but not all, was short.
SHORT_STEP, NO_STEP = 0.2, 0.99
# Newton's method has taken hold when a step leaves this share of the decrement.
CONTRACTION = 0.1
# So many steps in a row that are this small, and lead nowhere, are rounding.
NOISY_STEPS, NOISY_ERROR = 3, 1e-8


class Curvature(IntEnum):
    """Where an evaluation takes its Hessian from."""

    STATED = 0
    ALONG_OWN_AXES = 1
    IN_BASIS = 2  # the latest that has been sent


def _gradient_of(stack: CustomStack, row: int, x: Array) -> Array:
    return stack.call(row, "gradient", (stack.dim,), x)


class SmoothCustom:
    """The agents' part. An objective may fail at a point that is only tried, which then counts as too far."""

    def __init__(self, stack: CustomStack) -> None:
        self._stack, self._curvature = stack, Curvature.STATED
        self._differenced: list[DifferencedHessian] = []
        self._failure: ObjectiveError | None = None
        self._evaluations_since_failure = 0

    def recent_failure(self) -> ObjectiveError | None:
        return self._failure if self._evaluations_since_failure <= 1 else None

    @property
    def responders(self) -> Responders:
        dim = self._stack.dim
        return {
            Topic.EVALUATE: Responder(self._evaluate, (dim + 1, dim + 1 + dim**2)),
            Topic.SLOPES: slopes_responder(dim, self._slope_gains),
        }

    def _for_each_agent(self, x: Array) -> Array:
        return np.tile(x, (self._stack.count, 1))

    def _evaluate(self, query: Query) -> Totals:
        dim = self._stack.dim
        point, curvature, axes = query.arguments[:dim], query.arguments[dim], query.arguments[dim + 1 :]
        if len(axes):
            self._use_axes(np.ones(dim), axes.reshape(dim, dim))
        elif curvature != self._curvature or not self._differenced:
            self._use_axes(INCREMENT * np.maximum(np.abs(point), 1.0), None)
        self._curvature = curvature
        self._evaluations_since_failure += 1
        try:
            sums = self._derivatives(query.x, point, curvature != Curvature.STATED)
            return Totals(sums, by_agent=slice(2 + dim, 2 + 3 * dim))
        except ObjectiveError as error:
            self._failure, self._evaluations_since_failure = error, 0
            return Totals(np.zeros(2 + 3 * dim + dim * (dim + 1) // 2), failures=1.0)

    def _use_axes(self, increments: Array, axes: Array | None) -> None:
        gradients = (partial(_gradient_of, self._stack, row) for row in range(self._stack.count))
        self._differenced = [DifferencedHessian(gradient, increments, axes) for gradient in gradients]

    def _derivatives(self, start: Array, point: Array, by_differences: bool) -> Array:
        stack, points = self._stack, self._for_each_agent(point)
        value, gradients = stack.value(points).sum(), stack.gradient(points)
        gain = ((gradients - stack.gradient(self._for_each_agent(start))) @ (point - start)).sum()
        hessian: Array = np.zeros((stack.dim, stack.dim))
        if np.isfinite(value + gain):
            hessian = np.sum(
                [each.at(point) for each in self._differenced] if by_differences else stack.hessian(points), axis=0
            )
        asymmetry = np.linalg.norm(hessian - hessian.T, axis=0)
        triangle = upper_triangles(hessian + hessian.T) / 2
        return np.concatenate(
            [[value, gain], gradients.sum(axis=0), np.abs(gradients).sum(axis=0), asymmetry, triangle]
        )

    def _slope_gains(self, x: Array, move: Array, shares: Array) -> Array:
        at_start, gains = self._stack.gradient(self._for_each_agent(x)), np.full(len(shares), np.inf)
        for index, share in enumerate(shares):
            points = self._for_each_agent(x + share * move)
            try:
                if np.isfinite(self._stack.value(points)).all():  # a gradient may have a formula outside the domain
                    gains[index] = ((self._stack.gradient(points) - at_start) @ move).sum()
            except ObjectiveError as error:
                self._failure, self._evaluations_since_failure = error, 0
                break
        return gains


class CustomSums(SmoothSums):
    """The root's part."""

    steps_before_extending = 8

    def __init__(self, regularization: Regularization, tolerance: float, has_hessian: bool) -> None:
        super().__init__(regularization, tolerance)
        self._dim, self._by_differences = len(regularization.ridge), not has_hessian
        self._damping, self._has_overshot = Damping(self._dim), False
        self._basis, self._increment = HessianBasis(), INCREMENT
        self._evaluations = self._noisy_steps = 0

    def evaluate(self, start: Array, point: Array, error: float | None) -> Asking[Evaluation | None]:
        self._evaluations += 1
        self._by_differences |= self._evaluations > STATED_HESSIAN_STEPS
        axes, curvature = None, Curvature.STATED
        if self._by_differences:
            axes = self._basis.renew(self._increment)
            curvature = Curvature.IN_BASIS if self._basis.in_use else Curvature.ALONG_OWN_AXES
        arguments = np.concatenate([point, [curvature], NOTHING if axes is None else axes.ravel()])
        totals = yield Query(Topic.EVALUATE, start, arguments, error)
        if totals.failures:
            return None
        (loss, gain), gradient, magnitudes, asymmetry, triangle = np.split(totals.sums, 2 + self._dim * np.arange(4))
        regularization = self.regularization
        hessian = symmetric_matrices(triangle, self._dim)
        factor = self._present_factor = regularization.with_ridge(
            self._basis.factor(hessian, asymmetry, self._by_differences)
        )
        self._lengths, self._residual = np.linalg.norm(factor, axis=0), math.sqrt(abs(loss))
        # A small share of the residuals, and well above the rounding of x.
        self._increment = INCREMENT * (max(self._residual, INCREMENT * float(np.abs(point) @ self._lengths)) or 1.0)
        slope = Slope(gradient + regularization.ridge * point, ROUNDING * (magnitudes + self._residual * self._lengths))
        gain += regularization.ridge @ (point - start) ** 2
        return Evaluation(point, float(loss) + regularization.value(point), slope, float(gain))

    def newton_step(self, here: Evaluation) -> Step:
        return self._step_by(self._present_factor, here)

    def _step_by(self, factor: Array, here: Evaluation) -> Step:
        model = QuadraticModel(factor, np.linalg.norm(factor, axis=0), self.regularization.penalty)
        return model.step(here.x, here.slope)

    def damped(self, here: Evaluation, step: Step) -> Step:
        if not step.is_minimizer or self._has_overshot:
            self._by_differences |= self._basis.reach_further()
            self._has_overshot = False
        factor = self._damping.added_to(self._present_factor, is_needed=not step.is_minimizer)
        return step if factor is None else self._step_by(factor, here)._replace(is_minimizer=False)

    def note_share(self, share: float) -> None:
        self._damping.note_share(share)
        self._has_overshot = share < OVERSHOT

    def _scales(self, x: Array) -> ScoreScales:
        """The largest effect may be that of an offset, so the second largest stands in for the spread of the scores."""
        *_, second, largest = np.sort(np.append(np.abs(x) * self._lengths, 0.0)).tolist()
        return ScoreScales(self._lengths, second, self._residual, largest)

    def sizes(self, x: Array) -> Array:
        return coefficient_sizes(x, self._scales(x), self.tolerance)

    def is_in_tail(self, arrival: Arrival) -> bool:
        return SHORT_STEP < arrival.slope_left < NO_STEP

    def is_error_of(self, step: Step, arrival: Arrival | None) -> bool:
        """No row can be seen, so the steps themselves must show that Newton's method has taken hold."""
        if not step.move.any():
            return True
        own_sizes = coefficient_sizes(step.point, self._scales(step.point)._replace(spread=0.0), self.tolerance)
        own_error = float(relative_errors(step.move, own_sizes))
        if arrival is None or (self.is_in_tail(arrival) and own_error > ROUNDING):
            self._noisy_steps = 0
            return False
        self._noisy_steps += bool(relative_errors(step.move, self.sizes(step.point)) <= NOISY_ERROR)
        has_contracted = (
            abs(arrival.slope_left) <= SHORT_STEP and step.decrement <= CONTRACTION * arrival.step.decrement
        )
        return own_error <= (self.tolerance if has_contracted else ROUNDING) or self._noisy_steps >= NOISY_STEPS
