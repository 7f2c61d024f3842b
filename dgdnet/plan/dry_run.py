"""The set-up of a run, gone through up to its first round: preconditioning, step, and the size of a message."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dgdnet.simulator.links import links_of
from dgdnet_coordinator.control.controller import RunController
from dgdnet_optim.arrays import Array
from dgdnet_optim.control.totals import Curvatures
from dgdnet_optim.graphs.mixing_matrix import MixingMatrix
from dgdnet_optim.methods.base import Method
from dgdnet_optim.objectives.local import LocalObjective, stack_of
from dgdnet_optim.solver import Solver
from dgdnet_optim.solver_requests import AllReduce, NeighbourExchange, RoundExchange, StepRequest, WarmStart
from dgdnet_protocol.landscape import Landscape
from dgdnet_protocol.messages import MethodChoice
from dgdnet_protocol.negotiation import ALL_FEATURES
from dgdnet_protocol.settings import Settings


@dataclass(frozen=True)
class DryRun:
    """A run about to begin. `objective` and `start` are in the coordinates that it iterates in."""

    settings: Settings
    method: Method[Any]
    choice: MethodChoice
    mixing: MixingMatrix
    objective: LocalObjective
    start: Array
    landscape: Landscape
    step: float
    step_bound: float | None
    slowest_decay: float
    setup_bytes: float
    round_bytes: float


def dry_run(controller: RunController, mixing: MixingMatrix, objectives: Sequence[Any]) -> DryRun:
    settings, state, agents = controller.settings, controller.state, len(mixing.ids)
    method = controller.method
    assert isinstance(method, Method)
    controller.open_epoch("iterate", ALL_FEATURES)
    start = controller.starting_array()
    objective = LocalObjective(stack_of(objectives, agents), settings.problem, agents)
    solver = Solver(method, controller.epoch_plan(), objective, mixing.receivers, WarmStart(start))
    links = links_of(controller, mixing)

    requests = solver.run(controller.check_rounds())
    request = next(requests)
    while not isinstance(request, RoundExchange):
        if isinstance(request, AllReduce):
            request = requests.send(links.all_reduce(request))
        elif isinstance(request, NeighbourExchange):
            request = requests.send(links.neighbour_exchange(request.values))
        else:
            assert isinstance(request, StepRequest)
            request = requests.send(controller.set_step(Curvatures.of(request.extremes), request.flat, mixing.spectrum))

    # The first message on a link is never compressed, so it is the second that is typical.
    sent = [float(links.bytes.sum())]
    for round in (1, 2):
        links.exchange(request.values, round)
        links.count_traffic()
        sent.append(float(links.bytes.sum()))
    landscape, objective, round_bytes = state.progress.landscape, solver.block.objective, sent[2] - sent[1]
    assert landscape is not None
    return DryRun(
        settings=settings,
        method=method,
        choice=controller.choice,
        mixing=mixing,
        objective=objective,
        start=objective.basis.from_user(start),
        landscape=landscape,
        step=solver.block.step,
        step_bound=state.step_bound,
        slowest_decay=state.progress.slowest_decay,
        setup_bytes=sent[1] - round_bytes,
        round_bytes=round_bytes,
    )
