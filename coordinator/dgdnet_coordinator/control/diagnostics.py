"""Warnings, and the explanation of each ending with its remedy."""

from typing import Any

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.methods.base import Method
from dgdnet_optim.postprocessing import FEASIBILITY_TOLERANCE
from dgdnet_optim.stopping import is_oscillating
from dgdnet_protocol.ids import listed
from dgdnet_protocol.messages import Feasibility
from dgdnet_protocol.run_state import RunState
from dgdnet_protocol.settings import Problem, Settings

ILL_CONDITIONED = 1e3
NEVER_SETTLE = "close in too slowly to show their error; set rounds.tolerance = 0 and choose rounds.max"
SEPARABLE = (
    "the classes are separable, so the coefficients grow without bound and no optimum exists; "
    "set a ridge penalty such as l2 = 1.0 under [problem]"
)


def coefficient_names(state: RunState, problem: Problem) -> list[str]:
    """A name for each coordinate of x."""
    if not state.has_started:
        return []
    schema = state.shared_schema
    named = [*schema.names, *["intercept"] * problem.has_intercept]
    return named if len(named) == schema.dim else [f"x{index}" for index in range(schema.dim)]


def warn_of_idle_keys(state: RunState, settings: Settings) -> None:
    problem, network = settings.problem, settings.network
    linked_by_radius = network.positions is not None and "topology" not in network.model_fields_set
    for section, key, is_used, user in (
        (problem, "delta", problem.kind == "huber", 'kind = "huber"'),
        (problem, "gamma", problem.kind == "basis-pursuit", 'kind = "basis-pursuit"'),
        (network, "density", network.topology == "random", 'topology = "random"'),
        (network, "radius", network.topology == "geometric" or linked_by_radius, 'topology = "geometric"'),
    ):
        if not is_used and getattr(section, key) != type(section).model_fields[key].default:
            state.warn(key, f"The key {key} has no effect here; it is for {user}.")


def warn_at_start(state: RunState, settings: Settings, flat: list[int]) -> None:
    problem = settings.problem
    if state.step and state.step_bound and state.step > state.step_bound * (1 + 1e-12):
        state.warn("step", f"The step {state.step:.6g} is above the proven bound {state.step_bound:.6g}.")
    names = coefficient_names(state, problem)
    # More columns than rows are always collinear, and that is what l1 is for.
    sparse_fit = problem.l1 and sum(each.rows_used for each in state.holdings.values()) < len(names)
    if flat and problem.is_regression and not state.following and not sparse_fit:
        state.warn(
            "columns",
            f"Constant or collinear columns: {listed(names[i] for i in flat if i < len(names))}. "
            "The solution is one of many minimizers; to make it unique, leave a column out or set l2.",
        )
    if state.following and not settings.rounds.period:
        state.warn("pace", "An agent follows a file, but rounds run at full speed; set rounds.period to pace them.")


def at_convergence(exact: bool, error: float) -> str:
    if exact:
        return f"every agent is at the optimum, to an estimated relative error of {error:.1e}"
    return (
        "the agents have settled near the optimum, not on it: a fixed step leaves them in a neighbourhood of "
        'it. A smaller step shrinks that, and name = "auto" finds the optimum itself'
    )


def at_divergence(state: RunState, settings: Settings) -> str:
    if state.step is None:
        return "an agent's numbers overflowed during set-up, before the first round; rescale the data"
    text = f"the estimates grew without bound with the step {state.step:.6g}"
    if state.step_bound:
        text += f"; the proven step bound is {state.step_bound:.6g}"
    if settings.method.step != "auto":
        return f'{text}. Lower method.step, or set step = "auto"'
    if settings.links.bits < 8:
        return f"{text}. Quantization to {settings.links.bits} bits may be too coarse; raise links.bits"
    return f"{text}. Check that the objective is convex and has a minimum, and that a stated lipschitz is right"


def at_max_rounds(state: RunState, settings: Settings, method: Method[Any]) -> str:
    error = state.latest and state.latest.error
    left = f", with an estimated error of {error:.1e} left" if error and error < 1 else ""
    hints = "; ".join(_hints(state, settings, method)) or "raise rounds.max, or loosen rounds.tolerance"
    return f"not converged after {state.round:,} rounds{left}: {hints}"


def _hints(state: RunState, settings: Settings, method: Method[Any]) -> list[str]:
    problem, choice, landscape = settings.problem, state.method_choice, state.progress.landscape
    assert landscape is not None
    if problem.kind == "absolute":
        return [f'subgradient steps {NEVER_SETTLE}, or use kind = "huber"']
    if is_oscillating(state.progress.history):
        return ["the estimates swing back and forth; lower method.step"]
    if problem.kind == "basis-pursuit" and not method.needs_prox:
        return ['gradient steps can need 50,000 rounds for basis pursuit; raise rounds.max, or use name = "auto"']
    hints = []
    condition = landscape.lipschitz / landscape.convexity
    if condition > ILL_CONDITIONED and choice.curvature != "full":
        raw = problem.is_regression and not choice.standardize
        remedy = "standardize = true under [problem]" if raw else 'curvature = "full" under [method]'
        other = "" if method.needs_prox else ', or use name = "auto"'
        hints.append(f"the conditioning is poor (a condition number of about {condition:.0e}); set {remedy}{other}")
    if problem.kind == "logistic" and not problem.l2:
        hints.append("if some rows are separable there is no optimum, and l2 = 1.0 under [problem] gives one")
    if problem.kind == "basis-pursuit":
        hints.append("if b is within reach of the columns, raise rounds.max")
    if settings.method.step != "auto":
        hints.append('the step may be ill chosen; try step = "auto", or raise rounds.max')
    if choice.decay:
        hints.append(f"decaying steps {NEVER_SETTLE}")
    return hints


def warn_of_basis_pursuit(state: RunState, problem: Problem, feasibility: Feasibility | None, y: Array | None) -> None:
    dim = state.shared_schema.dim
    if feasibility is not None and (feasibility.out_of_reach or 0.0) > FEASIBILITY_TOLERANCE * feasibility.signal:
        state.warn(
            "reach",
            "b is out of reach: no combination of the columns comes nearer to it than "
            f"{feasibility.out_of_reach:.3g}, so Ay = b has no solution. "
            "Add columns, or fit noisy data by least squares with l1.",
        )
    elif y is not None and y.size and np.isfinite(y).all():
        largest = float(np.abs(y).max())
        # A solution of basis pursuit proper needs no more non-zeros than b has entries.
        if largest > problem.gamma or np.count_nonzero(np.abs(y) > FEASIBILITY_TOLERANCE * largest) > dim:
            state.warn(
                "gamma",
                f"gamma = {problem.gamma:g} looks too small for y to be the solution of least l1 norm; "
                f"try {max(10 * largest, 10 * problem.gamma):.3g}.",
            )
