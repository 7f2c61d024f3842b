"""The set-up of a run, gone through up to its first round: coordinates, step, and the size of a message."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dgdnet.simulator.links import PacedLinks, SynchronousLinks
from dgdnet_coordinator.course import Course
from dgdnet_optim.arrays import Array
from dgdnet_optim.graphs.mixing_matrix import MixingMatrix
from dgdnet_optim.objectives.local import LocalObjective, stack_of
from dgdnet_optim.requests import AllReduce, NeighbourExchange, RoundExchange, StepRequest
from dgdnet_optim.solver import Solver, WarmStart
from dgdnet_protocol.landscape import Landscape


@dataclass(frozen=True)
class DryRun:
    """A run about to begin. `objective` and `start` are in the coordinates that it iterates in."""

    course: Course
    mixing: MixingMatrix
    objective: LocalObjective
    start: Array
    landscape: Landscape
    step: float
    setup_bytes: float
    round_bytes: float


def dry_run(course: Course, mixing: MixingMatrix, objectives: Sequence[Any]) -> DryRun:
    settings, agents = course.settings, len(mixing.ids)
    course.open_epoch("iterate")
    starts = course.starts()
    start = np.array(list(starts.values())) if starts else np.zeros((agents, course.layout.dim))
    objective = LocalObjective(stack_of(objectives, agents), settings.problem, agents)
    solver = Solver(course.method, course.choice, objective, mixing.receivers, WarmStart(start), 0)
    kind = PacedLinks if settings.rounds.period else SynchronousLinks
    links = kind(mixing, course.method.per_link, settings, course.roster.delivery)

    requests = solver.run(course.checks())
    request = next(requests)
    while not isinstance(request, RoundExchange):
        if isinstance(request, AllReduce):
            links.all_reduce(request.parts.shape[1])
            request = requests.send(request.merge(request.parts))
        elif isinstance(request, NeighbourExchange):
            request = requests.send(links.neighbour_exchange(request.values))
        else:
            assert isinstance(request, StepRequest)
            request = requests.send(course.set_step(request, mixing.spectrum))

    # The first message on a link is never compressed, so it is the second that is typical.
    sent = [float(links.bytes.sum())]
    for round in (1, 2):
        links.exchange(request.values, round)
        links.count_traffic()
        sent.append(float(links.bytes.sum()))
    landscape, objective, round_bytes = (
        course.record.progress.landscape,
        solver.block.objective,
        sent[2] - sent[1],
    )
    assert landscape is not None
    return DryRun(
        course=course,
        mixing=mixing,
        objective=objective,
        start=objective.basis.from_user(start),
        landscape=landscape,
        step=solver.block.step,
        setup_bytes=sent[1] - round_bytes,
        round_bytes=round_bytes,
    )
