"""An agent's checkpoint: its own, a damaged one, and a foreign one."""

import json

import numpy as np
import pytest

from dgdnet_agent.core import AgentCore
from dgdnet_agent.snapshot import EstimateReader
from dgdnet_agent.state_folder import StateFolder
from dgdnet_protocol.codec import encode
from dgdnet_protocol.negotiation import ALL_FEATURES
from tests import problems
from tests.checkpoints import DAMAGE, PARTS, world_in_mid_run
from tests.faults.world import COORDINATOR, World


@pytest.fixture
def world():
    return world_in_mid_run()


def restored(world, folder, agent="0", run=None, data=None, l2=0.0):
    """The estimate with which a new process enters its first epoch."""
    old = world.core("0")
    core = AgentCore(agent, "new", 0.0)
    core.run = run or old.run
    core.settings = old.settings.model_copy(update={"problem": old.settings.problem.model_copy(update={"l2": l2})})
    StateFolder(folder, core, EstimateReader(core)).restore(data or old.data, following=False)
    core.set_data(old.data, 0.0)
    core.receive_from_coordinator(encode(old.epoch.topology.model_copy(update={"run": core.run}), ALL_FEATURES), 0.0)
    return core.estimate()[1].x


@pytest.fixture
def saved(world, tmp_path):
    state = StateFolder(tmp_path, world.core("0"), EstimateReader(world.core("0")))
    state.restore(world.core("0").data, following=False)
    state.save(world.now)
    return tmp_path / "agent.checkpoint"


def test_an_agent_resumes_from_its_own_checkpoint(world, saved):
    assert np.array_equal(restored(world, saved.parent), world.core("0").estimate()[1].x)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"agent": "1"}, "another agent"),
        ({"run": "other"}, "another run"),
        ({"l2": 1.0}, "another problem"),
        *(({"damage": name}, "damaged") for name in DAMAGE),
    ],
    ids=str,
)
def test_any_other_checkpoint_is_set_aside_with_a_warning(world, saved, change, words, caplog):
    change = dict(change)
    saved.write_bytes(content := DAMAGE.get(change.pop("damage", None), bytes)(saved.read_bytes()))
    assert not restored(world, saved.parent, **change).any()
    assert words in caplog.text
    assert saved.with_suffix(".unused").read_bytes() == content


def test_the_estimate_is_written_again_soon_after_a_stall_of_the_disk(tmp_path, monkeypatch):
    world = World(problems.objectives(PARTS), period=0.02, tolerance=0)
    world.run_to_round(10)
    state, clock = StateFolder(tmp_path, world.core("0"), EstimateReader(world.core("0"))), iter([0, 0, 0, 5, 5, 5])
    monkeypatch.setattr("dgdnet_agent.state_folder.time.perf_counter", lambda: next(clock, 5))
    for _ in range(3):
        world.run_for(0.3)
        state.save_if_due(world.now)
        assert json.loads((tmp_path / "estimate.json").read_text())["round"] == world.core("0").epoch.round


def test_the_round_never_goes_back_and_a_frozen_estimate_is_holding(tmp_path):
    world, shown = World(problems.objectives(PARTS), method="dgd", tolerance=0), []
    state = StateFolder(tmp_path, world.core("0"), EstimateReader(world.core("0")))
    world.run_to_round(100)
    world.kill(COORDINATOR)
    for step in (lambda: world.run_for(1), lambda: world.terminate("1"), lambda: world.start(COORDINATOR)):
        step()
        world.run_for(0.3)
        state.save_if_due(world.now)
        shown.append(json.loads((tmp_path / "estimate.json").read_text()))
    world.run_until(lambda: world.core("0").epoch.number > 1)
    state.save(world.now)
    assert (shown[0]["status"], shown[0]["coordinator"], shown[2]["coordinator"]) == ("holding", False, True)
    assert (
        world.core("0").epoch.round < shown[0]["round"] == json.loads((tmp_path / "estimate.json").read_text())["round"]
    )
