"""Processes of the first release beside those of a later one, which has a new key, new fields and a new method."""

import pytest

from tests import problems
from tests.release.later import install_later
from tests.release.test_processes import PARTS, assert_same_as_released, start

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def later(tmp_path_factory):
    return install_later(tmp_path_factory.mktemp("later"))


def test_a_released_agent_takes_part_while_the_additions_are_unused(cluster, release, later):
    cluster.prepare(PARTS)
    processes = start(cluster, later.python, [later.python, release.python, later.python, later.python])
    assert_same_as_released(cluster, release, processes)
    assert "later would be better, but is not in the dgdnet of agent 1" in cluster.result["method_reason"]
    assert not any("a clock" in each.log for each in processes)


def test_later_agents_take_part_under_a_released_coordinator(cluster, release, later):
    cluster.prepare(PARTS)
    assert_same_as_released(cluster, release, start(cluster, release.python, [later.python] * 4))


def test_the_additions_are_used_where_every_agent_has_them(cluster, later):
    cluster.prepare(PARTS, output={"timing": True})
    coordinator, *agents = start(cluster, later.python, [later.python] * 4)
    coordinator.ends_with(0)
    for agent in agents:
        assert {"a tick is timed", "an iterate has a clock"} <= set(agent.ends_with(0).splitlines())
    assert (cluster.result["method"], cluster.result["method_reason"]) == ("later", "the best that can run here")
    assert problems.worst_error(cluster.result, problems.optimum(PARTS)) < 1e-6


@pytest.mark.parametrize(
    ("sections", "refusal"),
    [
        ({"output": {"timing": True}}, 'agent 1 lacks the feature "timing", which output.timing needs'),
        ({"method": {"name": "later"}}, 'agent 1 lacks the feature "method:later", which the method later needs'),
    ],
)
def test_a_released_agent_is_refused_by_name_once_they_are_used(cluster, release, later, sections, refusal):
    # Every wait of the run is longer than the test's, so nothing here can have timed out.
    cluster.prepare(PARTS, faults={"timeout": 1000.0, "patience": 1000.0}, **sections)
    for process in start(cluster, later.python, [later.python, release.python, later.python, later.python]):
        assert refusal in process.ends_with(2)
