"""The contents of result.json and network.json."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dgdnet_coordinator import advice
from dgdnet_coordinator.course import Course
from dgdnet_optim.arrays import Array, norms
from dgdnet_protocol.messages import Feasibility

FORMAT = 1
MAX_DRAWN_LINKS = 50_000


class Answer(NamedTuple):
    """What one agent gave at the end. Both are None if estimates are not collected."""

    x: Array | None = None
    primal: Array | None = None


def result_of(
    course: Course, answers: Mapping[str, Answer], fit: Feasibility | None, seconds: float | None
) -> dict[str, Any]:
    record, problem = course.record, course.settings.problem
    assert record.ending is not None
    estimates = np.array([answer.x for answer in answers.values() if answer.x is not None])
    latest, pursuit = record.latest, problem.kind == "basis-pursuit"
    names, solution = advice.coefficient_names(record, problem), None
    disagreement = latest and latest.disagreement
    if len(estimates):
        # Measured from the first, a coordinate on which all agree stays exactly on its zero or its bound.
        solution = estimates[0] + (estimates - estimates[0]).mean(axis=0)
        disagreement = float(norms(estimates - solution).max())
    objective = latest and latest.objective
    if pursuit and record.layout is not None:
        names, solution = _primal(course, answers)
        advice.warn_of_pursuit(record, problem, fit, solution)
        objective = None if solution is None else float(np.abs(solution).sum())

    missing = course.roster.missing()
    holdings = [each for agent, each in record.holdings.items() if agent not in missing]
    counted = holdings[:1] if pursuit else holdings  # in basis pursuit all agents hold the same rows
    return {
        "format": FORMAT,
        "status": record.ending.outcome,
        "message": record.ending.message,
        "kind": problem.kind,
        "method": record.choice.method if record.choice else course.settings.method.name,
        "method_reason": record.choice and record.choice.reason,
        "curvature": record.choice and record.choice.curvature,
        "exact": record.choice is not None and course.exact,
        "step": record.step,
        "step_bound": record.step_bound,
        "rounds": record.round,
        "setup_rounds": record.earlier_setup_rounds + record.progress.setup_rounds,
        "seconds": seconds,
        "names": names,
        "solution": None if solution is None else solution.tolist(),
        "objective": objective,
        "disagreement": disagreement,
        "error": latest and latest.error,
        "residual": fit and fit.residual,
        "rows": {
            "used": sum(each.rows_used for each in counted),
            "skipped": sum(each.rows_skipped for each in (counted if pursuit else record.holdings.values())),
        },
        "missing": missing,
        "warnings": list(record.warnings.values()),
        "notes": list(dict.fromkeys(note for each in holdings for note in each.notes)),
        "events": [event.model_dump() for event in record.events],
        "agents": {agent: _agent(course, agent, answers.get(agent)) for agent in course.roster.ids},
    }


def _agent(course: Course, agent: str, answer: Answer | None) -> dict[str, Any]:
    messages, bytes_sent = course.record.traffic.get(agent, (0, 0))
    return {
        "state": "lost" if answer is None else "done",
        "x": None if answer is None or answer.x is None else answer.x.tolist(),
        "messages_sent": messages,
        "bytes_sent": bytes_sent,
    }


def _primal(course: Course, answers: Mapping[str, Answer]) -> tuple[list[str], Array | None]:
    """y with its columns' names, in the order of the agents. A lost agent's columns take no part in it."""
    holdings = course.record.holdings
    ordered = [agent for agent in course.roster.ids if agent in holdings]
    given = {agent: answer.primal for agent, answer in answers.items() if answer.primal is not None}
    y = np.concatenate([given.get(agent, np.zeros(holdings[agent].columns)) for agent in ordered])
    names = [name for agent in ordered for name in holdings[agent].names]
    return names or [f"y{index}" for index in range(len(y))], y if given else None


def network_of(course: Course) -> dict[str, Any]:
    """The graph, for drawing. Links go by their agents' places in `ids`, and are left out if too many to draw."""
    graph, present = course.roster.planned(), course.roster.present()
    place = {agent: index for index, agent in enumerate(graph)}
    links = []
    if graph.number_of_edges() <= MAX_DRAWN_LINKS:  # with those that the schedule has cut, which show as down
        links = [*graph.edges, *(link for link in course.roster.graph.edges if not graph.has_edge(*link))]
    return {
        "format": FORMAT,
        "directed": graph.is_directed(),
        "ids": list(graph),
        "positions": [position and list(position) for _, position in graph.nodes(data="position")],
        "links": [[place[a], place[b]] for a, b in links],
        "down": [[place[a], place[b]] for a, b in links if not present.has_edge(a, b)],
    }
