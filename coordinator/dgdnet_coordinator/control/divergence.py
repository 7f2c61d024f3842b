"""Detects estimates that have no limit: from a step that is too large, or because no optimum exists."""

from typing import Any

from dgdnet_coordinator.control.step_size import may_back_off
from dgdnet_optim import stopping
from dgdnet_optim.methods.base import Method
from dgdnet_optim.solver_requests import ConvergenceCheck
from dgdnet_protocol.run_state import RunState
from dgdnet_protocol.settings import Problem, Settings

# Below log 2 in all, every row is on its right side; well below it, the agents need not agree exactly.
SEPARATED_LOSS = 0.01


def has_diverged(state: RunState, settings: Settings, method: Method[Any]) -> bool:
    """An oscillation counts only where a smaller step can be tried, and slow growth only at the last round."""
    history, at_last_round = state.progress.history, state.round == settings.rounds.max
    grows = stopping.growth(history) > stopping.DIVERGENT_GROWTH or (at_last_round and stopping.is_diverging(history))
    if grows and not state.following:
        return True
    return may_back_off(state, settings, method) and stopping.is_oscillating(history)


def classes_may_separate(problem: Problem) -> bool:
    """Whether this is a logistic regression with no regularization to keep its optimum finite."""
    return problem.kind == "logistic" and not problem.l2 and not problem.is_constrained


def shows_separable_classes(state: RunState, settings: Settings, exact: bool, check: ConvergenceCheck) -> bool:
    seeks_an_optimum = bool(settings.rounds.tolerance) and not state.following
    if not seeks_an_optimum or not classes_may_separate(settings.problem):
        return False
    # Where only some rows can be separated, the curvature in that direction dies away.
    if check.flat_columns > state.progress.flat_columns:
        return True
    near_consensus = exact and check.disagreement.max() < 1e-3 * check.size.mean()
    return bool(near_consensus and check.loss.sum() < SEPARATED_LOSS)
