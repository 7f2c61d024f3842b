"""The agents' scalars, reduced over the network to what the decisions need."""

from typing import NamedTuple

from dgdnet_optim.objectives.stack import Extremes
from dgdnet_optim.solver_requests import ConvergenceCheck
from dgdnet_protocol.messages import Finding


class Curvatures(NamedTuple):
    largest: float
    mean_largest: float
    mean_smallest: float
    mean_smallest_if_definite: float  # an agent with a flat direction counts as 0
    share_definite: float

    @staticmethod
    def of(extremes: Extremes) -> "Curvatures":
        largest, smallest, definite = extremes
        means = (float(each.mean()) for each in (largest, smallest, smallest * definite, definite))
        return Curvatures(float(largest.max()), *means)


class CheckTotals(NamedTuple):
    """`loss` is the sum, `size` the mean, and each motion that of the agent that moved most."""

    agents: int
    loss: float
    size: float
    drift: float
    stride: float
    disagreement: float
    flat_columns: int
    finding: Finding | None

    @staticmethod
    def of(check: ConvergenceCheck) -> "CheckTotals":
        return CheckTotals(
            agents=len(check.loss),
            loss=float(check.loss.sum()),
            size=float(check.size.mean()),
            drift=float(check.drift.max()),
            stride=float(check.stride.max()),
            disagreement=float(check.disagreement.max()),
            flat_columns=check.flat_columns,
            finding=check.finding,
        )
