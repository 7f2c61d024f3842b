"""What format 1 wrote must open in every release. The files in 1/ are never made anew."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import dgdnet
from dgdnet.cli import main
from dgdnet_protocol.codec import decode, encode
from dgdnet_protocol.settings import Problem
from dgdnet_protocol.storage import fingerprint
from tests.problems import worst_error
from tests.protocol.samples import SAMPLES

STORED = Path(__file__).with_name("1")
AGENTS = ["north", "east", "south"]
LINE = np.polyfit(*np.vstack([np.loadtxt(STORED / f"{a}.csv", delimiter=",", skiprows=1) for a in AGENTS]).T, 1)


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample.type)
def test_a_message_has_the_same_bytes(sample):
    frame = bytes.fromhex(json.loads((STORED / "wire.json").read_text())[sample.type])
    assert decode(frame) == sample and encode(sample) == frame


def test_a_finished_run_folder_opens_and_gets_a_report(tmp_path):
    folder = shutil.copytree(STORED / "finished", tmp_path / "finished")
    result = dgdnet.read_result(folder)
    assert (result.status, result.names, list(result.estimates)) == ("converged", ["T", "intercept"], AGENTS)
    assert result.solution == pytest.approx(LINE, rel=1e-6) and result.trace["round"][-1] == result.rounds
    assert main(["report", str(folder)]) == 0 and "south" in (folder / "report.html").read_text("utf-8")


def test_a_stopped_run_resumes_with_its_keys_and_checkpoints(cluster):
    shutil.copytree(STORED, cluster.folder, dirs_exist_ok=True)
    (cluster.folder / "stopped").rename(cluster.folder / "out")
    stopped = cluster.result
    cluster.start("run", "run.toml", "--out", "out", "--keys", "keys").ends_with(0)
    assert stopped["status"] == "stopped" and worst_error(cluster.result, LINE) < 1e-6 < worst_error(stopped, LINE)
    assert ("resumed", stopped["rounds"]) in [(each["kind"], each["round"]) for each in cluster.result["events"]]
    assert not list(cluster.folder.rglob("*.unused"))


def test_a_new_key_in_the_run_file_leaves_checkpoints_valid():
    class Later(Problem):
        novelty: float = 0.0

    assert fingerprint(Later(l2=1.0)) == fingerprint(Problem(l2=1.0)) != fingerprint(Problem(l2=2.0))
