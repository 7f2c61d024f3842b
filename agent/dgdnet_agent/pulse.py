"""Heartbeats from a second thread, for while the agent's own is deep in a computation."""

import threading
import time
from collections.abc import Callable
from typing import Self

import zmq

from dgdnet_agent.core import AgentCore
from dgdnet_protocol.codec import encode
from dgdnet_protocol.messages import Heartbeat
from dgdnet_protocol.transport.coordinator_connection import CoordinatorConnection
from dgdnet_protocol.transport.sockets import Socket, Sockets, send

FIRST_LOOK_S = 0.1


class Pulse:
    """A frozen process stops this thread too, which is how the coordinator tells frozen from busy."""

    def __init__(
        self, core: AgentCore, sockets: Sockets, line: CoordinatorConnection, show_health: Callable[[], None]
    ) -> None:
        self._core, self._sockets, self._line, self._show_health = core, sockets, line, show_health
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="pulse", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    def _run(self) -> None:
        core = self._core
        own: Socket | None = None  # a socket belongs to one thread, so this one has its own
        while not self._stopping.wait(core.faults.heartbeat_s / 2 if core.rules else FIRST_LOOK_S):
            busy_s = time.monotonic() - core.beat_at
            if busy_s < core.faults.patience:
                self._show_health()
            if busy_s > 1.25 * core.faults.heartbeat_s and self._line.target:
                own = own or self._line.connect(self._sockets.open(zmq.DEALER), self._line.target)
                send(own, encode(Heartbeat(**core.signature, busy=True)))
            elif own is not None:
                own.close()
                own = None
        if own is not None:
            own.close()
