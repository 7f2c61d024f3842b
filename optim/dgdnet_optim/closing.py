"""What neighbours work out once the rounds are over: the mean, and how well basis pursuit met its constraint."""

from collections.abc import Generator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.coordinates import Total
from dgdnet_optim.objectives.builtin import BasisPursuit
from dgdnet_protocol.messages import Feasibility
from dgdnet_protocol.settings import AgentSettings

MET = 1e-6
MAX_PROJECTED_DIMENSION = 512


class Closed(NamedTuple):
    x: Array
    primals: list[Array] | None = None
    fit: Feasibility | None = None


def has_closing(rules: AgentSettings) -> bool:
    return rules.method.closing_average or rules.problem.kind == "basis-pursuit"


def as_they_are(objectives: Sequence[Any], estimates: Array) -> Closed:
    """The answer without any exchange."""
    if not isinstance(objectives[0], BasisPursuit):
        return Closed(estimates)
    return Closed(estimates, [each.primal(x) for each, x in zip(objectives, estimates, strict=True)])


def close(
    rules: AgentSettings, objectives: Sequence[Any], estimates: Array, agents: int
) -> Generator[Total, Array, Closed]:
    # y stays as the rounds left it: each y_i fits its own agent's x, and the mean would spoil Ay = b.
    closed = as_they_are(objectives, estimates)
    if closed.primals is not None:
        closed = closed._replace(fit=(yield from _fit(objectives, closed.primals)))
    if rules.method.closing_average:
        mean = (yield Total(estimates)) / agents
        closed = closed._replace(x=np.tile(mean, (len(estimates), 1)))
    return closed


def _fit(objectives: Sequence[BasisPursuit], primals: list[Array]) -> Generator[Total, Array, Feasibility]:
    b = objectives[0].b
    reached = yield Total(np.array([each.A @ y for each, y in zip(objectives, primals, strict=True)]))
    fit = Feasibility(residual=float(np.linalg.norm(reached - b)), signal=float(np.linalg.norm(b)))
    if fit.residual <= MET * fit.signal or len(b) > MAX_PROJECTED_DIMENSION:
        return fit
    gram = (yield Total(np.array([(each.A @ each.A.T).ravel() for each in objectives]))).reshape(len(b), -1)
    nearest = gram @ np.linalg.lstsq(gram, b)[0]
    return fit.model_copy(update={"out_of_reach": float(np.linalg.norm(nearest - b))})
