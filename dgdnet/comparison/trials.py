"""Variants of one run file, simulated and measured against the optimum."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dgdnet.arguments import make_job
from dgdnet.simulator.simulation import Simulation, Watcher
from dgdnet_coordinator.control.controller import RunController
from dgdnet_coordinator.membership.schedule import Schedule
from dgdnet_data.graphs.build import build_graph
from dgdnet_data.job import Job
from dgdnet_optim.arrays import Array, norms
from dgdnet_optim.objectives.builtin import BasisPursuit
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Network, Rounds, Settings

MAX_COMBINATIONS = 40
_TIGHT = Rounds(max=5_000, tolerance=1e-12)

Options = dict[str, Any]


def _answers(objectives: list[Any], estimates: Array) -> Array:
    """The estimates themselves, or in basis pursuit the one y that they give: many an x gives the same."""
    if not isinstance(objectives[0], BasisPursuit):
        return estimates
    if len(estimates) != len(objectives):  # other agents hold other columns
        estimates = np.tile(estimates.mean(axis=0), (len(objectives), 1))
    return np.concatenate([each.primal(x) for each, x in zip(objectives, estimates, strict=True)])[None]


class ReferenceSolution(NamedTuple):
    """The answer to these objectives. `uncertainty` is its own estimated relative error."""

    x: Array
    uncertainty: float
    objectives: list[Any]

    def error_of(self, estimates: Array) -> float:
        """The worst agent's distance, relative to the optimum's length unless that is zero."""
        with np.errstate(all="ignore"):
            error = float(norms(_answers(self.objectives, estimates) - self.x).max() / (np.linalg.norm(self.x) or 1.0))
        return math.inf if math.isnan(error) else error


class Point(NamedTuple):
    """What has been spent, set-up included, and the true error that it has bought."""

    rounds: int
    bytes: int
    error: float


@dataclass(frozen=True)
class Trial:
    """One combination. The curve ends with the run's end, and is empty if the combination was refused."""

    options: Options
    status: str
    message: str
    curve: list[Point] = field(default_factory=list)
    method: str | None = None
    seconds: float | None = None
    busiest_bytes: int | None = None
    notes: Sequence[str] = ()  # these and the warnings are about the network
    warnings: Sequence[str] = ()

    @property
    def label(self) -> str:
        return ", ".join(each if key == "method" else f"{key} {each}" for key, each in self.options.items())

    def first_within(self, error: float) -> Point | None:
        return next((point for point in self.curve if point.error <= error), None)


def combinations(choices: Mapping[str, Sequence[Any]]) -> list[Options]:
    distinct = [list(dict.fromkeys(values)) for values in choices.values()]
    if (count := math.prod(map(len, distinct))) > MAX_COMBINATIONS:
        raise InputError(f"that makes {count:,} combinations, and one plot holds {MAX_COMBINATIONS}; list fewer values")
    return [dict(zip(choices, values, strict=True)) for values in itertools.product(*distinct)]


def solve_reference(job: Job) -> ReferenceSolution:
    """The optimum over the agents that the schedule leaves, by the best method on perfect, well-connected links."""
    last = job.settings.rounds.max
    off = Schedule(job.settings.schedule, job.graph, last).effects_after(last).off
    data = {agent: own for agent, own in job.data.items() if agent not in off}
    if not data:
        raise InputError("the schedule leaves no agent, so there is no optimum to compare with; let one return")
    settings = Settings(problem=job.settings.problem, rounds=_TIGHT)
    simulation = Simulation(Job(settings, build_graph(Network(topology="exponential"), list(data)), data))
    result = _finished(simulation)
    if result["status"] not in ("converged", "max-rounds"):
        raise InputError(f"there is no optimum to compare with: {result['message']}")
    best = _answers(simulation.objectives, _estimates(result)).mean(axis=0)
    return ReferenceSolution(best, math.inf if result["error"] is None else result["error"], simulation.objectives)


def run_trial(run_file: Path, options: Options, optimum: ReferenceSolution, **common: Any) -> Trial:
    try:
        job = make_job(run_file, **options, **common, collect=True)
        simulation = Simulation(job)
        meter = _Meter(optimum)
        result = _finished(simulation, meter.note_cost, meter.note_error)
    except InputError as error:
        return Trial(options, "refused", str(error))
    sent, estimates = [each["bytes_sent"] for each in result["agents"].values()], _estimates(result)
    last_error = optimum.error_of(estimates) if len(estimates) else math.inf
    curve = [*meter.curve, Point(result["rounds"] + result["setup_rounds"], sum(sent), last_error)]
    return Trial(
        options,
        result["status"],
        result["message"],
        curve,
        result["method"],
        result["seconds"],
        max(sent),
        notes=job.graph.graph["notes"],
        warnings=job.graph.graph["warnings"],
    )


class _Meter:
    """Bytes are counted at check rounds, so the error is taken there too, from the estimates that come next."""

    def __init__(self, optimum: ReferenceSolution) -> None:
        self.curve: list[Point] = []
        self._optimum = optimum
        self._cost: tuple[int, int] | None = None

    def note_cost(self, controller: RunController) -> None:
        state = controller.state
        if state.latest and state.latest.round == state.round:
            self._cost = state.round + state.setup_rounds, state.latest.bytes

    def note_error(self, _round: int, estimates: Array) -> None:
        if self._cost:
            self.curve.append(Point(*self._cost, self._optimum.error_of(estimates)))
            self._cost = None


def _finished(
    simulation: Simulation, on_check: Callable[[RunController], None] | None = None, watch: Watcher | None = None
) -> dict[str, Any]:
    result = simulation.run(on_check, watch)
    if result["status"] == "stopped":
        raise KeyboardInterrupt
    return result


def _estimates(result: dict[str, Any]) -> Array:
    return np.array([each["x"] for each in result["agents"].values() if each["x"] is not None])
