"""Run folders that are damaged, foreign, finished or in use."""

import json

import pytest

import dgdnet
from dgdnet_coordinator.output.run_folder import RunFolder
from dgdnet_protocol.errors import InputError
from tests import problems
from tests.checkpoints import DAMAGE, PARTS, world_in_mid_run


@pytest.mark.parametrize("damage", [*DAMAGE, None])
def test_a_coordinator_refuses_a_damaged_or_foreign_checkpoint(tmp_path, damage):
    state, file = world_in_mid_run().coordinator.state, tmp_path / "coordinator.checkpoint"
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
