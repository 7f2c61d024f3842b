"""Running from Python."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import networkx as nx

from dgdnet.arguments import Source, make_job
from dgdnet.results import Result, result_from
from dgdnet.simulator.simulation import Simulation
from dgdnet_coordinator.control.controller import RunController
from dgdnet_coordinator.output.result import network_of
from dgdnet_coordinator.output.run_folder import RunFolder
from dgdnet_data.job import Job


def simulate(
    source: Source,
    graph: nx.Graph | None = None,
    *,
    out: str | Path | None = None,
    force: bool = False,
    **options: Any,
) -> Result:
    """Run in this process, vectorized over the agents.

    `source` is the path of a run file, or one objective for each node of `graph`. `options` are the run
    file's keys, such as `step`, `l2`, `tolerance` or `loss`, with `method` for the method's name or class
    and `max_rounds` for rounds.max. With `out`, a run folder is written.
    """
    result = simulate_job(make_job(source, graph, **options), None if out is None else Path(out), force)
    if result.status == "stopped":
        raise KeyboardInterrupt
    return result


def simulate_job(
    job: Job, out: Path | None = None, force: bool = False, show: Callable[[RunController], None] | None = None
) -> Result:
    simulation = Simulation(job)
    controller = simulation.controller
    if out is None:
        return result_from(simulation.run(show), controller.state.trace)
    with RunFolder(out, force) as folder:

        def on_check(controller: RunController) -> None:
            folder.write_trace(controller.state.trace)
            if show:
                show(controller)

        folder.unfinished(fingerprint=None)
        folder.begin(resuming=False)
        details = simulation.run(on_check)
        folder.finish(details, network_of(controller), controller.state)
    return result_from(details, controller.state.trace)


async def run_async(
    source: Source,
    graph: nx.Graph | None = None,
    *,
    out: str | Path | None = None,
    force: bool = False,
    **options: Any,
) -> Result:
    """Run a coordinator here and one process for each agent, over encrypted TCP. Arguments as in `simulate`.

    Cancelling it stops the processes.
    """
    from dgdnet_deploy.local.launcher import Launch, run_locally

    job = await asyncio.to_thread(make_job, source, graph, **options)
    details, trace = await run_locally(job, Launch(None if out is None else Path(out), force))
    return result_from(details, trace)


def run(
    source: Source,
    graph: nx.Graph | None = None,
    *,
    out: str | Path | None = None,
    force: bool = False,
    **options: Any,
) -> Result:
    """`run_async`, waited for. It also works where an event loop is running, as in a notebook."""
    loop = asyncio.SelectorEventLoop()
    task = loop.create_task(run_async(source, graph, out=out, force=force, **options))
    try:
        with ThreadPoolExecutor(1) as thread:
            try:
                return thread.submit(loop.run_until_complete, task).result()
            finally:
                loop.call_soon_threadsafe(task.cancel)
    finally:
        loop.close()
