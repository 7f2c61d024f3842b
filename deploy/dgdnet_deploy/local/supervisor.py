"""The process that starts a launcher's agents, and sees that none outlives it.

It loads the agent's code once and forks, which makes a hundred agents start in seconds. Its standard input
brings each agent's configuration, from the launcher alone, and then stays open for as long as the launcher
lives. Its standard output tells of each agent's end, one line of JSON for each.
"""

import contextlib
import gc
import json
import logging
import os
import pickle
import select
import signal
import sys
import threading
import time
import traceback
from typing import NoReturn

from dgdnet_agent.driver import run_agent
from dgdnet_protocol.codec import MODELS
from dgdnet_protocol.errors import InputError, out_of_memory

GRACE_S = 3.0
POLL_S = 0.02
LENGTH_BYTES = 8


def framed(payload: bytes) -> bytes:
    return len(payload).to_bytes(LENGTH_BYTES, "little") + payload


def _read_exactly(count: int) -> bytes:
    parts = []
    while count and (part := os.read(0, min(count, 2**20))):
        parts.append(part)
        count -= len(part)
    return b"" if count else b"".join(parts)


def _read_frame() -> bytes:
    return _read_exactly(int.from_bytes(_read_exactly(LENGTH_BYTES), "little"))


def use_batch_scheduling() -> None:
    """Ask Linux not to interrupt a running process for one that has just woken. Children inherit this.

    Agents that share cores then finish a round before they give way, and find their next messages together.
    """
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


class Supervisor:
    def __init__(self) -> None:
        self._exit_reports = os.dup(1)
        os.dup2(2, 1)  # what a user's objective prints is no news
        self._parent_pipe, self._parent_pipe_end = os.pipe()
        self._children: dict[int, str] = {}

    def run(self) -> None:
        for model in MODELS.values():
            model.model_rebuild()
        use_batch_scheduling()
        gc.freeze()  # or else a collection would copy the shared pages into every child
        try:
            sys.path += json.loads(_read_frame() or b"[]")
            while (agent := _read_frame().decode()) and (config := _read_frame()):
                if (pid := os.fork()) == 0:
                    self._run_child(agent, config)
                self._children[pid] = agent
            while self._children and not select.select([0], [], [], 5 * POLL_S)[0]:
                self._reap()
        finally:
            self._end_all()

    def _run_child(self, agent: str, config: bytes) -> NoReturn:
        code, reason = 4, "it crashed"
        try:
            os.close(self._parent_pipe_end)
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            threading.Thread(target=self._die_with_parent, daemon=True).start()
            code, reason, _ = run_agent(pickle.loads(config))
        except InputError as error:
            code, reason = 2, str(error)
        except MemoryError as error:
            reason = out_of_memory(error)
        except Exception:
            traceback.print_exc()
        finally:
            self._report_exit(agent, code, reason)
            sys.stdout.flush()
            os._exit(code)

    def _die_with_parent(self) -> None:
        os.read(self._parent_pipe, 1)
        os._exit(4)

    def _report_exit(self, agent: str, code: int, reason: str) -> None:
        try:
            os.write(self._exit_reports, json.dumps([agent, code, reason[:600]]).encode() + b"\n")
        except BrokenPipeError:
            return

    def _reap(self) -> None:
        while self._children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            agent, code = self._children.pop(ended[0]), os.waitstatus_to_exitcode(ended[1])
            if code < 0:
                self._report_exit(agent, 4, f"it was killed by {signal.Signals(-code).name}")

    def _end_all(self) -> None:
        for numbers in ((signal.SIGTERM, signal.SIGCONT), (signal.SIGKILL,)):
            for pid in self._children:
                for number in numbers:
                    os.kill(pid, number)
            deadline = time.monotonic() + GRACE_S
            while self._children and time.monotonic() < deadline:
                time.sleep(POLL_S)
                self._reap()


if __name__ == "__main__":
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("dgdnet.period").setLevel(logging.ERROR)  # the coordinator says that once for all
    Supervisor().run()
