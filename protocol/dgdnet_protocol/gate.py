"""Who may connect: the answers to ZeroMQ's authentication requests, and word of handshakes that failed."""

import logging
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import zmq
from zmq.utils import z85
from zmq.utils.monitor import parse_monitor_message

from dgdnet_protocol.sockets import Socket, Sockets, drain

MAX_WAITING = 1024
QUIET_S, MOST_COMPLAINTS = 10.0, 8
HANDSHAKE_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)

log = logging.getLogger("dgdnet")


class Request(NamedTuple):
    envelope: list[bytes]
    host: str
    key: str
    since: float


class Gate:
    """Lets in the keys that `admits` knows. It must exist before a socket binds, or any key would get in.

    A socket that is turned away never tries again, so an unknown key may wait `grace_s` for news of it.
    """

    def __init__(self, sockets: Sockets, admits: Callable[[str], bool], grace_s: float = 0.0) -> None:
        self._admits, self._grace_s = admits, grace_s
        self._socket = sockets.watch(sockets.open(zmq.ROUTER))
        self._socket.bind("inproc://zeromq.zap.01")
        self._waiting: deque[Request] = deque()
        self._complaints = Complaints()

    def serve(self, now: float) -> None:
        for message in drain(self._socket):
            frames = [frame.bytes for frame in message]
            key = z85.encode(frames[8]).decode() if frames[7] == b"CURVE" else ""
            self._waiting.append(Request(frames[:4], frames[5].decode(errors="replace"), key, now))
        for _ in range(len(self._waiting)):
            request = self._waiting.popleft()
            if self._admits(request.key):
                self._socket.send_multipart([*request.envelope, b"200", b"OK", request.key.encode(), b""])
            elif now < request.since + self._grace_s and len(self._waiting) < MAX_WAITING:
                self._waiting.append(request)
            else:
                self._socket.send_multipart([*request.envelope, b"400", b"Unknown key", b"", b""])
                self._complaints.make(f"refused a connection from {request.host}: its key is not admitted", now)


class Complaints:
    """Warnings that a stranger can cause, logged so seldom that they cannot fill a disk."""

    def __init__(self) -> None:
        self._said: set[str] = set()
        self._quiet_until = 0.0

    def make(self, text: str, now: float) -> None:
        if now >= self._quiet_until:
            self._said, self._quiet_until = set(), now + QUIET_S
        if text not in self._said and len(self._said) < MOST_COMPLAINTS:
            self._said.add(text)
            log.warning("%s", text)


class Failure(NamedTuple):
    event: int
    detail: int


def monitor_handshakes(sockets: Sockets, watched: Socket) -> Socket:
    return sockets.watch(watched.get_monitor_socket(HANDSHAKE_FAILURES))


def failures(monitor: Socket) -> list[Failure]:
    events = [parse_monitor_message([frame.bytes for frame in message]) for message in drain(monitor)]
    return [Failure(event["event"], event["value"]) for event in events]
