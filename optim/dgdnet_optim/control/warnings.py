"""Warnings about an epoch's step, its columns and its pace."""

from dgdnet_protocol import coefficients
from dgdnet_protocol.ids import listed
from dgdnet_protocol.run_state import RunState
from dgdnet_protocol.settings import AgentSettings, Problem


def coefficient_names(state: RunState, problem: Problem) -> list[str]:
    """A name for each coordinate of x."""
    return coefficients.coefficient_names(state.shared_schema, problem) if state.has_started else []


def warn_at_start(state: RunState, settings: AgentSettings) -> None:
    if state.step and state.step_bound and state.step > state.step_bound * (1 + 1e-12):
        state.warn("step", f"The step {state.step:.6g} is above the proven bound {state.step_bound:.6g}.")
    if state.following and not settings.rounds.period:
        state.warn("pace", "An agent follows a file, but rounds run at full speed; set rounds.period to pace them.")


def period_warning(who: str, period_s: float, taken_s: float) -> str:
    return (
        f"{who} cannot keep rounds.period = {period_s:g}, and has slowed down to {taken_s:.2g} s a round, "
        "since a machine is overloaded or a link is slow. That costs time and no rounds; a longer period ends it."
    )


def warn_of_flat_columns(state: RunState, problem: Problem, flat: list[int]) -> None:
    names = coefficient_names(state, problem)
    # More columns than rows are always collinear, and that is what l1 is for.
    sparse_fit = problem.l1 and sum(each.rows_used for each in state.holdings.values()) < len(names)
    if flat and problem.is_supervised and not state.following and not sparse_fit:
        state.warn(
            "columns",
            f"Constant or collinear columns: {listed(names[i] for i in flat if i < len(names))}. "
            "The solution is one of many minimizers; to make it unique, leave a column out or set l2.",
        )
