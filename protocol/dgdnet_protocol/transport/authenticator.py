"""Checks the key of each connection, by answering ZeroMQ's authentication requests (ZAP)."""

import logging
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from dgdnet_protocol.errors import InputError
from dgdnet_protocol.keys import NOT_ADMITTED
from dgdnet_protocol.transport.addresses import Address
from dgdnet_protocol.transport.sockets import Sockets, drain

MAX_WAITING = 1024
QUIET_S, MAX_WARNINGS = 10.0, 8

log = logging.getLogger("dgdnet")


class _ZapRequest(NamedTuple):
    envelope: list[bytes]
    host: str
    key: str
    since: float


class Authenticator:
    """Lets in the keys that `admits` knows. It must exist before a socket binds, or any key would get in.

    A socket that is turned away never tries again, so an unknown key may wait `grace_s` for news of it.
    """

    def __init__(
        self,
        sockets: Sockets,
        admits: Callable[[str], bool],
        grace_s: float = 0.0,
        why_refused: Callable[[str], str] = lambda _: NOT_ADMITTED,
    ) -> None:
        self._admits, self._grace_s, self._why_refused = admits, grace_s, why_refused
        self._socket = sockets.watch(sockets.open(zmq.ROUTER))
        self._socket.bind("inproc://zeromq.zap.01")
        self._waiting: deque[_ZapRequest] = deque()
        self._warnings = ThrottledWarnings()

    def serve(self, now: float) -> None:
        for message in drain(self._socket):
            frames = [frame.bytes for frame in message]
            key = z85.encode(frames[8]).decode() if frames[7] == b"CURVE" else ""
            self._waiting.append(_ZapRequest(frames[:4], frames[5].decode(errors="replace"), key, now))
        for _ in range(len(self._waiting)):
            request = self._waiting.popleft()
            if self._admits(request.key):
                self._socket.send_multipart([*request.envelope, b"200", b"OK", request.key.encode(), b""])
            elif now < request.since + self._grace_s and len(self._waiting) < MAX_WAITING:
                self._waiting.append(request)
            else:
                self._socket.send_multipart([*request.envelope, b"400", b"Unknown key", b"", b""])
                self._warnings.warn(f"refused a connection from {request.host}: {self._why_refused(request.key)}", now)


class ThrottledWarnings:
    """Warnings that a stranger can cause, logged so seldom that they cannot fill a disk."""

    def __init__(self) -> None:
        self._said: set[str] = set()
        self._quiet_until = 0.0

    def warn(self, text: str, now: float) -> None:
        if now >= self._quiet_until:
            self._said, self._quiet_until = set(), now + QUIET_S
        if text not in self._said and len(self._said) < MAX_WARNINGS:
            self._said.add(text)
            log.warning("%s", text)


def require_protection(address: Address, flag: str, keys: Path | None, insecure: bool) -> None:
    if keys is not None and insecure:
        raise InputError("--keys and --insecure exclude each other; give one")
    if keys is None and not insecure and not address.is_loopback:
        raise InputError(
            f"{flag} {address} reaches beyond loopback, where anyone could read and change the run. "
            "Give --keys DIR (see `dgdnet keys --help`), or --insecure on a network that you trust"
        )
