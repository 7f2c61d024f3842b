"""A service that runs for long. `python -m tests.faults.test_endurance ROUNDS` prints the sizes as it goes."""

import gc
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from dgdnet_agent.snapshot import EstimateReader
from dgdnet_agent.state_folder import StateFolder
from tests import problems
from tests.faults.services import feed, service, settles_on
from tests.faults.world import COORDINATOR

STRETCHES = 10


def reachable_bytes(root):
    """Of all that an object holds, but for code."""
    seen, waiting, total = set(), [root], 0
    while waiting:
        each = waiting.pop()
        if id(each) not in seen and not isinstance(each, type | type(sys) | type(reachable_bytes)):
            seen.add(id(each))
            total += sys.getsizeof(each)
            waiting += gc.get_referents(each)
    return total


def sizes(rounds, folder):
    """After each stretch, with new data and a link that comes and goes: bytes in memory, on disk, and in the log."""
    world = service(problems.objectives(problems.shards(3)), timeout=5.0, loss=0.1, drift=0.05)
    settles_on(world, problems.shards(3))
    world.abandon(COORDINATOR)
    core = world.core("0")
    state = StateFolder(folder, core, EstimateReader(core))
    for stretch in range(1, STRETCHES + 1):
        while core.epoch.round < stretch * rounds // STRETCHES:
            feed(world, parts := problems.shards(3, seed=core.epoch.round))
            world.cut(["0"], ["1", "2"][: 1 + stretch % 2])
            world.run_for(10)
            world.heal()
            world.run_for(20)
        settles_on(world, parts)
        state.save(world.now)
        logged = sum(len(each.text) for each in core.notices.pending)
        core.notices.pending.clear()
        yield reachable_bytes(core), sum(path.stat().st_size for path in folder.iterdir()), logged


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_an_agent_stays_the_same_size(tmp_path):
    memory, disk, logged = np.array(list(sizes(1_000_000, tmp_path))).T
    assert memory.max() < 1.25 * memory[0] and disk.max() < 1.05 * disk[0] and logged.max() < 2_000


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        for row in sizes(int(sys.argv[1]), Path(temporary)):
            print(*row, flush=True)
