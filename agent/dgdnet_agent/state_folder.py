"""An agent's --state folder: its checkpoint, and estimate.json for other programs on the node."""

import json
import logging
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

import numpy as np

from dgdnet_agent.core import AgentCore
from dgdnet_agent.snapshot import EstimateReader, checkpoint_of, status_of
from dgdnet_data.tables.dataset import Dataset
from dgdnet_protocol.agent_state import AgentState
from dgdnet_protocol.errors import InputError, ProtocolError
from dgdnet_protocol.storage import (
    fingerprint,
    make_folder,
    read_checkpoint,
    strict_json,
    write_atomically,
    write_checkpoint,
)
from dgdnet_protocol.vectors import unpack_vector

CHECKPOINT, ESTIMATE = "agent.checkpoint", "estimate.json"
ESTIMATE_FORMAT = 1
ESTIMATE_INTERVAL_S, CHECKPOINT_INTERVAL_S = 0.25, 1.0
# Saving takes the first share of the time; or where that would mean a long rest, up to the second.
MAX_TIME_SHARE, TIME_SHARE_IF_SLOW, LONG_REST_S = 0.01, 0.1, 2.0

log = logging.getLogger("dgdnet")


class StateFolder:
    """`saved` is the checkpoint that was there at the start, of whichever run."""

    def __init__(self, path: Path, core: AgentCore, reader: EstimateReader) -> None:
        make_folder(path)
        self.path, self._core, self._reader, self._problem = path, core, reader, ""
        self._shown: tuple[object, ...] = ()
        self._kept: tuple[object, ...] = ()
        self._estimate_due = self._checkpoint_due = 0.0
        self._durations_s = {durable: deque([0.0], maxlen=3) for durable in (False, True)}
        self._has_failed = False
        self.saved: AgentState | None = None
        try:
            self.saved = read_checkpoint(path / CHECKPOINT, AgentState)
        except InputError as error:
            self._set_aside(error)

    def _set_aside(self, error: Exception) -> None:
        path = self.path / CHECKPOINT
        aside = path.replace(path.with_suffix(".unused"))
        log.warning("%s; it is kept as %s, and the agent starts without it", error, aside.name)

    def restore(self, data: object, following: bool) -> None:
        """Give the core its checkpoint, if that is of this run, agent and data. Any other is set aside."""
        core, saved = self._core, self.saved
        assert core.settings is not None
        may_change = following or core.settings.is_service
        rows = (
            []
            if may_change or not isinstance(data, Dataset)
            else [data.features, data.target, data.weights, data.offsets]
        )
        self._problem = fingerprint(
            core.settings.problem, *(np.ascontiguousarray(each).tobytes() for each in rows if each is not None)
        )
        if saved is None:
            return
        try:
            for what, same in (
                (f"agent, {saved.agent}", saved.agent == core.id),
                ("problem, or other data", saved.problem == self._problem),
                ("run", saved.run == core.run),
            ):
                if not same:
                    raise InputError(f"the checkpoint {self.path / CHECKPOINT} is of another {what}")
            for vector in (saved.x, *saved.duals.values()):
                unpack_vector(vector, len(saved.x) // 8)
        except (InputError, ProtocolError) as error:
            self._set_aside(error)
        else:
            self._reader.least_round = self._round_shown_last()
            core.restore(saved)
            log.info("agent %s resumes from its checkpoint of round %d", core.id, saved.round)

    def _round_shown_last(self) -> int:
        """That file is written more often than the checkpoint."""
        with suppress(OSError, ValueError, KeyError, TypeError, OverflowError):
            return int(json.loads((self.path / ESTIMATE).read_bytes())["round"])
        return 0

    def mark_left_over_estimate(self) -> None:
        """A process that was killed has left `running` behind."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            if (content := json.loads((self.path / ESTIMATE).read_bytes()))["status"] == "running":
                content |= {"status": "holding", "coordinator": False}
                write_atomically(self.path / ESTIMATE, strict_json(content).encode(), durable=False)

    def save_if_due(self, now: float) -> None:
        core = self._core
        if core.epoch is None:
            return
        status = status_of(core, now)
        has_stopped_running = self._shown[:1] == ("running",) and status != "running"
        if now < self._estimate_due and not has_stopped_running:
            return
        # Even while nothing else changes, the age of the data does.
        shown = (status, core.epoch.round, core.has_coordinator(now), core.heartbeat_at)
        kept = (core.epoch.round, core.topology, core.neighbours.peers, core.autonomy.ending)
        is_urgent = kept[1:] != self._kept[1:]  # without it, a restart could not rejoin
        durable = is_urgent or (now >= self._checkpoint_due and kept != self._kept)
        if shown == self._shown and not durable:
            return
        began = time.perf_counter()
        self.save(now, durable)
        rest_s = self._rest_s(durable, time.perf_counter() - began)
        self._shown = shown
        self._estimate_due = now + max(ESTIMATE_INTERVAL_S, min(rest_s, CHECKPOINT_INTERVAL_S) if durable else rest_s)
        if durable:
            self._kept, self._checkpoint_due = kept, now + max(CHECKPOINT_INTERVAL_S, rest_s)

    def _rest_s(self, durable: bool, taken_s: float) -> float:
        """It goes by the quickest of the latest writes, so that one stall of the disk does not freeze the files."""
        self._durations_s[durable].append(taken_s)
        usual_s = min(self._durations_s[durable])
        return min(usual_s / MAX_TIME_SHARE, max(LONG_REST_S, usual_s / TIME_SHARE_IF_SLOW))

    def save(self, now: float, checkpoint: bool = True) -> None:
        """A full disk costs the checkpoint, not the run."""
        try:
            self._write_estimate(now)
            if checkpoint and (state := checkpoint_of(self._core, self._problem)):
                write_checkpoint(self.path / CHECKPOINT, state)
                self._has_failed = False
        except OSError as error:
            if not self._has_failed:
                log.warning("agent %s cannot save its state: %s", self._core.id, error)
            self._has_failed = True

    def _write_estimate(self, now: float) -> None:
        core = self._core
        if (estimate := self._reader.read(now)) is None or (kept := core.estimate()) is None:
            return
        assert core.epoch is not None
        content = {"format": ESTIMATE_FORMAT, "id": core.id, **vars(estimate), "x": estimate.x.tolist()}
        if (final_estimates := core.epoch.final_estimates(kept[0])) and final_estimates.primals:
            content["y"] = final_estimates.primals[0].tolist()
        write_atomically(self.path / ESTIMATE, strict_json(content).encode(), durable=False)
