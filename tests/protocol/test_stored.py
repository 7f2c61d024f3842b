"""Checkpoints, run folders and keys that are damaged, foreign or in use."""

import json

import numpy as np
import pytest

import dgdnet
from dgdnet_agent.core import AgentCore
from dgdnet_agent.state_folder import StateFolder
from dgdnet_coordinator.output.run_folder import RunFolder
from dgdnet_protocol import keys
from dgdnet_protocol.codec import encode
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.features import ALL_FEATURES
from tests import problems
from tests.faults.world import World

PARTS = problems.shards(2)


@pytest.fixture
def world():
    made = World(problems.objectives(PARTS))
    made.run_to_round(10)
    return made


def flip_a_bit(content):
    return content[:-5] + bytes([content[-5] ^ 1]) + content[-4:]


DAMAGE = {"flipped": flip_a_bit, "cut": lambda content: content[:-5], "empty": lambda content: b""}


def restored(world, folder, agent="0", run=None, data=None, l2=0.0):
    """The estimate with which a new process enters its first epoch."""
    old = world.core("0")
    core = AgentCore(agent, "new", 0.0)
    core.run, core.data = run or old.run, old.data
    core.settings = old.settings.model_copy(update={"problem": old.settings.problem.model_copy(update={"l2": l2})})
    StateFolder(folder).restore(core, data or old.data, following=False)
    core.receive_from_coordinator(encode(old.epoch.topology.model_copy(update={"run": core.run}), ALL_FEATURES), 0.0)
    return core.estimate()[1].x


@pytest.fixture
def saved(world, tmp_path):
    state = StateFolder(tmp_path)
    state.restore(world.core("0"), world.core("0").data, following=False)
    state.save(world.core("0"))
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


@pytest.mark.parametrize("damage", [*DAMAGE, None])
def test_a_coordinator_refuses_a_damaged_or_foreign_checkpoint(world, tmp_path, damage):
    state, file = world.coordinator.state, tmp_path / "coordinator.checkpoint"
    with RunFolder(tmp_path) as folder:
        folder.save(state)
        assert folder.unfinished(state.fingerprint) == state
        file.write_bytes(DAMAGE.get(damage, bytes)(file.read_bytes()))
        with pytest.raises(InputError, match=f"{'damaged' if damage else 'another problem'}.*--force"):
            folder.unfinished(state.fingerprint if damage else "another")


def test_a_folder_in_use_is_refused_even_with_force(tmp_path):
    with RunFolder(tmp_path), pytest.raises(InputError, match="in use"):
        dgdnet.simulate(problems.objectives(PARTS), out=tmp_path, force=True)


def test_a_finished_run_is_overwritten_only_by_force_and_only_by_good_input(tmp_path):
    first = dgdnet.simulate(problems.objectives(PARTS), out=tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        dgdnet.simulate(problems.objectives(PARTS), out=tmp_path, method="dgd")
    for go in (dgdnet.simulate, dgdnet.run):
        with pytest.raises(InputError, match="start"):
            go(problems.objectives(PARTS), out=tmp_path, force=True, start=[1.0])
    assert dgdnet.read_result(tmp_path).details == first.details
    dgdnet.simulate(problems.objectives(PARTS), out=tmp_path, force=True, method="dgd")
    assert (dgdnet.read_result(tmp_path).method, (tmp_path / "notes.txt").read_text()) == ("dgd", "mine")


def test_a_diverged_result_is_strict_json(tmp_path):
    dgdnet.simulate(problems.objectives(PARTS), out=tmp_path, method="dgd", step=1e200)
    result = json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    assert (result["status"], result["solution"]) == ("diverged", [None] * 3)


def test_making_keys_again_adds_agents_and_changes_no_key(tmp_path):
    keys.make_keys(tmp_path, ["a"])
    before = keys.load_credentials(tmp_path / "agents" / "a")
    keys.make_keys(tmp_path, ["a", "../b"])
    assert keys.load_credentials(tmp_path / "agents" / "a") == before
    assert sorted(keys.load_keyring(tmp_path).owners.values()) == ["../b", "a"]
    assert len(list((tmp_path / "agents").iterdir())) == 2


def test_no_folder_holds_another_process_secret(tmp_path):
    keys.make_keys(tmp_path, ["a", "b"])
    for file in tmp_path.rglob("secret.key"):
        secret = json.dumps(json.loads(file.read_text())["secret"])
        assert [each for each in tmp_path.rglob("*.*") if secret in each.read_text()] == [file]
        assert file.stat().st_mode & 0o777 == 0o600


def test_a_key_is_bound_to_one_id(tmp_path):
    keys.make_keys(tmp_path, ["a"])
    taken = keys.read_public(tmp_path / "agents" / "a" / "public.key")
    with pytest.raises(InputError, match="already bound to agent a"):
        keys.admit(tmp_path, [taken.model_copy(update={"id": "b"})])
