"""Where each agent starts."""

from collections.abc import Sequence

import numpy as np

from dgdnet_coordinator.membership.schedule import Schedule
from dgdnet_optim.arrays import Array
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.run_state import RunState
from dgdnet_protocol.settings import Settings


def given_start(settings: Settings, agents: int, dim: int) -> Array | None:
    """method.start with a row for each agent, or None for zeros. Raises if it has another shape."""
    given = settings.method.start
    if given == "zeros":
        return None
    rows = [each if isinstance(each, list) else [each] for each in given]
    if len(rows) == dim and not isinstance(given[0], list):
        return np.broadcast_to(np.array(given, float), (agents, dim))
    if len(rows) != agents or any(len(row) != dim for row in rows):
        raise InputError(
            f"method.start must be one vector of {dim} numbers, or {agents} such vectors, one for each agent"
            f"{' (the intercept comes last)' if settings.problem.has_intercept else ''}"
        )
    return np.array(rows, float)


def starting_points(state: RunState, settings: Settings, ids: Sequence[str]) -> dict[str, Array]:
    """Where each agent of the run file starts, unless that is zero."""
    start = given_start(settings, len(ids), state.shared_schema.dim)
    return {} if start is None or state.cleared_epoch else dict(zip(ids, start, strict=True))


def restart_counts(state: RunState, schedule: Schedule, ids: Sequence[str]) -> dict[str, int]:
    """For each agent, a count that rises whenever it must forget its estimate."""
    failures = schedule.effects_after(state.round).failures
    return {agent: state.backoffs + state.cleared_epoch + failures[agent] for agent in ids}
