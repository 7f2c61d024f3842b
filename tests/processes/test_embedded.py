"""dgdnet.Agent in a program's own event loop."""

import asyncio
import contextlib
import math
import signal
import threading

import numpy as np
import pytest

import dgdnet
from tests import problems
from tests.processes.cluster import free_ports

PARTS = problems.shards(2)


def rows_of(agent):
    return [dict(zip(["a0", "a1", "a2", "y"], row, strict=True)) for row in np.column_stack(PARTS[agent])]


async def reaches(agent, answer):
    async for estimate in agent.estimates():
        if estimate.x == pytest.approx(answer):
            return estimate
    raise AssertionError("the estimates have ended")


async def test_two_agents_with_keys_share_a_process_and_leave_it_as_it_was(cluster):
    cluster.prepare(PARTS, rounds={"period": 0.01, "max": math.inf})
    cluster.make_keys()
    cluster.coordinator()
    handlers, threads = [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)], set(threading.enumerate())
    async with contextlib.AsyncExitStack() as stack:
        agents = [
            dgdnet.Agent(each, f"127.0.0.1:{cluster.port}", keys=cluster.keys, state=cluster.folder / f"state-{each}")
            for each in PARTS
        ]
        for agent in agents:
            assert (await stack.enter_async_context(agent)).estimate is None
            agent.add(rows_of(agent.id))
        for agent in agents:
            estimate = await reaches(agent, problems.optimum(PARTS))
            assert (estimate.names, estimate.status, estimate.agents) == (["a0", "a1", "a2"], "running", 2)
        assert [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)] == handlers
    assert [each.status async for each in agents[0].estimates()] == ["stopped"]
    assert cluster.estimate("0")["status"] == "stopped"
    for thread in set(threading.enumerate()) - threads:
        await asyncio.to_thread(thread.join, 30)
        assert not thread.is_alive()


async def test_the_loop_turns_while_the_agent_computes(cluster, monkeypatch):
    cluster.prepare({"0": PARTS["0"]}, rounds={"period": 0.01, "max": math.inf})
    cluster.coordinator()
    computing, may_go_on = threading.Event(), threading.Event()

    def slow_inverse(matrices, inverse=np.linalg.inv):
        computing.set()
        assert may_go_on.wait(60)
        return inverse(matrices)

    monkeypatch.setattr(np.linalg, "inv", slow_inverse)
    async with dgdnet.Agent("0", f"127.0.0.1:{cluster.port}") as agent:
        agent.add(rows_of("0"))
        assert await asyncio.to_thread(computing.wait, 60)
        agent.add([])
        may_go_on.set()
        await reaches(agent, problems.optimum(PARTS, "0"))


async def test_the_estimates_end_with_a_finite_run(cluster):
    cluster.prepare({"0": PARTS["0"]}, rounds={"period": 0.005, "max": 30})
    cluster.coordinator()
    async with dgdnet.Agent("0", f"127.0.0.1:{cluster.port}") as agent:
        agent.add(rows_of("0"))
        seen = [each async for each in agent.estimates()]
    assert seen[-1].status == "converged" and [each.round for each in seen] == sorted(each.round for each in seen)


async def test_a_refusal_is_raised_in_the_program(cluster):
    cluster.prepare(PARTS, rounds={"period": 0.01, "max": math.inf})
    cluster.coordinator()
    with pytest.raises(dgdnet.InputError, match="the run has no agent nobody"):
        async with dgdnet.Agent("nobody", f"127.0.0.1:{cluster.port}") as agent:
            await reaches(agent, 0)


async def test_a_coordinator_that_never_answers_is_raised_in_the_program():
    with pytest.raises(ConnectionError, match="no word from the coordinator"):
        async with dgdnet.Agent("0", f"127.0.0.1:{free_ports()}", patience=0.3) as agent:
            await reaches(agent, 0)


async def test_bad_arguments_are_raised_on_entry():
    with pytest.raises(dgdnet.InputError, match="is not HOST:PORT"):
        async with dgdnet.Agent("0", "no port"):
            pass
