"""Connecting to a peer whose name may resolve late or move, and saying why it cannot be reached."""

import asyncio
import socket
from typing import NamedTuple

import zmq

from dgdnet_protocol.addresses import Address
from dgdnet_protocol.gate import failures, monitor_handshakes
from dgdnet_protocol.keys import Credentials
from dgdnet_protocol.sockets import Socket, Sockets

PROBE_S = 2.0
# The start of a ZMTP 3 greeting. A ZeroMQ socket answers it with its own, which names its mechanism.
_GREETING = b"\xff" + bytes(8) + b"\x7f\x03"
_GREETING_BYTES, _MECHANISM = 64, slice(12, 32)
# One failed handshake may be a coordinator that is just stopping.
FAILED_HANDSHAKES = 3


class Finding(NamedTuple):
    """What is at an address: where to connect, if the name resolves; and what answers, or why nothing does."""

    target: Address | None
    trouble: str | None
    mechanism: str | None = None


async def resolve(address: Address) -> list[Address]:
    """The IP addresses of a host, IPv4 first."""
    if address.ip is not None:
        return [address]
    try:
        lookup = asyncio.get_running_loop().getaddrinfo(address.host, None, type=socket.SOCK_STREAM)
        found = sorted(await lookup, key=lambda each: each[0] != socket.AF_INET)
    except (OSError, UnicodeError):
        return []
    return list(dict.fromkeys(Address(str(each[4][0]), address.port) for each in found))


async def probe(address: Address) -> Finding:
    """Try each of the host's addresses, as libzmq would only try the first."""
    findings = []
    for target in await resolve(address):
        findings.append(await _knock(target))
        if findings[-1].trouble is None:
            return findings[-1]
    return findings[0] if findings else Finding(None, f"the name {address.host} does not resolve")


async def _knock(target: Address) -> Finding:
    writer = None
    try:
        async with asyncio.timeout(PROBE_S):
            reader, writer = await asyncio.open_connection(target.host, target.port)
            writer.write(_GREETING)
            greeting = await reader.readexactly(_GREETING_BYTES)
        if greeting[0] == _GREETING[0]:
            return Finding(target, None, greeting[_MECHANISM].rstrip(b"\0").decode(errors="replace"))
        trouble = "the port belongs to another kind of program"
    except ConnectionRefusedError:
        trouble = "the port is closed, so nothing is listening there"
        if target.is_loopback:
            trouble += "; a loopback address reaches only this machine or container"
        elif target.is_wildcard:
            trouble += "; a wildcard address is for listening, and names no machine"
    except (TimeoutError, EOFError, ConnectionResetError):
        unanswered = "nothing answers, so the host is down or a firewall drops the port"
        trouble = "the port is open, but the process is frozen or is not dgdnet" if writer else unanswered
    except OSError as error:
        trouble = f"the network does not lead there ({error.strerror})"
    finally:
        if writer:
            writer.close()
    return Finding(target, trouble)


def own_host_toward(target: Address) -> str | None:
    """This machine's address on the route to `target`. Connecting a UDP socket sends nothing."""
    try:
        with socket.socket(socket.AF_INET6 if target.is_ipv6 else socket.AF_INET, socket.SOCK_DGRAM) as route:
            route.connect(target)
            return str(route.getsockname()[0])
    except OSError:
        return None


class CoordinatorLine:
    """A client's connection to the coordinator's request port, with what is known of why it is silent."""

    def __init__(self, sockets: Sockets, address: Address, credentials: Credentials | None) -> None:
        self._sockets, self.address, self._credentials = sockets, address, credentials
        self.target: Address | None = None
        self.requests: Socket | None = None
        self.trouble = "it has not answered yet"
        self.refusal: str | None = None
        self.is_open = False  # the last look found a ZeroMQ socket there
        self._failed_handshakes = 0

    def connect(self, made: Socket, target: Address) -> Socket:
        own, server_key = self._credentials or (None, None)
        self._sockets.connect(made, target, own, server_key)
        return made

    async def dial(self) -> bool:
        """Look again at what is there, and connect anew. False if the name does not resolve."""
        if self.requests is None and self.address.ip is not None:
            finding = Finding(self.address, self.trouble)  # most often all is well, so the first try does not wait
        else:
            finding = await probe(self.address)
        self.trouble = finding.trouble or "it is there, but does not answer"
        self.is_open = finding.trouble is None
        if self.is_open:
            self._explain_handshakes(finding)
        if finding.target is None:
            return False
        if self.requests is not None:
            self.requests.disable_monitor()
            self._sockets.close(self._monitor)
            self._sockets.close(self.requests)
        self.target, self.requests = finding.target, self._sockets.watch(self._sockets.open(zmq.DEALER))
        self._monitor: Socket = monitor_handshakes(self._sockets, self.requests)
        self.connect(self.requests, self.target)
        return True

    def note_failures(self) -> bool:
        """Whether a handshake has failed since the last call."""
        failed = failures(self._monitor) if self.requests is not None else []
        if any(each.event == zmq.EVENT_HANDSHAKE_FAILED_AUTH for each in failed):
            self.refusal = "it does not admit this key; admit the public half there with `dgdnet keys --admit`"
        self._failed_handshakes += bool(failed)
        return bool(failed)

    def note_answer(self) -> None:
        self._failed_handshakes = 0

    def _explain_handshakes(self, finding: Finding) -> None:
        if finding.mechanism == "CURVE" and self._credentials is None:
            self.refusal = "it requires keys; give --keys DIR"
        elif finding.mechanism == "NULL" and self._credentials is not None:
            self.refusal = "it runs without keys; start both sides with --keys, or both without"
        elif self._failed_handshakes >= FAILED_HANDSHAKES and self._credentials is not None:
            self.refusal = "its key is not the one in this key folder; use keys from the same `dgdnet keys`"
        elif self._failed_handshakes:
            self.trouble = "the handshake fails; is that the coordinator's first port?"
