"""What the experiments share: a measured run of DGD in the simulator, and the form of their findings."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dgdnet.arguments import make_job
from dgdnet.simulator.simulation import Simulation
from dgdnet_optim.arrays import Array

AGENTS = 100
NETWORK: dict[str, Any] = {"topology": "random", "density": 0.3}
SEED = 0


class Trajectory(NamedTuple):
    """One run: what was measured (a row for each of `rounds`), and the contents of its result.json."""

    rounds: Array
    measured: Array
    result: dict[str, Any]


class Curve(NamedTuple):
    label: str
    x: Array
    y: Array


class Panel(NamedTuple):
    title: str
    y_label: str
    curves: list[Curve]
    logarithmic: bool = True


class Figure(NamedTuple):
    name: str
    title: str
    panels: list[Panel]


class Claim(NamedTuple):
    where: str
    claim: str
    measured: str
    holds: bool


class Findings(NamedTuple):
    figures: list[Figure]
    claims: list[Claim]


def simulate_dgd(
    objectives: Sequence[Any], measure: Callable[[Array], ArrayLike], every: int = 1, **options: Any
) -> Trajectory:
    """Run DGD with these options of `dgdnet.simulate`, and measure the estimates every so many rounds."""
    measured: dict[int, ArrayLike] = {}

    def watch(round: int, estimates: Array) -> None:
        if round % every == 0:
            measured[round] = measure(estimates)

    result = Simulation(make_job(objectives, method="dgd", **options)).run(watch=watch)
    if result["status"] == "stopped":
        raise KeyboardInterrupt
    return Trajectory(np.array(list(measured)), np.array(list(measured.values())), result)


def step_bound(objectives: Sequence[Any], **options: Any) -> float:
    return float(simulate_dgd(objectives, len, max_rounds=1, **options).result["step_bound"])


def slope(steps: ArrayLike, errors: ArrayLike) -> float:
    """Of the errors against the steps, on logarithmic axes: 1 if they are proportional."""
    return float(np.polyfit(np.log(steps), np.log(errors), 1)[0])


def listing(values: Sequence[float]) -> str:
    return ", ".join(f"{value:.1e}" for value in values)
