"""An agent's --state folder: its checkpoint, and estimate.json for other programs on the node."""

import logging
import time
from pathlib import Path

import numpy as np

from dgdnet_agent.core import AgentCore
from dgdnet_agent.epoch import Estimate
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
from dgdnet_protocol.vectors import pack_vector, unpack_vector

CHECKPOINT, ESTIMATE = "agent.checkpoint", "estimate.json"
ESTIMATE_FORMAT = 1
ESTIMATE_INTERVAL_S, CHECKPOINT_INTERVAL_S = 0.25, 1.0
# However large the vectors or slow the disk, saving takes no more than this share of the time.
MAX_TIME_SHARE = 0.01

log = logging.getLogger("dgdnet")


class StateFolder:
    def __init__(self, path: Path) -> None:
        make_folder(path)
        self._path, self._problem = path, ""
        self._saved_round: int | None = None
        self._estimate_due = self._checkpoint_due = 0.0

    def restore(self, core: AgentCore, data: object, following: bool) -> None:
        """Give the core its checkpoint, if that is of this run, agent and data. Any other is set aside."""
        assert core.settings is not None
        rows = [] if following or not isinstance(data, Dataset) else [data.features, data.target]
        self._problem = fingerprint(
            core.settings.problem, *(np.ascontiguousarray(each).tobytes() for each in rows if each is not None)
        )
        path = self._path / CHECKPOINT
        try:
            if (saved := read_checkpoint(path, AgentState)) is None:
                return
            for what, same in (
                (f"agent, {saved.agent}", saved.agent == core.id),
                ("problem, or other data", saved.problem == self._problem),
                ("run", saved.run == core.run),
            ):
                if not same:
                    raise InputError(f"the checkpoint {path} is of another {what}")
            dim = len(saved.x) // 8
            duals = {peer: unpack_vector(dual, dim) for peer, dual in saved.duals.items()}
            core.restore(Estimate(unpack_vector(saved.x, dim), duals), saved.restarts)
        except (InputError, ProtocolError) as error:
            aside = path.replace(path.with_suffix(".unused"))
            log.warning("%s; it is kept as %s, and the agent starts without it", error, aside.name)
        else:
            core.outbox.messages_sent, core.outbox.bytes_sent = saved.messages_sent, saved.bytes_sent
            log.info("agent %s resumes from its checkpoint of round %d", core.id, saved.round)

    def save_if_due(self, core: AgentCore, now: float) -> None:
        if now < self._estimate_due or core.epoch is None or core.epoch.round == self._saved_round:
            return
        began, durable = time.perf_counter(), now >= self._checkpoint_due
        self.save(core, durable)
        rest_s = (time.perf_counter() - began) / MAX_TIME_SHARE
        self._estimate_due = now + max(ESTIMATE_INTERVAL_S, min(rest_s, CHECKPOINT_INTERVAL_S) if durable else rest_s)
        if durable:
            self._checkpoint_due = now + max(CHECKPOINT_INTERVAL_S, rest_s)

    def save(self, core: AgentCore, checkpoint: bool = True) -> None:
        """A full disk costs the checkpoint, not the run."""
        if (kept := core.estimate()) is None:
            return
        round, estimate = kept
        try:
            self._write_estimate(core, round, estimate)
            if checkpoint:
                write_checkpoint(self._path / CHECKPOINT, self._checkpoint(core, round, estimate))
                self._saved_round = round
        except OSError as error:
            log.warning("agent %s cannot save its state: %s", core.id, error)

    def _checkpoint(self, core: AgentCore, round: int, estimate: Estimate) -> AgentState:
        return AgentState(
            run=str(core.run),
            agent=core.id,
            problem=self._problem,
            round=round,
            restarts=core.restarts,
            x=pack_vector(estimate.x),
            duals={peer: pack_vector(dual) for peer, dual in estimate.duals.items()},
            messages_sent=core.outbox.messages_sent,
            bytes_sent=core.outbox.bytes_sent,
        )

    def _write_estimate(self, core: AgentCore, round: int, estimate: Estimate) -> None:
        assert core.epoch is not None and core.settings is not None
        names = core.epoch.topology.layout.names
        content = {
            "format": ESTIMATE_FORMAT,
            "id": core.id,
            "status": core.exit.outcome if core.exit else "running",
            "round": round,
            "time": time.time(),
            "names": [*names, "intercept"] if names and core.settings.problem.has_intercept else names,
            "x": estimate.x.tolist(),
        }
        if (final_estimates := core.epoch.final_estimates(round)) and final_estimates.primals:
            content["y"] = final_estimates.primals[0].tolist()
        write_atomically(self._path / ESTIMATE, strict_json(content).encode(), durable=False)
