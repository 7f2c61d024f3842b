"""The set-up of a run, gone through up to its first round: coordinates, step, and the size of a message."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dgdnet.simulator.medium import Medium, PacedMedium
from dgdnet_coordinator.course import Course
from dgdnet_optim.arrays import Array
from dgdnet_optim.coordinates import Share, Total
from dgdnet_optim.descent import Descent, Exchange, Memory, Survey
from dgdnet_optim.graphs.mesh import Mesh
from dgdnet_optim.objectives.local import LocalObjective, stack_of
from dgdnet_protocol.landscape import Landscape


@dataclass(frozen=True)
class Rehearsal:
    """A run about to begin. `objective` and `start` are in the coordinates that it iterates in."""

    course: Course
    mesh: Mesh
    objective: LocalObjective
    start: Array
    landscape: Landscape
    step: float
    setup_bytes: float
    round_bytes: float


def rehearse(course: Course, mesh: Mesh, objectives: Sequence[Any]) -> Rehearsal:
    settings, agents = course.settings, len(mesh.ids)
    course.open_epoch("iterate")
    starts = course.starts()
    start = np.array(list(starts.values())) if starts else np.zeros((agents, course.layout.dim))
    objective = LocalObjective(stack_of(objectives, agents), settings.problem, agents)
    descent = Descent(course.method, course.choice, objective, mesh.receivers, Memory(start), 0)
    kind = PacedMedium if settings.rounds.period else Medium
    medium = kind(mesh, course.method.per_link, settings, course.roster.delivery)

    program = descent.run(course.checks())
    request = next(program)
    while not isinstance(request, Exchange):
        if isinstance(request, Total):
            medium.total(request.parts.shape[1])
            request = program.send(request.merge(request.parts))
        elif isinstance(request, Share):
            request = program.send(medium.share(request.values))
        else:
            assert isinstance(request, Survey)
            request = program.send(course.set_step(request, mesh.spectrum))

    # The first message on a link is never compressed, so it is the second that is typical.
    paid = [float(medium.bytes.sum())]
    for round in (1, 2):
        medium.exchange(request.values, round)
        medium.bill()
        paid.append(float(medium.bytes.sum()))
    landscape, objective, round_bytes = (
        course.record.progress.landscape,
        descent.block.objective,
        paid[2] - paid[1],
    )
    assert landscape is not None
    return Rehearsal(
        course=course,
        mesh=mesh,
        objective=objective,
        start=objective.basis.from_user(start),
        landscape=landscape,
        step=descent.block.step,
        setup_bytes=paid[1] - round_bytes,
        round_bytes=round_bytes,
    )
