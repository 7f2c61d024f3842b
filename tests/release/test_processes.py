"""Processes of the first release and of today in one run."""

import json
import sys

import numpy as np
import pytest

from tests import problems
from tests.release.iterates import METHODS

pytestmark = pytest.mark.slow

PARTS = problems.shards(4)
# The delay makes a run last long enough to be disturbed, and changes none of its numbers.
DELAYED = {"links": {"delay": 0.1}}


def start(cluster, coordinator, agents):
    """The coordinator and the agents, each under the given Python."""
    pythons = zip(PARTS, agents, strict=True)
    return [cluster.coordinator(python=coordinator), *(cluster.agent(agent, python=each) for agent, each in pythons)]


def assert_same_as_released(cluster, release, processes):
    for process in processes:
        process.ends_with(0)
    cluster.start("run", "run.toml", "--out", "released", python=release.python).ends_with(0)
    released, result = json.loads((cluster.folder / "released" / "result.json").read_text()), cluster.result
    assert [result[key] for key in ("status", "method", "rounds")] == [
        "converged",
        released["method"],
        released["rounds"],
    ]
    assert np.array_equal(problems.estimates(result), problems.estimates(released))


@pytest.mark.parametrize("released", ["agents", "coordinator"])
def test_agents_work_with_a_coordinator_of_the_other_version(cluster, release, released):
    cluster.prepare(PARTS)
    cluster.make_keys(python=release.python)
    coordinator, agent = (sys.executable, release.python) if released == "agents" else (release.python, sys.executable)
    processes = [cluster.coordinator(python=coordinator), *(cluster.agent(each, python=agent) for each in "012")]
    cluster.status(lambda status: all(status.agents[each].state == "up" for each in "012"))
    asked = ("status", "--coordinator", f"127.0.0.1:{cluster.port}", "--keys", "keys", "--json")
    status = json.loads(cluster.start(*asked, python=agent).ends_with(0))
    assert status["phase"] == "gathering"
    assert [each["dropped"] for each in (status, *status["agents"].values())] == [0] * 5
    processes.append(cluster.agent("3", python=agent))
    assert_same_as_released(cluster, release, processes)
    assert problems.worst_error(cluster.result, problems.optimum(PARTS)) < 1e-6


@pytest.mark.parametrize(("method", "bits"), [*((method, 64) for method in METHODS), ("admm", 8)])
def test_neighbours_of_both_versions_give_the_released_bits(cluster, release, method, bits):
    cluster.prepare(PARTS, method={"name": method, "closing_average": True}, links={"bits": bits})
    assert_same_as_released(cluster, release, start(cluster, sys.executable, [release.python, sys.executable] * 2))


def test_the_coordinator_is_upgraded_while_released_agents_wait(cluster, release):
    cluster.prepare(PARTS, **DELAYED)
    first, *agents = start(cluster, release.python, [release.python] * 4)
    cluster.reaches_round(10)
    first.terminate()
    first.ends_with(143)
    assert_same_as_released(cluster, release, [cluster.coordinator(), *agents])
    assert "resumed" in [event["kind"] for event in cluster.result["events"]]


def test_a_run_that_the_release_stopped_resumes_today(cluster, release):
    cluster.prepare(PARTS, **DELAYED)
    first = cluster.start("run", "run.toml", "--out", "out", python=release.python)
    cluster.reaches_round(10)
    first.terminate()
    first.ends_with(143)
    stopped = cluster.result
    cluster.start("run", "run.toml", "--out", "out").ends_with(0)
    optimum, events = problems.optimum(PARTS), cluster.result["events"]
    assert problems.worst_error(cluster.result, optimum) < 1e-6 < problems.worst_error(stopped, optimum)
    assert ("resumed", stopped["rounds"]) in [(event["kind"], event["round"]) for event in events]
    assert not list(cluster.folder.rglob("*.unused"))
