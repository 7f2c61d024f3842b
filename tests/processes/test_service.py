"""Services, and finite runs that outlive their coordinator, as real processes."""

import json
import math
import subprocess
import time
import urllib.request

import numpy as np
import pytest

import dgdnet
from tests import problems
from tests.processes.cluster import free_ports, lines, wait_for

ROWS = 8
OLD, NEW = (problems.shards(4, rows=ROWS, seed=seed) for seed in (1, 2))
SERVICE = {"period": 0.02, "max": math.inf}
HEADER = "a0,a1,a2,y\n"


@pytest.mark.slow
def test_a_service_outlives_its_coordinator_and_an_agent(cluster):
    patience_s = 4.0
    cluster.prepare(OLD, problem={"window": ROWS}, rounds=SERVICE, faults={"timeout": 2.0, "patience": patience_s})
    cluster.make_keys()
    agents = {agent: cluster.agent(agent, "--follow") for agent in OLD}
    coordinator = cluster.coordinator()
    cluster.settles_at(problems.optimum(OLD), OLD)

    coordinator.kill()
    past_patience = time.time() + patience_s + 1
    wait_for(lambda: all(cluster.estimate(agent)["time"] > past_patience for agent in OLD), "the end of patience")
    for agent, part in NEW.items():
        cluster.append(agent, lines(*part))
    cluster.settles_at(problems.optimum(NEW), NEW)
    assert [(each["status"], each["coordinator"]) for each in map(cluster.estimate, NEW)] == [("running", False)] * 4

    agents["2"].kill()
    cluster.settles_at(problems.optimum(NEW, "013"), "013")
    round_before = cluster.estimate("2")["round"]
    (cluster.folder / "site-2.csv").write_text(lines(*NEW["2"]))  # rotated, and without its header
    agents["2"] = cluster.agent("2", "--follow")
    cluster.settles_at(problems.optimum(NEW), NEW)
    wait_for(lambda: cluster.estimate("2")["round"] > round_before, "later rounds")

    agents["1"].terminate()
    agents["1"].ends_with(143)
    cluster.coordinator()
    states = {"0": "up", "1": "lost", "2": "up", "3": "up"}
    status = cluster.status(lambda told: {agent: each.state for agent, each in told.agents.items()} == states)
    assert status.phase == "running" and status.round > round_before and status.agents["2"].rows == ROWS
    wait_for(lambda: cluster.estimate("2")["coordinator"], "the coordinator to be heard")
    assert all(agents[agent].poll() is None and "Traceback" not in agents[agent].log for agent in "023")


@pytest.mark.slow
def test_the_operator_sees_a_sensor_whose_log_has_stopped(cluster):
    parts, port = problems.shards(3, rows=ROWS), free_ports(1)
    cluster.prepare(parts, problem={"window": ROWS, "max_age": 3.0}, rounds=SERVICE)
    for agent in parts:
        (cluster.folder / f"site-{agent}.csv").unlink()
    cluster.coordinator("--http", f"127.0.0.1:{port}")
    for agent in parts:
        cluster.agent(agent, "--follow")
    cluster.status(lambda told: "waiting for a first row" in told.explanation and "site-0.csv" in told.explanation)
    for agent, part in parts.items():
        cluster.append(agent, HEADER + lines(*part))

    def fetched(route):
        for agent in "01":
            cluster.append(agent, lines(*parts[agent]))
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/{route}") as response:
            return response.read().decode()

    answer = problems.optimum(parts, "01")
    wait_for(lambda: json.loads(fetched("estimate.json"))["x"] == pytest.approx(answer), "the others' optimum")
    assert json.loads(fetched("estimate.json"))["names"] == ["a0", "a1", "a2"]
    wait_for(lambda: 'dgdnet_agent_rows{agent="2"} 0.0' in fetched("metrics"), "no rows")
    metrics = fetched("metrics")
    assert 'dgdnet_agent_warning{agent="2"} 1.0' in metrics and "dgdnet_max_rounds +Inf" in metrics
    assert [each[1] for each in json.loads(fetched("view.json"))["agents"]][2] == "suspect"
    told = json.loads(cluster.start("status", "--coordinator", f"127.0.0.1:{cluster.port}", "--json").ends_with(0))
    assert told["max_rounds"] is None and told["agents"]["2"]["data_age_s"] > 3
    assert "none of its rows counts" in told["agents"]["2"]["warning"] and cluster.estimate("2")["data_age_s"] > 3


def test_a_pipe_feeds_an_agent_with_text_or_json_lines(cluster):
    parts = problems.shards(2, rows=ROWS)
    cluster.prepare(parts, rounds=SERVICE)
    cluster.coordinator()
    text, records = (cluster.agent(agent, "--follow", data="-", stdin=subprocess.PIPE) for agent in parts)
    rows = np.column_stack(parts["1"]).tolist()
    as_json = "".join(json.dumps(dict(zip(HEADER.strip().split(","), row, strict=True))) + "\n" for row in rows)
    for process, content in ((text, HEADER + lines(*parts["0"])), (records, as_json)):
        process.stdin.write(content.encode())
        process.stdin.flush()
    cluster.settles_at(problems.optimum(parts), parts)
    text.terminate()
    text.ends_with(143)


@pytest.mark.slow
def test_a_finite_runs_agents_end_it_themselves_and_the_coordinator_writes_the_result_later(cluster):
    faults = {"timeout": 2.0, "on_coordinator_loss": "continue"}
    cluster.prepare(OLD, rounds={"period": 0.05}, faults=faults)
    cluster.make_keys()
    agents, coordinator = {agent: cluster.agent(agent) for agent in OLD}, cluster.coordinator()
    wait_for(lambda: all(map(cluster.estimate, OLD)), "the start")
    coordinator.kill()
    wait_for(lambda: {cluster.estimate(agent)["status"] for agent in OLD} == {"converged"}, "the verdict")
    cluster.settles_at(problems.optimum(OLD), OLD, within=1e-8)
    agents["1"].kill()
    agents["1"] = cluster.agent("1")
    agents["1"].says("converged")
    cluster.coordinator().ends_with(0)
    result = cluster.result
    assert (result["checked"], problems.done(result)) == (True, list(OLD))
    assert result["solution"] == pytest.approx(problems.optimum(OLD), rel=1e-8)
    for process in agents.values():
        process.ends_with(0)


@pytest.mark.slow
def test_run_resumes_a_service_with_new_throwaway_keys(cluster):
    cluster.prepare(OLD, problem={"window": ROWS}, rounds=SERVICE)
    rounds = []
    for parts in (OLD, NEW):
        for agent, part in parts.items():
            cluster.append(agent, lines(*part))
        run = cluster.start("run", "run.toml", "--out", "out", "--follow")
        cluster.settles_at(problems.optimum(parts), parts, "out/agent-state/{}")
        run.terminate()
        assert "no longer admitted" not in run.ends_with(143)
        assert cluster.result["solution"] == pytest.approx(problems.optimum(parts), rel=1e-5)
        rounds.append(cluster.estimate("0", "out/agent-state/{}")["round"])
    assert rounds[1] > rounds[0] + 20


@pytest.mark.slow
def test_a_revoked_agent_stops_counting_in_a_service(cluster):
    cluster.prepare(OLD, rounds=SERVICE)
    cluster.make_keys()
    cluster.coordinator()
    for agent in OLD:
        cluster.agent(agent)
    cluster.settles_at(problems.optimum(OLD), OLD)
    file = cluster.keys / "coordinator" / "admitted.json"
    admitted = json.loads(file.read_text())
    del admitted["agents"]["2"]
    file.write_text(json.dumps(admitted))
    cluster.settles_at(problems.optimum(OLD, "013"), "013")


def test_a_service_is_simulated_to_an_end(cluster):
    cluster.prepare(OLD, rounds=SERVICE)
    result = dgdnet.simulate(cluster.folder / "run.toml")
    assert result.solution == pytest.approx(problems.optimum(OLD)) and "A service has no end" in result.warnings[0]
    A, b = OLD["0"]
    told = result.details["agents"]["0"]
    assert (told["rows"], told["rmse"]) == (ROWS, pytest.approx(np.sqrt(np.mean((A @ result.solution - b) ** 2))))
