"""How soon processes are at work, from the moment at which the command is given."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import zmq

from benchmarks.figures import REPEATS, TIMEOUT_S, Figure, memory_bytes, shown

DGDNET = [sys.executable, "-m", "dgdnet"]
AGENTS = 100
RUN_FILE = f"""
problem = {{ data = "table.csv", target = "y" }}
network = {{ topology = "ring", agents = {AGENTS} }}
method = {{ name = "dgd" }}
rounds = {{ max = 1, tolerance = 0 }}
"""
LIBRARIES = "import asyncio, msgpack, numpy, os, pydantic.main, pydantic.types, zmq; os._exit(0)"


def _libraries_seconds() -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", f"import gc; gc.disable(); {LIBRARIES}"], check=True, timeout=TIMEOUT_S)
    return time.perf_counter() - began


def _agent_start(table: Path) -> tuple[float, int]:
    """The seconds until its first heartbeat reaches a socket in the coordinator's place, and its memory then."""
    with zmq.Context() as context, context.socket(zmq.ROUTER) as coordinator:
        coordinator.rcvtimeo, coordinator.linger = 1000 * TIMEOUT_S, 0
        address = f"127.0.0.1:{coordinator.bind_to_random_port('tcp://127.0.0.1')}"
        command = [*DGDNET, "agent", "--id", "0", "--coordinator", address, "--data", str(table)]
        began = time.perf_counter()
        with subprocess.Popen(command) as agent:
            try:
                coordinator.recv_multipart()
                return time.perf_counter() - began, memory_bytes("VmHWM", agent.pid)
            finally:
                agent.kill()


def _run_seconds(folder: Path) -> float:
    began = time.perf_counter()
    command = [*DGDNET, "run", "run.toml", "--out", "out", "--force"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=TIMEOUT_S)
    return time.perf_counter() - began


def figures() -> Iterator[Figure]:
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), np.random.default_rng(0).normal(size=(10 * AGENTS, 4))
        np.savetxt(folder / "table.csv", rows, delimiter=",", header="a,b,c,y", comments="")
        (folder / "run.toml").write_text(RUN_FILE)

        turns = [(*_agent_start(folder / "table.csv"), _libraries_seconds()) for _ in range(3 * REPEATS)]
        agent_s, size, libraries_s = map(statistics.median, zip(*turns, strict=True))
        details = f"Python with its libraries alone takes {shown(libraries_s)} s"
        yield Figure("`dgdnet agent` sends its first message", agent_s, "s", details, at_most=0.6)
        yield Figure("its resident memory then", size / 1e6, "MB", at_most=60)
        whole_s = statistics.median(_run_seconds(folder) for _ in range(REPEATS))
        work = f"`dgdnet run` with {AGENTS} agents and one round"
        yield Figure(work, whole_s, "s", "with CURVE, until the command has ended", at_most=15)
