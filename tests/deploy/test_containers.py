"""The Dockerfile and the compose files on a real engine, with each version of Compose that is installed."""

import json
import os
import shutil
import signal
import urllib.request

import pytest
import tomli_w

from dgdnet_deploy.containers import USER_ID, own_image
from tests.deploy.engine import call, works
from tests.deploy.generating import EXAMPLE, STATIONS, deploy, stations_optimum
from tests.deploy.test_generated import ODD_IDS
from tests.paths import ROOT
from tests.problems import done, worst_error
from tests.processes.cluster import wait_for

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(1200)]


def generate(project, **sections):
    tables = {"problem": {"data": f"{EXAMPLE}/{{agent}}.csv", "target": "power_kw"}, "network": {"agents": STATIONS}}
    (project.folder.parent / "run.toml").write_text(tomli_w.dumps(tables | sections), "utf-8")
    deploy("compose", project.folder.parent / "run.toml", project.folder)


def page(project, path):
    """What the coordinator's published port serves, or None while it does not answer."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"http://127.0.0.1:{project.page_port}{path}", timeout=5) as answer:
            return json.load(answer)
    except OSError:
        return None


def goes_on(project, rounds=5):
    first = wait_for(lambda: page(project, "/healthz"), "the page")["round"]
    wait_for(lambda: (page(project, "/healthz") or {"round": 0})["round"] >= first + rounds, "more rounds")


def notes(project, kind, times=1):
    def count():
        view = page(project, "/view.json")
        return view and sum(row[1] == kind for row in view["events"]["rows"])

    wait_for(lambda: (count() or 0) >= times, f"the event {kind}")


def test_one_up_in_a_fresh_clone_gives_the_answer(project):
    for name in call("git", "ls-files", cwd=ROOT).splitlines():
        (project.folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, project.folder / name)
    works("docker", "image", "rm", own_image())
    printed = project.compose("up")
    assert "converged: every agent is at the optimum" in printed and "pressure_pa" in printed
    assert set(project.exit_codes().values()) == {0} and len(project.containers()) == 8
    assert len(done(project.result)) == 6 and worst_error(project.result, stations_optimum()) < 1e-6
    assert (project.folder / "out" / "report.html").is_file()
    for service, container in project.containers().items():
        assert container["Config"]["User"] == ("root" if service == "keys" else f"{USER_ID}:{USER_ID}")
        assert service == "keys" or "DGDNET_KEYS=/keys" in container["Config"]["Env"]

    first, again = project.result, project.attempt("up")
    assert again.returncode != 0 and project.result == first
    assert "holds a finished run" in project.compose("logs", "keys")
    shutil.rmtree(project.folder / "out")
    project.compose("up")
    assert worst_error(project.result, stations_optimum()) < 1e-6


def test_a_cluster_ends_right_through_kills_a_cut_and_restarts(project, base):
    generate(project, rounds={"period": 0.1, "max": 5000}, faults={"timeout": 3.0, "on_loss": "wait"})
    project.compose("up", "--build", "--detach")
    goes_on(project)
    agent, network = project.id_of("agent-east"), f"{project.name}_default"
    assert "running" in call("docker", "exec", project.id_of("coordinator"), "dgdnet", "status")

    call("docker", "kill", agent)
    notes(project, "lost")
    call("docker", "start", agent)
    goes_on(project)

    call("docker", "network", "disconnect", network, agent)
    notes(project, "lost", 2)
    # Another container takes its address, so it comes back with a new one. Our image has the project's labels.
    squatter = call("docker", "run", "-d", "--rm", "--network", network, base, "sleep", 300)
    try:
        call("docker", "network", "connect", network, agent)
        goes_on(project)
    finally:
        call("docker", "kill", squatter.strip())

    call("docker", "restart", project.id_of("coordinator"))
    notes(project, "resumed")
    goes_on(project)

    for crashed in ("coordinator", "agent-hill"):  # the engine itself brings these back
        os.kill(project.containers()[crashed]["State"]["Pid"], signal.SIGKILL)
        wait_for(lambda crashed=crashed: project.containers()[crashed]["RestartCount"] == 1, "a restart")
        goes_on(project)
    wait_for(lambda: project.containers()["agent-west"]["State"]["Health"]["Status"] == "healthy", "health")

    assert set(project.exit_codes().values()) == {0} and project.result["status"] == "converged"
    assert len(done(project.result)) == 6 and worst_error(project.result, stations_optimum()) < 1e-6


def test_a_run_that_ends_badly_stays_ended_and_odd_ids_arrive_whole(project):
    ids = [each for each in ODD_IDS if set(each) & set('$"\\北')]
    problem = {"data": str(EXAMPLE / "north.csv"), "target": "power_kw"}
    generate(project, problem=problem, network={"agents": ids}, rounds={"max": 1})
    project.compose("up", "--build", "--detach")
    codes = project.exit_codes()
    assert codes.pop("keys") == 0 and set(codes.values()) == {3}
    assert project.result["status"] == "max-rounds" and done(project.result) == ids
