"""Files that are easily misread, from the run file to what each command says."""

import json
import tomllib
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import tomli_w

import dgdnet
from dgdnet.cli import main
from dgdnet_data.graphs.build import build_graph
from dgdnet_deploy.bundle import bundle_run, content_of
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Network

CASES = Path(__file__).parent / "cases"
RING, NUMBERED_RING = nx.cycle_graph("abcd"), nx.cycle_graph("0123")
READINGS = "mote,x,y\n1,1,3\n1,2,5\n2,3,7\n2,4,9\n"


@pytest.fixture
def run_file(save):
    def run_file(problem=None, **network):
        save(READINGS, "readings.csv")
        problem = {"data": "readings.csv", "target": "y", "features": ["x"], **(problem or {})}
        return save(tomli_w.dumps({"problem": problem, "network": network}), "run.toml")

    return run_file


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        ("adj3.txt", {}, nx.cycle_graph("012")),
        *((name, {}, NUMBERED_RING) for name in ("adj4.csv", "nx.edgelist", "nxw.edgelist")),
        *((f"{name}.csv", {}, RING) for name in ("adjl", "distm", "gephi", "pde", "dist", "loss", "plain")),
        ("hashe.csv", {}, nx.Graph([("gw", "#1"), ("gw", "#2"), ("gw", "#3"), ("#1", "#2"), ("#2", "#3")])),
        ("hashp.csv", {"radius": 2.0}, nx.complete_graph(["gw", "#1", "#2", "relay"])),
        ("llm.csv", {"radius_m": 150.0}, nx.path_graph("abcd")),
        ("idx.csv", {"radius": 1.5}, nx.complete_graph("abcd")),
        ("pdi.csv", {"radius": 2.0}, nx.complete_graph("abcd")),
        ("latlon.csv", {"radius": 0.15}, nx.path_graph("ABCD")),
        ("xy.txt", {"radius": 12.0}, nx.path_graph("0123")),
    ],
)
def test_each_file_gives_its_graph_and_says_so(name, keys, expected):
    graph = build_graph(Network(**{"positions" if keys else "edges": str(CASES / name)}, **keys))
    assert set(graph) == set(expected)
    assert nx.utils.edges_equal(graph.edges, expected.edges)
    assert graph.graph["delivery"] == {}
    assert {len(place or ()) for _, place in graph.nodes(data="position")} == {2 if keys else 0}
    notes = " ".join(graph.graph["notes"])
    assert f"{name}: {len(expected)} agents" in notes
    assert f"{expected.size()} links" in notes


@pytest.mark.parametrize("command", [["simulate"], ["plan"], ["compare", "--loss", "0,0.1"], ["deploy", "systemd"]])
def test_every_command_says_what_it_took(run_file, tmp_path, capsys, caplog, command):
    out = ["--out", str(tmp_path / "out")] * (command[0] in ("simulate", "deploy"))
    with caplog.at_level("INFO", "dgdnet"):
        assert main([*command, str(run_file(positions=str(CASES / "llm.csv"), radius=150.0)), *out]) == 0
    said = " ".join(("".join(capsys.readouterr()) + caplog.text).split())
    assert 'llm.csv: 4 agents named in column "id", with latitude and longitude from columns "lat", "lon"' in said
    assert "For metres, set radius_m" in said


def test_a_plan_in_json_has_the_notes(run_file, capsys):
    assert main(["plan", "--json", str(run_file(edges=str(CASES / "loss.csv")))]) == 0
    plan = json.loads(capsys.readouterr().out)
    assert plan["notes"] == ['loss.csv: 4 agents and 4 links from columns "from", "to". Left out: column "loss".']
    assert '"loss" have no effect' in plan["warnings"][0]


def test_radii_in_metres_are_compared(run_file, capsys):
    file = run_file(positions=str(CASES / "llm.csv"), radius_m=150.0)
    assert main(["compare", str(file), "--radius-m", "100,150,250"]) == 0
    said = capsys.readouterr().out
    assert all(each in said for each in ("radius_m to 111.2 or more", "3 links within 150 m", "5 links within 250 m"))


@pytest.mark.parametrize("agents", [{}, {"agents": [1, 2, 3]}])
def test_an_agent_that_logged_nothing_takes_part(run_file, save, agents):
    save("1 0 0\n2 2 0\n3 1 0\n", "motes.txt")
    result = dgdnet.simulate(run_file({"split_by": "mote"}, positions="motes.txt", radius=1.5, **agents))
    np.testing.assert_allclose(result.solution, [2, 1], rtol=1e-6)
    assert list(result.details["agents"]) == ["1", "2", "3"]
    assert any("never names agent 3" in warning for warning in result.details["warnings"])


@pytest.mark.parametrize(
    ("positions", "message"),
    [("1 0 0\n3 1 0\n", "only problem.split_by has 2"), ("x,y\n0,0\n1,0\n2,0\n", "rows count from 0")],
)
def test_rows_need_their_agent(run_file, save, positions, message):
    save(positions, "motes.txt")
    with pytest.raises(InputError, match=message):
        dgdnet.simulate(run_file({"split_by": "mote"}, positions="motes.txt", radius=1.5))


@pytest.mark.parametrize(
    ("name", "content", "keys"),
    [
        ("motes.csv", ",tag,lat,lon\n0,2,52.5,13.4\n1,3,52.501,13.4\n2,1,52.502,13.4\n", {"radius_m": 150.0}),
        ("links.edgelist", "1 3 {'delivery': 0.9}\n3 2 {}\n", {}),
    ],
)
def test_a_deployment_has_the_same_network(run_file, save, tmp_path, monkeypatch, name, content, keys):
    network = {"positions" if keys else "edges": str(save(content, name)), **keys}
    deployment = bundle_run(run_file({"split_by": "mote"}, **network))
    (folder := tmp_path / "bundle").mkdir()
    monkeypatch.chdir(folder)
    for file, bundled in deployment.coordinator.files.items():
        Path(file).write_bytes(content_of(bundled))
    graph = build_graph(Network(**tomllib.loads(Path("run.toml").read_text())["network"]))
    assert list(graph) == list(deployment.agents) == ["1", "2", "3"]
    assert nx.utils.edges_equal(graph.edges, [("1", "3"), ("3", "2")])
