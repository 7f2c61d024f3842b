"""Runs across separate network stacks: the walk-through, the systemd bundles, and awkward addresses."""

import json
import os
import re
import shlex
import shutil

import networkx as nx
import pytest

from tests.deploy.engine import works
from tests.deploy.generating import EXAMPLE, STATIONS, deploy, stations_optimum, unit_command
from tests.deploy.machines import Machines
from tests.paths import ROOT
from tests.problems import done, worst_error
from tests.processes.cluster import latest_round, wait_for

pytestmark = pytest.mark.cluster
THREE = STATIONS[:3]


@pytest.fixture
def machines(tmp_path):
    if os.geteuid() or not (shutil.which("ip") and works("unshare", "--net", "nft", "list", "ruleset")):
        pytest.skip("network namespaces need root, iproute2 and nftables")
    made = Machines(tmp_path)
    yield made
    made.close()


def give_tables(machines, stations):
    machines.add("hub", *stations)
    for station in stations:
        shutil.copy(EXAMPLE / f"{station}.csv", machines.folder / station)


def assert_converged(out, processes, stations):
    for process in processes:
        process.ends_with(0)
    result = json.loads((out / "result.json").read_text())
    assert result["status"] == "converged" and sorted(done(result)) == sorted(stations)
    assert worst_error(result, stations_optimum(stations)) < 1e-6
    return result


@pytest.mark.parametrize("blocked", [False, True], ids=["whole", "a link blocked"])
def test_the_walk_through(machines, blocked):
    give_tables(machines, THREE)
    machines.allow_only(nx.cycle_graph(THREE))
    running, out = [], machines.folder / "hub" / "out"
    for machine, line in re.findall(r"^(\w+)\$ (.+)$", (ROOT / "docs" / "deploy.md").read_text(), re.MULTILINE):
        if line.startswith(("dgdnet agent", "dgdnet coordinator")):
            running.append(machines.start(machine, line))
            continue
        if running:
            wait_for(lambda: latest_round(out) >= 5, "round 5")
            if blocked:
                machines.block("north", "east")
        said = machines.start(machine, line).ends_with(0)
    assert len(running) == 4 and f"{machines.ip('south')}:7710" in said
    result = assert_converged(out, running, THREE)
    reasons = [event["reason"] for event in result["events"] if event["kind"] == "link down"]
    assert len(reasons) == blocked and all("a firewall drops the port" in each for each in reasons)
    kept = json.loads((machines.folder / "east" / "state" / "estimate.json").read_text())
    assert kept["x"] == result["agents"]["east"]["x"]


@pytest.mark.parametrize("blocked", [False, True], ids=["whole", "a link blocked"])
def test_the_units_commands_need_only_the_links_of_a_ring(machines, blocked):
    machines.add("hub", *STATIONS)
    machines.allow_only(nx.cycle_graph(STATIONS))
    placed = [f"--host={station}={station}" for station in STATIONS]
    bundles = deploy("systemd", EXAMPLE / "run.toml", machines.folder / "bundles", "--coordinator=hub:7700", *placed)
    running, out = [], machines.folder / "hub" / "coordinator" / "out"
    for unit in bundles.glob("hosts/*/*.service"):

        def moved(text, bundle=unit.parent):
            return text.replace("/etc/dgdnet", str(bundle / "files")).replace("/var/lib/dgdnet", ".")

        variables, command = unit_command(unit)
        variables = {name: moved(value) for name, value in variables.items()}
        running.append(machines.start(unit.parent.name, moved(shlex.join(command[1:])), **variables))
    if blocked:
        wait_for(lambda: latest_round(out) >= 5, "round 5")
        machines.block("west", "hill")
    result = assert_converged(out, running, STATIONS)
    assert [each["subject"] for each in result["events"] if each["kind"] == "link down"] == ["hill – west"] * blocked


class Three:
    """Three agents and a hub, without keys."""

    def __init__(self, machines, more=""):
        give_tables(machines, THREE)
        self._machines, self.out = machines, machines.folder / "hub" / "out"
        (machines.folder / "hub" / "run.toml").write_text(
            f'[problem]\ntarget = "power_kw"\n[network]\nagents = {json.dumps(THREE)}\n[faults]\ntimeout = 3.0\n{more}'
        )

    def coordinator(self, on="hub"):
        folder = self._machines.folder / "hub"
        return self._machines.start(
            on, f"dgdnet coordinator {folder}/run.toml --listen '*:7700' --out {self.out} --insecure"
        )

    def agent(self, agent, more="", coordinator="hub:7700", on=None):
        table = self._machines.folder / agent / f"{agent}.csv"
        line = f"dgdnet agent --id {agent} --data {table} --coordinator {coordinator} --insecure {more}"
        return self._machines.start(on or agent, line)


def test_ipv6_by_address_and_by_name(machines):
    three = Three(machines)
    machines.name_hosts({"hub": machines.ipv6("hub")})
    agents = [three.agent("north", coordinator=f"'[{machines.ipv6('hub')}]:7700'"), *map(three.agent, THREE[1:])]
    result = assert_converged(three.out, [three.coordinator(), *agents], THREE)
    assert all("at [fd77::" in event["reason"] for event in result["events"] if event["kind"] == "joined")


def test_a_name_that_resolves_late_and_then_moves(machines):
    three = Three(machines, "[rounds]\nperiod = 0.05\n")
    machines.add("spare")
    machines.name_hosts({})
    first, agents = three.coordinator(), [three.agent(agent) for agent in THREE]
    agents[0].says("agent north cannot reach the coordinator at hub:7700: the name hub does not resolve")
    machines.name_hosts({"hub": machines.ip("hub")})
    wait_for(lambda: latest_round(three.out) >= 5, "round 5")
    first.kill()
    first.wait()
    machines.name_hosts({"hub": machines.ip("spare")})
    result = assert_converged(three.out, [three.coordinator(on="spare"), *agents], THREE)
    assert "resumed" in [event["kind"] for event in result["events"]]


def test_an_agent_behind_nat_advertises_the_forwarded_port(machines):
    three = Three(machines)
    raw = "chain wall {\ntype filter hook prerouting priority -300;\ntcp dport 7710 drop\n}"
    nat = "chain nat {\ntype nat hook prerouting priority -100;\ntcp dport 9000 redirect to :7710\n}"
    machines.nft("north", f"table ip router {{\n{raw}\n{nat}\n}}\n")
    agents = [three.agent("north", "--listen 0.0.0.0:7710 --advertise north:9000"), *map(three.agent, THREE[1:])]
    result = assert_converged(three.out, [three.coordinator(), *agents], THREE)
    assert "link down" not in [event["kind"] for event in result["events"]]


def test_an_agent_beside_the_coordinator_is_found_under_its_name(machines):
    three = Three(machines)
    agents = [three.agent("north", "--listen '*'", "127.0.0.1:7700", on="hub"), *map(three.agent, THREE[1:])]
    assert_converged(three.out, [three.coordinator(), *agents], THREE)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--listen 127.0.0.1:7710", "at 127.0.0.1:7710: the port is closed, so nothing is listening there; a loopback"),
        ("--advertise nroth:7710", "at nroth:7710: the name nroth does not resolve"),
        ("--listen 0.0.0.0:7710 --advertise north:7711", "at north:7711: the port is closed"),
    ],
    ids=["loopback", "a misspelt name", "a closed port"],
)
def test_an_unreachable_neighbour_is_explained(machines, flags, words):
    three = Three(machines)
    coordinator, _, east, _ = three.coordinator(), three.agent("north", flags), *map(three.agent, THREE[1:])
    east.says(f"agent east cannot reach agent north {words}")
    coordinator.says(f"cannot reach agent north {words}")
