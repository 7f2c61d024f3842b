"""Real processes killed, frozen and restarted in mid-run."""

import json
import signal

import numpy as np
import pytest

import dgdnet
from tests import problems
from tests.optim import central

PARTS = problems.shards(6)
# The delay makes a run last long enough to be disturbed, and changes none of its numbers.
SLOW = {"method": {"name": "admm"}, "links": {"delay": 0.03}, "faults": {"timeout": 3.0}}
KILL = pytest.param(signal.SIGKILL, id="kill")
FREEZE = pytest.param(signal.SIGSTOP, id="freeze", marks=pytest.mark.slow)


def in_mid_run(cluster, parts=PARTS, **sections):
    cluster.prepare(parts, **SLOW | sections)
    cluster.make_keys()
    processes = {"coordinator": cluster.coordinator()} | {agent: cluster.agent(agent) for agent in parts}
    cluster.reaches_round(10)
    return processes


@pytest.mark.parametrize("number", [KILL, FREEZE])
def test_the_survivors_reach_their_own_optimum(cluster, number):
    processes = in_mid_run(cluster)
    processes.pop("2").send_signal(number)
    logs = [process.ends_with(0) for process in processes.values()]
    assert problems.worst_error(cluster.result, problems.optimum(PARTS, "01345")) < 1e-6
    assert list(cluster.result["missing"]) == ["2"]
    assert "agent 2 lost: silent for 3 s" in logs[0]


@pytest.mark.slow
def test_the_survivors_of_a_crash_in_the_middle_of_the_sums_reach_their_own_median_fit(cluster):
    processes = in_mid_run(cluster, problem={"kind": "absolute"}, method={}, links={"delay": 0.03})
    processes.pop("2").kill()
    for process in processes.values():
        process.ends_with(0)
    A, b = map(np.concatenate, zip(*(PARTS[agent] for agent in "01345"), strict=True))
    assert (cluster.result["method"], list(cluster.result["missing"])) == ("newton", ["2"])
    assert problems.worst_error(cluster.result, central.quantile(A, b, 0.5)) < 1e-9


@pytest.mark.parametrize("number", [KILL, FREEZE])
@pytest.mark.slow
def test_an_agent_that_comes_back_counts_again(cluster, number):
    processes = in_mid_run(cluster, links={"delay": 0.08})
    processes["2"].send_signal(number)
    processes["coordinator"].says("agent 2 lost")
    if number == signal.SIGSTOP:
        processes["2"].send_signal(signal.SIGCONT)
    else:
        processes["2"] = cluster.agent("2")
        processes["2"].says("resumes from its checkpoint")
    for process in processes.values():
        process.ends_with(0)
    assert problems.done(cluster.result) == list(PARTS)
    assert problems.worst_error(cluster.result, problems.optimum(PARTS)) < 1e-6


@pytest.mark.parametrize("number", [KILL, FREEZE, pytest.param(signal.SIGTERM, id="term", marks=pytest.mark.slow)])
def test_a_coordinator_that_comes_back_gives_the_undisturbed_result(cluster, number):
    processes = in_mid_run(cluster)
    processes["coordinator"].send_signal(number)
    processes["0"].says("cannot reach the coordinator")
    if number == signal.SIGSTOP:
        processes["coordinator"].send_signal(signal.SIGCONT)
    else:
        processes["coordinator"].ends_with(143 if number == signal.SIGTERM else -9)
        processes["coordinator"] = cluster.coordinator()
    for process in processes.values():
        process.ends_with(0)
    undisturbed = dgdnet.run(cluster.folder / "run.toml", delay=0.0)
    assert cluster.result["rounds"] == undisturbed.rounds
    assert np.array_equal(problems.estimates(cluster.result), problems.estimates(undisturbed.details))


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_the_whole_cluster_resumes(cluster, number):
    processes = in_mid_run(cluster, faults={"timeout": 10.0})
    for process in processes.values():
        process.send_signal(number)
    for process in processes.values():
        process.ends_with(143 if number == signal.SIGTERM else -9)
    for process in [*map(cluster.agent, PARTS), cluster.coordinator()]:
        assert "resume" in process.ends_with(0)
    assert problems.done(cluster.result) == list(PARTS)
    assert problems.worst_error(cluster.result, problems.optimum(PARTS)) < 1e-6


@pytest.mark.slow
def test_agents_whose_coordinator_never_returns_save_their_state_and_exit(cluster):
    processes = in_mid_run(cluster, problems.shards(2), faults={"patience": 6.0}, rounds={"tolerance": 0})
    processes.pop("coordinator").kill()
    for agent, process in processes.items():
        assert "no word from the coordinator for 6 s" in process.ends_with(4)
        assert (cluster.folder / f"state-{agent}" / "agent.checkpoint").exists()
        assert json.loads((cluster.folder / f"state-{agent}" / "estimate.json").read_text())["status"] == "failed"


@pytest.mark.slow
def test_a_computation_that_never_ends_is_not_awaited_for_ever():
    class Stuck(dgdnet.LeastSquares):
        calls = 0

        def gradient(self, x):
            import threading

            self.calls += 1
            if self.calls == 30:
                threading.Event().wait()
            return super().gradient(x)

    parts = problems.shards(3)
    objectives = problems.objectives(parts) | {"1": Stuck(*parts["1"])}
    result = dgdnet.run(objectives, method="nids", timeout=1.5, patience=6.0, on_loss="wait")
    assert result.status == "failed" and "one computation has taken over 6 s" in result.message


def test_a_long_computation_is_not_taken_for_death():
    class Laborious(dgdnet.LeastSquares):
        calls = 0

        def gradient(self, x):
            import time

            self.calls += 1
            end = time.monotonic() + (4.5 if self.calls == 30 else 0)
            while time.monotonic() < end:
                pass
            return super().gradient(x)

    parts = problems.shards(3)
    objectives = problems.objectives(parts) | {"1": Laborious(*parts["1"])}
    result = dgdnet.run(objectives, method="nids", timeout=1.5).details
    assert [event["kind"] for event in result["events"] if event["round"]] == ["ended"]
    assert result["seconds"] > 4.5
    assert problems.worst_error(result, problems.optimum(parts)) < 1e-6
