"""`dgdnet run`, `dgdnet.run`, and processes started by hand."""

import asyncio
import json
import signal
import socket

import networkx as nx
import numpy as np
import psutil
import pytest
import tomli_w
from scipy.optimize import linprog

import dgdnet
from tests import problems
from tests.paths import SHARED, needs_shared
from tests.processes.cluster import is_running, wait_for, write_table

PARTS = problems.shards(4)
DGD_200 = {"method": {"name": "dgd"}, "rounds": {"max": 200, "tolerance": 0}}
ENDLESS = {"method": {"name": "dgd"}, "rounds": {"max": 10**9, "tolerance": 0, "period": 0.01}}


@pytest.mark.parametrize(
    "graph",
    [nx.cycle_graph(5), nx.star_graph(4), nx.connected_watts_strogatz_graph(5, 4, 0.5, seed=1)],
    ids=["ring", "star", "random"],
)
def test_agents_do_the_papers_iteration(graph):
    parts = problems.shards(5)
    result = dgdnet.run(problems.objectives(parts), graph, method="dgd", max_rounds=200, tolerance=0)
    plain = problems.plain_dgd(parts, problems.metropolis(graph), result.step, 200)
    assert (result.status, result.rounds, result.setup_rounds, result.exact) == ("completed", 200, 0, False)
    assert np.abs(problems.estimates(result.details) - plain).max() < 1e-10


def test_processes_started_by_hand_in_any_order_give_the_bits_of_a_launched_run(cluster):
    cluster.prepare(PARTS, **DGD_200)
    launched = dgdnet.run(cluster.folder / "run.toml")
    early = [cluster.agent(agent) for agent in "20"]
    early[0].says("the port is closed")
    for process in [cluster.coordinator(), *early, *map(cluster.agent, "31")]:
        process.ends_with(0)
    assert np.array_equal(problems.estimates(cluster.result), problems.estimates(launched.details))


KINDS = {
    "least-squares": {},
    "logistic": {"l2": 1.0},
    "huber": {},
    "absolute": {},
    "average": {},
    "basis-pursuit": {},
    "custom": {"objective": "own.py:Own"},
}
OWN = """
import numpy as np

class Own:
    dim = 2

    def __init__(self, agent):
        self.centre = np.array([float(agent), 1.0])

    def value(self, x):
        return np.cosh(x - self.centre).sum()

    def gradient(self, x):
        return np.sinh(x - self.centre)
"""


@pytest.mark.parametrize("kind", KINDS)
def test_simulate_and_run_agree(kind, tmp_path):
    A, b = problems.shards(1, dim=6, rows=4 if kind == "basis-pursuit" else 40)["0"]
    write_table(tmp_path / "table.csv", A, np.sign(b) if kind == "logistic" else b)
    (tmp_path / "own.py").write_text(OWN)
    problem = {"kind": kind, "data": "table.csv", "target": "y"} | KINDS[kind]
    (tmp_path / "run.toml").write_text(tomli_w.dumps({"problem": problem, "network": {"agents": 3}}))
    real, simulated = (go(tmp_path / "run.toml", max_rounds=150) for go in (dgdnet.run, dgdnet.simulate))
    assert (real.status, real.rounds, real.names) == (simulated.status, simulated.rounds, simulated.names)
    assert np.abs(problems.estimates(real.details) - problems.estimates(simulated.details)).max() < 1e-10
    assert np.abs(real.solution - simulated.solution).max() < 1e-10


def test_basis_pursuit_recovers_a_sparse_signal_over_sockets():
    A = np.random.default_rng(0).normal(size=(10, 20))
    b = A[:, [3, 12]] @ [1.0, -0.7]
    parts = linprog(np.ones(40), A_eq=np.hstack([A, -A]), b_eq=b).x
    result = dgdnet.run([dgdnet.BasisPursuit(columns, b) for columns in np.hsplit(A, 4)])
    assert result.status == "converged"
    assert np.abs(result.solution - (parts[:20] - parts[20:])).max() < 1e-6
    assert result.details["residual"] < 1e-6


@pytest.mark.parametrize("options", [{"period": 0.005}, {"delay": 0.001, "bits": 8}], ids=["paced", "synchronous"])
def test_lossy_links_over_sockets(options):
    result = dgdnet.run(problems.objectives(PARTS), loss=0.3, **options).details
    assert result["status"] == "converged"
    assert problems.worst_error(result, problems.optimum(PARTS)) < 1e-6


async def test_both_forms_work_inside_a_running_loop():
    source = problems.objectives(problems.shards(2))
    assert np.array_equal((await dgdnet.run_async(source)).solution, dgdnet.run(source).solution)


async def test_cancelling_saves_the_run_and_leaves_no_process(tmp_path):
    before = set(psutil.Process().children(recursive=True))
    task = asyncio.create_task(dgdnet.run_async(problems.objectives(PARTS), out=tmp_path, tolerance=0, period=0.01))
    await asyncio.to_thread(wait_for, (tmp_path / "agent-state" / "0" / "estimate.json").exists, "an estimate")
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert dgdnet.read_result(tmp_path).status == "stopped"
    assert set(psutil.Process().children(recursive=True)) == before


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_however_a_run_ends_no_process_is_left(cluster, number, code):
    cluster.prepare(PARTS, **ENDLESS)
    launcher = cluster.start("run", "run.toml", "--out", "out")
    cluster.reaches_round(10)
    family = launcher.family()
    assert len(family) == 1 + len(PARTS)
    launcher.send_signal(number)
    launcher.ends_with(code)
    wait_for(lambda: not any(map(is_running, family)), "the agents to end")
    if code > 0:
        assert (cluster.result["status"], problems.done(cluster.result)) == ("stopped", list(PARTS))


@pytest.mark.slow
def test_a_killed_supervisor_takes_its_agents_along(cluster):
    cluster.prepare(PARTS, **ENDLESS)
    launcher = cluster.start("run", "run.toml", "--out", "out")
    cluster.reaches_round(10)
    family = launcher.family()
    psutil.Process(launcher.pid).children()[0].kill()
    assert "every agent's process has ended" in launcher.ends_with(4)
    assert not any(map(is_running, family))


@pytest.mark.slow
def test_an_interrupted_run_resumes_and_a_finished_one_is_kept(cluster):
    cluster.prepare(PARTS, rounds={"period": 0.02})
    first = cluster.start("run", "run.toml", "--out", "out")
    cluster.reaches_round(10)
    first.terminate()
    first.ends_with(143)
    assert "resumed" in cluster.start("run", "run.toml", "--out", "out").ends_with(0)
    result = cluster.result
    assert problems.worst_error(result, problems.optimum(PARTS)) < 1e-6
    assert "--force" in cluster.start("run", "run.toml", "--out", "out").ends_with(2)
    assert cluster.result == result


def test_agents_whose_columns_differ_are_named(cluster):
    cluster.prepare({"0": PARTS["0"], "1": problems.shards(1, dim=2)["0"]})
    for process in (cluster.coordinator(), cluster.agent("0"), cluster.agent("1")):
        assert "lacks a2" in process.ends_with(2)


@pytest.mark.parametrize("offset", [0, 1])
def test_a_taken_port_is_named(cluster, offset):
    cluster.prepare(PARTS)
    with socket.create_server(("127.0.0.1", cluster.port + offset)):
        assert f"port {cluster.port + offset} is already in use" in cluster.coordinator().ends_with(2)


@pytest.mark.slow
def test_a_repeated_id_is_refused_and_status_says_who_is_awaited(cluster):
    cluster.prepare(PARTS)
    cluster.coordinator()
    cluster.agent("1")
    cluster.status(lambda status: status.agents["1"].state == "up")
    assert "already in use" in cluster.agent("1").ends_with(2)
    asked = ("status", "--coordinator", f"127.0.0.1:{cluster.port}")
    assert "waiting for agent 0, 2, 3" in cluster.start(*asked).ends_with(0)
    assert json.loads(cluster.start(*asked, "--json").ends_with(0))["agents"]["0"]["state"] == "expected"


def test_the_demo_shows_dgd_admm_and_newton_side_by_side(cluster):
    (cluster.folder / "agent.py").write_text("raise SystemExit('not ours')")
    rows = {line[:14].strip(): line[14:].split() for line in cluster.start("demo").ends_with(0).splitlines()}
    dgd, admm, newton = map(float, rows["worst error"])
    assert newton < 1e-14 and admm < 1e-6 < dgd < 0.2
    dgd, admm, newton = (int(each.replace(",", "")) for each in rows["rounds"])
    assert dgd > admm > 5 * newton
    dgd, admm, newton = map(float, rows["bytes"][::2])
    assert dgd > admm > 8 * newton and set(rows["bytes"][1::2]) == {"kB"}


@pytest.mark.slow
def test_the_papers_network_runs_as_a_hundred_small_processes(cluster):
    parts = problems.shards(100, rows=3)
    cluster.prepare(parts, network={"topology": "random", "density": 0.3}, **DGD_200)
    launcher = cluster.start("run", "run.toml", "--out", "out")
    cluster.reaches_round(20)
    agents = [each for each in launcher.family() if each.ppid() != launcher.pid]
    assert len(agents) == 100
    assert max(each.memory_info().rss for each in agents) < 60e6
    launcher.wait(600)
    launcher.ends_with(0)
    network = json.loads((cluster.folder / "out" / "network.json").read_text())
    graph = nx.empty_graph(100)
    graph.add_edges_from(network["links"])
    assert graph.number_of_edges() == 1485
    plain = problems.plain_dgd(parts, problems.metropolis(graph), cluster.result["step"], 200)
    assert np.abs(problems.estimates(cluster.result) - plain).max() < 1e-10


@pytest.fixture
def air(tmp_path):
    expected = json.loads((SHARED / "expected.json").read_text())["air-quality"]
    problem = expected["problem"] | {"data": str(SHARED / "air-quality-semicolon.csv")}
    (tmp_path / "air.toml").write_text(tomli_w.dumps({"problem": problem}))
    return tmp_path / "air.toml", expected


@needs_shared
@pytest.mark.slow
def test_dgd_on_air_quality_needs_standardized_columns(air):
    run_file, expected = air
    raw = dgdnet.run(run_file, method="dgd")
    assert raw.status == "max-rounds"
    assert "conditioning" in raw.message
    assert "standardize" in raw.message

    result = dgdnet.run(run_file, method="dgd", standardize=True)
    assert (result.status, result.details["rows"]) == ("converged", expected["rows"])
    table = np.genfromtxt(SHARED / "air-quality-semicolon.csv", delimiter=";", skip_header=1)[
        :, [3, 6, 8, 10, 11, 12, 13, 14, 2]
    ]
    table = table[(np.isfinite(table) & (table != -200)).all(axis=1)]
    mean, spread = table[:, :-1].mean(axis=0), table[:, :-1].std(axis=0)
    rows = np.column_stack([(table[:, :-1] - mean) / spread, np.ones(len(table))])
    parts = dict(enumerate(zip(np.array_split(rows, 8), np.array_split(table[:, -1], 8), strict=True)))
    fixed = problems.dgd_fixed_point(parts, problems.metropolis(nx.cycle_graph(8)), result.step)
    weights = fixed[:, :-1] / spread
    assert problems.worst_error(result.details, np.column_stack([weights, fixed[:, -1] - weights @ mean])) < 1e-6


@needs_shared
@pytest.mark.slow
def test_the_54_motes_converge_over_sockets_at_30_percent_loss(air):
    run_file, expected = air
    motes = {"topology": "geometric", "positions": SHARED / "intel-lab-motes.txt"}
    options = motes | {"period": 0.05, "loss": 0.3}
    result = dgdnet.run(run_file, **options).details
    assert result["rounds"] <= 2 * dgdnet.simulate(run_file, **options).rounds
    assert result["status"] == "converged"
    assert problems.worst_error(result, expected["solution"]) < 1e-6
