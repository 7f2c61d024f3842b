"""Agents that take in rows as they are appended."""

import numpy as np
import psutil
import pytest

import dgdnet
from tests import problems
from tests.processes.cluster import lines

ROWS = 8


@pytest.mark.parametrize(("method", "period"), [("auto", 0.005), pytest.param("nids", 0.0, marks=pytest.mark.slow)])
def test_estimates_follow_the_signal_through_a_torn_line_and_a_rotation(cluster, method, period):
    old, new = problems.shards(3, rows=ROWS, seed=1), problems.shards(3, rows=ROWS, seed=2)
    new = {agent: (5 * A, b) for agent, (A, b) in new.items()}  # too steep for the first step
    cluster.prepare(old, problem={"window": ROWS}, method={"name": method}, rounds={"period": period, "max": 10**9})
    coordinator = cluster.coordinator()
    for agent in old:
        cluster.agent(agent, "--follow")
    cluster.settles_at(problems.optimum(old), "012")

    cluster.append("0", lines(*new["0"])[:-9])
    cluster.append("1", lines(*new["1"]))
    (cluster.folder / "site-2.csv").rename(cluster.folder / "site-2.csv.1")
    cluster.append("2", "a0,a1,a2,y\n" + lines(*new["2"]))
    torn = tuple(np.concatenate([before[-1:], after[:-1]]) for before, after in zip(old["0"], new["0"], strict=True))
    cluster.settles_at(problems.optimum(new | {"0": torn}), "012")
    cluster.append("0", lines(*new["0"])[-9:])
    cluster.settles_at(problems.optimum(new), "012")
    assert coordinator.poll() is None


def test_followers_may_start_without_a_row(cluster):
    parts = problems.shards(3, rows=ROWS)
    cluster.prepare({agent: (A[:0], b[:0]) for agent, (A, b) in parts.items()}, rounds={"period": 0.005, "max": 10**9})
    cluster.start("run", "run.toml", "--out", "out", "--follow")
    cluster.reaches_round(10)
    for agent, part in parts.items():
        with (cluster.folder / f"site-{agent}.csv").open("a") as file:
            file.write(lines(*part))
    cluster.settles_at(problems.optimum(parts), "012", "out/agent-state/{}")


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_memory_stays_flat_over_100000_rounds(cluster):
    parts = problems.shards(2, rows=ROWS)
    cluster.prepare(parts, problem={"window": ROWS}, rounds={"max": 10**9})
    processes = [cluster.coordinator(), *(cluster.agent(agent, "--follow") for agent in parts)]
    sizes = []
    for round in range(10_000, 110_001, 10_000):
        with (cluster.folder / "site-0.csv").open("a") as file:
            file.write(lines(*problems.shards(1, rows=2000, seed=round)["0"]))
        cluster.reaches_round(round)
        sizes.append([psutil.Process(each.pid).memory_info().rss for each in processes])
    assert (np.subtract(sizes[-1], sizes[1]) < 3e6).all()
    processes[0].terminate()
    processes[0].ends_with(143)
    assert max((cluster.folder / "out" / name).stat().st_size for name in ("trace.csv", "report.html")) < 300_000


@pytest.mark.slow
def test_a_finite_followed_run_goes_on_with_a_larger_max(cluster):
    old, new = problems.shards(3, rows=ROWS, seed=1), problems.shards(3, rows=ROWS, seed=2)
    command, sections = ("run", "run.toml", "--out", "out", "--follow"), {"problem": {"window": ROWS}}
    cluster.prepare(old, **sections, rounds={"period": 0.002, "max": 100})
    cluster.start(*command).ends_with(0)
    assert "raise rounds.max to continue it" in cluster.start(*command).ends_with(2)
    cluster.prepare(new, **sections, rounds={"period": 0.002, "max": 250})
    assert "resumed" in cluster.start(*command).ends_with(0)
    assert cluster.result["rounds"] == 250 and cluster.result["solution"] == pytest.approx(problems.optimum(new))
    assert 100 in dgdnet.read_result(cluster.folder / "out").trace["round"]
