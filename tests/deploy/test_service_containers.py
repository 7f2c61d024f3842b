"""A service under Compose on a real engine, with logs that grow on the host."""

import json
import os
import signal
import subprocess

import numpy as np
import pytest
import tomli_w

from tests.deploy.engine import call
from tests.deploy.generating import deploy
from tests.processes.cluster import wait_for

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(1200)]
AGENTS = ["north", "east", "south", "west"]
WINDOW, SLOPE, PATIENCE_S, PERIOD_S = 10, 2.0, 10.0, 0.05
RUN = {
    "problem": {"target": "y", "features": ["x"], "window": WINDOW},
    "network": {"agents": AGENTS, "topology": "ring"},
    "rounds": {"max": float("inf"), "period": PERIOD_S},
    "faults": {"timeout": 3.0, "patience": PATIENCE_S},
}


class Service:
    """All logs have the same values of x, so the optimum's intercept is the mean level of the agents that count."""

    def __init__(self, project):
        self.project, self.logs, self.levels = project, project.folder.parent / "logs", {}
        for agent in AGENTS:
            (self.logs / agent).mkdir(parents=True)
            (self.logs / agent).chmod(0o755)
        (run_file := project.folder.parent / "run.toml").write_text(tomli_w.dumps(RUN))
        deploy("compose", run_file, project.folder, "--follow", f"{self.logs}/{{agent}}/log.csv")

    def write(self, **levels):
        """A whole window of rows for each of these agents."""
        self.levels |= levels
        for agent, level in levels.items():
            path = self.logs / agent / "log.csv"
            header = "" if path.exists() else "x,y\n"
            with path.open("a") as log:
                path.chmod(0o644)
                log.write(header + "".join(f"{x},{SLOPE * x + level}\n" for x in range(WINDOW)))

    def estimate(self, agent):
        """Empty while the container is down, or has written none."""
        command = ["docker", "exec", self.project.id_of(f"agent-{agent}"), "cat", "/state/estimate.json"]
        read = subprocess.run(command, capture_output=True, timeout=60, check=False)
        return json.loads(read.stdout) if read.returncode == 0 else {}

    def wait_for_optimum(self, **expected):
        optimum = [SLOPE, np.mean(list(self.levels.values()))]
        expected |= {"status": "running"}

        def is_there(agent):
            estimate = self.estimate(agent)
            print(agent, estimate)
            is_as_expected = expected.items() <= estimate.items() and len(estimate["x"] or ()) == len(optimum)
            return is_as_expected and np.allclose(estimate["x"], optimum, rtol=0, atol=1e-3)

        wait_for(lambda: all(map(is_there, self.levels)), f"{optimum} with {expected}", 120, pause_s=1)

    def restarts(self):
        return {agent: self.project.containers()[f"agent-{agent}"]["RestartCount"] for agent in AGENTS}


def test_a_service_follows_its_logs_without_the_coordinator_and_through_a_kill(project):
    service = Service(project)
    service.write(north=10, east=11, south=12)
    project.compose("up", "--build", "--detach")
    wait_for(lambda: service.estimate("north"), "a first estimate", 120, pause_s=1)
    service.write(west=17)  # this log appears after its container has started
    service.wait_for_optimum(coordinator=True)

    (service.logs / "north" / "log.csv").rename(service.logs / "north" / "log.csv.1")
    service.write(north=20, east=21, south=22, west=27)
    service.wait_for_optimum(coordinator=True)

    restarts = service.restarts()
    call("docker", "stop", project.id_of("coordinator"))
    past_patience = service.estimate("north")["round"] + 1.5 * PATIENCE_S / PERIOD_S
    wait_for(lambda: service.estimate("north").get("round", 0) > past_patience, "more rounds", 120, pause_s=1)
    service.write(north=30, east=31, south=32, west=37)
    service.wait_for_optimum(coordinator=False)

    os.kill(project.containers()["agent-east"]["State"]["Pid"], signal.SIGKILL)
    restarts["east"] += 1
    wait_for(lambda: service.restarts() == restarts, "the restart", pause_s=0.5)
    service.write(east=51)  # the others can get to this optimum only if east counts again
    service.wait_for_optimum(coordinator=False)

    service.write(north=0, east=1, south=2, west=7)
    service.wait_for_optimum(coordinator=False)
    assert service.restarts() == restarts and project.containers()["coordinator"]["State"]["Status"] == "exited"
    for agent in AGENTS:  # Kubernetes probes with the same check
        check = project.containers()[f"agent-{agent}"]["Config"]["Healthcheck"]["Test"][-1]
        call("docker", "exec", project.id_of(f"agent-{agent}"), "sh", "-c", check.replace("-mmin -1", "-mmin -0.2"))
