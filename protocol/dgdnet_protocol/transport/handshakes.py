"""Handshakes that failed, as a socket's monitor reports them."""

from typing import NamedTuple

import zmq
from zmq.utils.monitor import parse_monitor_message

from dgdnet_protocol.transport.sockets import Socket, Sockets, drain

HANDSHAKE_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class HandshakeFailure(NamedTuple):
    event: int
    detail: int


def monitor_handshakes(sockets: Sockets, watched: Socket) -> Socket:
    return sockets.watch(watched.get_monitor_socket(HANDSHAKE_FAILURES))


def handshake_failures(monitor: Socket) -> list[HandshakeFailure]:
    events = [parse_monitor_message([frame.bytes for frame in message]) for message in drain(monitor)]
    return [HandshakeFailure(event["event"], event["value"]) for event in events]
