"""What each process is given is enough for the same run, and is no more than its own."""

import tomllib

import numpy as np
import pytest
import tomli_w

import dgdnet
from dgdnet_deploy.bundle import bundle_run, content_of, name_of
from tests.paths import ROOT, SHARED, needs_shared

RANDOM = np.random.default_rng(0)
ROWS = RANDOM.normal(size=(30, 3)) * [1, 1e-7, 1e9]
TABLE = 'site;a;"b; ""c""";#d;y;class\n' + "".join(
    f"{'xyz'[row % 3]};{a!r};{b!r};{c!r};{-200 if row % 7 == 0 else a + row};{'no' if row % 2 else 'yes'}\n"
    for row, (a, b, c) in enumerate(ROWS.tolist())
).replace(".", ",")
DICTIONARY = "\n".join(",".join(map(repr, row)) for row in RANDOM.normal(size=(3, 7)).tolist())


def unpacked(run_file, folder):
    """A run file for the simulator, made only of what the processes are given."""
    deployment = bundle_run(run_file)
    folder.mkdir()
    for name, content in deployment.coordinator.files.items():
        (folder / name).write_bytes(content_of(content))
    for agent, bundle in deployment.agents.items():
        (folder / f"share-{agent}").write_bytes(content_of(bundle.files[bundle.variables["DGDNET_DATA"]]))
    tables = tomllib.loads((folder / "run.toml").read_text())
    tables["problem"]["data"] = "share-{agent}"
    (folder / "run.toml").write_text(tomli_w.dumps(tables))
    return folder / "run.toml"


def assert_same_run(run_file, folder):
    whole, sharded = (dgdnet.simulate(each, max_rounds=40) for each in (run_file, unpacked(run_file, folder)))
    assert (sharded.names, sharded.rounds, sharded.details["rows"]) == (
        whole.names,
        whole.rounds,
        whole.details["rows"],
    )
    np.testing.assert_allclose(sharded.solution, whole.solution, rtol=1e-9)


@pytest.mark.parametrize(
    ("table", "problem", "agents"),
    [
        (TABLE, {"target": "y", "missing": [-200]}, 4),
        (TABLE, {"target": "y", "features": ["#d", "a"], "split_by": "site"}, None),
        (TABLE, {"target": "class", "kind": "logistic", "l2": 1.0}, 4),
        (TABLE, {"kind": "average", "features": ["y"], "missing": [-200]}, 4),
        (TABLE, {"target": "y"}, 40),
        (DICTIONARY, {"target": 7, "kind": "basis-pursuit"}, 4),
        (DICTIONARY, {"target": 7, "kind": "basis-pursuit"}, 8),
        ("+1 1:2 3:1\n-1 2:1\n+1 1:1\n-1 2:3 3:2\n", {"kind": "logistic", "l2": 1.0}, 2),
    ],
    ids=["missing", "split", "words", "one column", "no rows", "columns", "no columns", "libsvm"],
)
def test_shares_of_a_common_table_give_the_same_run(tmp_path, table, problem, agents):
    (tmp_path / "table").write_text(table)
    tables = {"problem": {"data": "table"} | problem, "network": {"agents": agents} if agents else {}}
    (tmp_path / "run.toml").write_text(tomli_w.dumps(tables))
    assert_same_run(tmp_path / "run.toml", tmp_path / "unpacked")


@needs_shared
def test_air_quality_on_the_motes_gives_the_same_run(tmp_path):
    problem = {"data": str(SHARED / "air-quality-decimal-comma.csv"), "target": "CO(GT)", "missing": [-200]}
    network = {"positions": str(SHARED / "intel-lab-motes.txt"), "radius": 8.0}
    (tmp_path / "run.toml").write_text(tomli_w.dumps({"problem": problem | {"features": ["T"]}, "network": network}))
    assert_same_run(tmp_path / "run.toml", tmp_path / "unpacked")


def test_positions_and_a_schedule_travel_with_the_coordinator(tmp_path):
    assert_same_run(ROOT / "examples" / "sensors" / "run.toml", tmp_path / "unpacked")
    assert str(ROOT) not in (tmp_path / "unpacked" / "run.toml").read_text()


def test_a_share_holds_no_row_of_another_agent(tmp_path):
    (tmp_path / "t.csv").write_text("x,y\n11,1\n22,2\n33,4\n")
    (tmp_path / "run.toml").write_text('[problem]\ndata = "t.csv"\ntarget = "y"\n[network]\nagents = 3\n')
    deployment = bundle_run(tmp_path / "run.toml")
    assert list(deployment.coordinator.files) == ["run.toml"]
    assert deployment.agents["1"].files == {"data.csv": b'"x","y"\n22.0,2.0\n'}


def test_own_code_goes_to_those_who_run_it(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import dgdnet\nfrom dgdnet_optim.methods import METHODS\n"
        "class Mine(type(METHODS['nids'])):\n    name = 'mine'\n"
        "def loss(agent):\n    return dgdnet.LeastSquares([[1.0]], [float(agent)])\n"
    )
    tables = {"problem": {"kind": "custom", "objective": "mine.py:loss"}, "method": {"name": "mine.py:Mine"}}
    (tmp_path / "run.toml").write_text(tomli_w.dumps(tables))
    deployment = bundle_run(tmp_path / "run.toml")
    assert deployment.agents["0"].environment("/in") == {
        "DGDNET_OBJECTIVE": "/in/objective.py:loss",
        "DGDNET_METHOD": "/in/method.py:Mine",
    }
    assert deployment.coordinator.files.keys() == {"run.toml", "method.py"}
    assert tomllib.loads(deployment.coordinator.files["run.toml"].decode())["method"] == {"name": "method.py:Mine"}


def test_different_ids_get_different_names():
    ids = ["a", "A", "a ", "á", "a-b", "a b", "a--b", "-", "北", "南", "x" * 127, "x" * 128, name_of("A")[6:]]
    names = [name_of(each) for each in ids]
    assert len(set(names)) == len(ids) and max(map(len, names)) <= 40
    assert (name_of("north"), name_of("7")) == ("agent-north", "agent-7")
