"""Real agents tell the coordinator what it needs to check their data."""

import resource
import subprocess
import sys

import pytest

from tests import problems
from tests.paths import ROOT


def test_marks_and_skipped_rows_reach_the_summary(cluster):
    cluster.prepare(problems.shards(2))
    cluster.append("1", "1,-9999,1,1\n,1,1,1\n")
    coordinator = cluster.coordinator()
    for agent in "01":
        cluster.agent(agent)
    assert '-9999 in column "a1" at agent 1' in coordinator.ends_with(0)
    assert (cluster.result["skipped_by_agent"], cluster.result["skipped_by_column"]) == ({"1": 1}, {"a0": 1})


def test_a_mark_that_comes_later_is_warned_of_and_a_late_agent_is_checked(cluster):
    sections = {"rounds": {"period": 0.01, "max": float("inf")}, "faults": {"timeout": 2.0}}
    cluster.prepare(parts := problems.shards(2), problem={"target": 4, "features": [1, 2, 3]}, **sections)
    (cluster.folder / "other.csv").write_text("y,a0,a1,a2\n1,2,3,4\n")
    coordinator = cluster.coordinator()
    cluster.agent("0", "--follow")
    cluster.settles_at(problems.optimum({"0": parts["0"]}), "0")
    cluster.append("0", "1,-9999,1,1\n")
    coordinator.says("missing = [-9999]")
    assert "order their columns differently" in cluster.agent("1", data="other.csv").ends_with(2)


@pytest.mark.slow
def test_running_out_of_memory_is_one_line(tmp_path):
    run_file = ROOT / "tests" / "dgdnet" / "cases" / "out-of-memory" / "r.toml"
    ended = subprocess.run(
        [sys.executable, "-m", "dgdnet", "simulate", run_file, "--out", tmp_path],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2),
        capture_output=True,
        text=True,
    )
    assert (ended.returncode, ended.stderr.count("\n")) == (2, 1) and "out of memory" in ended.stderr
