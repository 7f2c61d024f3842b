"""The run folder: result.json, network.json, trace.csv, report.html, and the coordinator's checkpoint."""

import json
import os
import shutil
import sys
from pathlib import Path
from typing import Any, Self

from dgdnet_coordinator.output.page import render
from dgdnet_coordinator.output.page.view import view_of_result
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.run_state import RunState, TraceRow
from dgdnet_protocol.storage import make_folder, read_checkpoint, strict_json, write_atomically, write_checkpoint

RESULT, NETWORK, TRACE, CHECKPOINT = "result.json", "network.json", "trace.csv", "coordinator.checkpoint"
REPORT, AGENT_STATES = "report.html", "agent-state"
FINISHED = ("converged", "completed", "max-rounds", "diverged")


class RunFolder:
    """Held by one process at a time, as a context manager. A followed run goes on in it if `max_rounds` allows more."""

    def __init__(self, path: Path, force: bool = False, max_rounds: int = 0) -> None:
        self.path, self._force, self._max_rounds = path, force, max_rounds
        self._lock: int | None = None
        self._written: list[list[Any]] = []

    def __enter__(self) -> Self:
        make_folder(self.path)
        self._hold()
        if not self._force and self.is_finished():
            self.__exit__()
            more = "raise rounds.max to continue it, " if self._max_rounds and (self.path / CHECKPOINT).exists() else ""
            raise InputError(
                f"{self.path} holds a finished run; {more}choose another --out, or overwrite it with --force"
            )
        return self

    def __exit__(self, *_: object) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _hold(self) -> None:
        if sys.platform == "win32":
            return
        import fcntl

        self._lock = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.__exit__()
            raise InputError(f"{self.path} is in use by a run that is still going; choose another --out") from None

    def is_finished(self) -> bool:
        try:
            result = json.loads((self.path / RESULT).read_bytes())
            can_go_on = (self.path / CHECKPOINT).exists() and result["rounds"] < self._max_rounds
            return result["status"] in FINISHED and not can_go_on
        except FileNotFoundError:
            return False
        except (OSError, ValueError, KeyError, TypeError):
            return True  # not ours, so not ours to overwrite

    def unfinished(self, fingerprint: str | None) -> RunState | None:
        """The state of the run to resume, if any. It must have this fingerprint; with None, no run will do."""
        if self._force:
            return None
        way_out = "choose another --out, or start afresh with --force"
        try:
            state = read_checkpoint(self.path / CHECKPOINT, RunState)
        except InputError as error:
            raise InputError(f"{error}; {way_out}") from None
        if state is None or not state.has_started:
            return state if state and state.fingerprint == fingerprint else None
        if state.fingerprint != fingerprint:
            raise InputError(f"{self.path} holds the checkpoint of another problem or command; {way_out}")
        return state

    def begin(self, resuming: bool) -> None:
        """Clear what an earlier run left. This comes after every check, so bad input costs nothing."""
        for name in (RESULT, REPORT) if resuming else (RESULT, REPORT, NETWORK, TRACE, CHECKPOINT):
            (self.path / name).unlink(missing_ok=True)
        if not resuming:
            shutil.rmtree(self.path / AGENT_STATES, ignore_errors=True)

    def save(self, state: RunState) -> None:
        write_checkpoint(self.path / CHECKPOINT, state)

    def write_trace(self, rows: list[list[Any]]) -> None:
        """Append the new rows, or write the file anew if earlier ones have been thinned out."""
        done = len(self._written)
        if done and len(rows) >= done and rows[done - 1] is self._written[-1]:
            if len(rows) > done:
                with (self.path / TRACE).open("ab") as file:
                    file.write(_lines(rows[done:]))
        else:
            write_atomically(self.path / TRACE, _lines([list(TraceRow._fields), *rows]), durable=False)
        self._written = list(rows)

    def finish(self, result: dict[str, Any], network: dict[str, Any], state: RunState) -> None:
        self.write_trace(state.trace)
        write_atomically(self.path / NETWORK, strict_json(network).encode())
        entries = ",\n".join(f" {json.dumps(key)}: {strict_json(value)}" for key, value in result.items())
        write_atomically(self.path / RESULT, f"{{\n{entries}\n}}\n".encode())
        may_be_continued = state.following and result["status"] != "diverged"
        if result["status"] in FINISHED and not may_be_continued:
            (self.path / CHECKPOINT).unlink(missing_ok=True)
        write_atomically(self.path / REPORT, render(view_of_result(result, network, state.trace)), durable=False)


def _lines(rows: list[list[Any]]) -> bytes:
    return "".join(",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows).encode()
