"""The agent's process: it owns the sockets, the clock and the disk, and hands the core what they bring."""

import asyncio
import logging
import secrets
import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from dgdnet_agent.connections import Connections
from dgdnet_agent.core import SUSPECT_AFTER, AgentCore, Exit
from dgdnet_agent.data_source import DataSource
from dgdnet_agent.heartbeat_thread import HeartbeatThread
from dgdnet_agent.state_folder import StateFolder
from dgdnet_optim.methods.base import Method
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.keys import Credentials
from dgdnet_protocol.negotiation import ALL_FEATURES, incarnation_with
from dgdnet_protocol.settings import Faults
from dgdnet_protocol.transport.addresses import COORDINATOR_HOST, Address
from dgdnet_protocol.transport.authenticator import Authenticator
from dgdnet_protocol.transport.connect import own_host_toward
from dgdnet_protocol.transport.coordinator_connection import CoordinatorConnection
from dgdnet_protocol.transport.event_loop import health_signal, on_stop_signals, run_loop
from dgdnet_protocol.transport.sockets import (
    CLOSE_LINGER_MS,
    DONTWAIT,
    ZERO_COPY_BYTES,
    Socket,
    Sockets,
    drain,
    every,
    send,
    sender_key,
)

# While rounds are flowing the agent blocks on its socket, which costs far less than a turn of the event loop.
BURST_S, BURST_WAIT_MS = 0.04, 5
# How long a key that is not a neighbour's may wait for the topology that makes it one.
UNKNOWN_KEY_GRACE_S = 5.0
FOLLOW_INTERVAL_S = 0.1
RECONNECT_S, FIRST_WARNING_S = 1.0, 2.0

log = logging.getLogger("dgdnet")


@dataclass(frozen=True)
class AgentConfig:
    id: str
    coordinator: Address
    source: DataSource
    listen: Address
    advertise: Address | None = None
    credentials: Credentials | None = None
    state: Path | None = None
    neighbours: list[str] | None = None
    own_method: Method[Any] | None = None
    patience_s: float = Faults().patience
    health_file: Path | None = None


def run_agent(config: AgentConfig) -> Exit:
    """Run an agent in this process's main thread, until the run or a signal ends it."""

    async def main() -> Exit:
        with Sockets() as sockets:
            return await AgentDriver(config, sockets).run()

    with np.errstate(all="ignore"):  # an overflow is divergence, which the core reports
        return run_loop(main())


class AgentDriver:
    def __init__(self, config: AgentConfig, sockets: Sockets) -> None:
        self._config, self._sockets = config, sockets
        self._state = StateFolder(config.state) if config.state else None
        self._core = core = AgentCore(
            config.id,
            incarnation_with(ALL_FEATURES, secrets.token_hex(8)),
            time.monotonic(),
            config.patience_s,
            config.neighbours,
            config.source.following,
            config.own_method,
        )
        own = config.credentials and config.credentials.own
        self._authenticator = own and Authenticator(sockets, self._is_neighbours_key, UNKNOWN_KEY_GRACE_S)
        self._iterate_socket, self._bound = sockets.listen(zmq.PULL, config.listen, own)
        self._iterate_socket.rcvtimeo = BURST_WAIT_MS
        sockets.watch(self._iterate_socket)
        self._coordinator = CoordinatorConnection(sockets, config.coordinator, config.credentials)
        self._ticks: Socket | None = None
        self._connections = Connections(core, sockets, own, str(config.coordinator).rpartition(":")[0])
        self._data_poll_is_due = every(FOLLOW_INTERVAL_S, time.monotonic)
        self._answered = self._handshake_failed = False

    def _is_neighbours_key(self, key: str) -> bool:
        return any(peer.key == key for peer in self._core.neighbours.peers.values())

    async def run(self) -> Exit:
        core = self._core
        on_stop_signals(self._stop)
        reconnecting = asyncio.create_task(self._stay_connected())
        try:
            with HeartbeatThread(core, self._sockets, self._coordinator, health_signal(self._config.health_file)):
                while core.exit is None:
                    self._poll()
                    if core.exit is None:
                        soon = time.monotonic() + FOLLOW_INTERVAL_S
                        await self._sockets.wait(
                            min(core.deadline, soon) if self._config.source.following else core.deadline
                        )
        except InputError as error:
            core.leave(Exit(2, str(error), "failed"))
        finally:
            reconnecting.cancel()
            core.leave(Exit(4, f"it failed with {sys.exception()!r}", "failed"))
            self._shut_down()
        assert core.exit is not None
        if core.exit.code == 4 and time.monotonic() - core.heard_at > core.faults.patience:
            return core.exit._replace(reason=f"{core.exit.reason}; {self._unreachable_message()}")
        return core.exit

    def _stop(self, number: int) -> None:
        self._core.leave(Exit(128 + number, f"it was stopped by {signal.Signals(number).name}"))
        self._sockets.wake()

    def _shut_down(self) -> None:
        if self._state:
            self._state.save(self._core)
        self._flush()
        self._connections.close()
        if self._coordinator.requests is not None and self._answered:
            self._coordinator.requests.linger = CLOSE_LINGER_MS

    def _poll(self) -> None:
        core, clock = self._core, time.monotonic
        self._handshake_failed |= self._coordinator.poll_handshake_failures()
        for source in (self._coordinator.requests, self._ticks):
            for frames in drain(source) if source else ():
                core.receive_from_coordinator(frames[0].buffer, clock())
                self._answered = True
        self._connections.match_neighbours()
        if self._authenticator:
            self._authenticator.serve(clock())
        if core.settings is not None and core.exit is None:
            self._load_data()
        self._flush()
        self._receive_iterates()
        core.advance(clock())
        self._flush()
        if self._state:
            self._state.save_if_due(core, clock())

    def _load_data(self) -> None:
        core, source = self._core, self._config.source
        assert core.settings is not None
        if core.data is None:
            data = source.load(core.settings.problem)
            if self._state:
                self._state.restore(core, data, source.following)
            core.set_data(data, time.monotonic())
            log.info("agent %s has read its data, and takes iterates at %s", core.id, core.address)
        elif source.following and self._data_poll_is_due() and (fresh := source.poll()):
            core.set_data(fresh, time.monotonic())

    def _receive_iterates(self) -> None:
        core, epoch = self._core, self._core.epoch
        receive, keyed = self._iterate_socket.recv, self._authenticator is not None
        copied = not keyed and epoch is not None and 8 * epoch.topology.layout.dim < ZERO_COPY_BYTES
        now = time.monotonic()
        until = now + BURST_S
        while now < until and core.exit is None:
            try:
                frame: Any = receive(0 if epoch and epoch.expects_iterate else DONTWAIT, copied)
            except zmq.Again:
                return
            now = time.monotonic()
            core.receive_from_neighbour(frame if copied else frame.buffer, sender_key(frame) if keyed else None, now)
            if core.outbox.frames:
                self._flush()

    def _flush(self) -> None:
        frames, by_peer = self._core.outbox.frames, self._connections.by_peer
        for recipient, frame in frames:
            if target := self._coordinator.requests if recipient is None else by_peer.get(recipient):
                send(target, frame)
        frames.clear()

    async def _stay_connected(self) -> None:
        """Connect to the coordinator, and connect anew whenever it is silent: it may have moved."""
        core, connection, last_warning = self._core, self._coordinator, ""
        connected_at = -np.inf
        while True:
            now = time.monotonic()
            quiet_s = SUSPECT_AFTER * core.faults.timeout if self._answered else RECONNECT_S
            is_heard = now - core.heard_at < quiet_s and connection.requests is not None
            retry_s = quiet_s if connection.is_open and not self._handshake_failed else min(quiet_s, RECONNECT_S)
            if is_heard and not self._handshake_failed:
                connection.reset_handshake_failures()
            elif now - connected_at >= retry_s:
                self._handshake_failed = False
                await self._reconnect()
                connected_at, warning = time.monotonic(), self._unreachable_message()
                if connected_at - core.heard_at > FIRST_WARNING_S and warning != last_warning:
                    log.warning("%s; trying for up to %g s", warning, core.faults.patience)
                    last_warning = warning
            if connection.refusal:
                core.leave(Exit(4, f"the coordinator at {connection.address} refuses: {connection.refusal}", "failed"))
                self._sockets.wake()
            await asyncio.sleep(min(core.faults.heartbeat_s, RECONNECT_S / 4))

    def _unreachable_message(self) -> str:
        connection = self._coordinator
        return f"agent {self._core.id} cannot reach the coordinator at {connection.address}: {connection.trouble}"

    async def _reconnect(self) -> None:
        connection = self._coordinator
        if not await connection.reconnect() or connection.target is None:
            return
        if self._ticks is not None:
            self._sockets.close(self._ticks)
        self._ticks = self._sockets.watch(self._sockets.open(zmq.SUB))
        self._ticks.subscribe(b"")
        connection.connect(self._ticks, connection.target.ticks)
        self._core.address = self._advertised(connection.target) or self._core.address
        self._core.on_reconnect(time.monotonic())
        self._sockets.wake()

    def _advertised(self, coordinator: Address) -> str | None:
        """Where neighbours can reach this agent: as given, or else the way that the coordinator does."""
        given, bound = self._config.advertise, self._bound
        if given is not None:
            return str(Address(given.host, given.port or bound.port))
        if not bound.is_wildcard:
            return str(bound)
        host = COORDINATOR_HOST if coordinator.is_loopback else own_host_toward(coordinator)
        return host and str(Address(host, bound.port))
