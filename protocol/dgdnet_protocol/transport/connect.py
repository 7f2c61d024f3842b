"""Connecting to a peer whose name may resolve late or move, and saying why it cannot be reached."""

import asyncio
import socket
from typing import NamedTuple

from dgdnet_protocol.transport.addresses import Address

PROBE_S = 2.0
# The start of a ZMTP 3 greeting. A ZeroMQ socket answers it with its own, which names its mechanism.
_GREETING = b"\xff" + bytes(8) + b"\x7f\x03"
_GREETING_BYTES, _MECHANISM = 64, slice(12, 32)


class ProbeResult(NamedTuple):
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


async def probe(address: Address) -> ProbeResult:
    """Try each of the host's addresses, as libzmq would only try the first."""
    results = []
    for target in await resolve(address):
        results.append(await _probe_ip(target))
        if results[-1].trouble is None:
            return results[-1]
    return results[0] if results else ProbeResult(None, f"the name {address.host} does not resolve")


async def _probe_ip(target: Address) -> ProbeResult:
    writer = None
    try:
        async with asyncio.timeout(PROBE_S):
            reader, writer = await asyncio.open_connection(target.host, target.port)
            writer.write(_GREETING)
            greeting = await reader.readexactly(_GREETING_BYTES)
        if greeting[0] == _GREETING[0]:
            return ProbeResult(target, None, greeting[_MECHANISM].rstrip(b"\0").decode(errors="replace"))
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
    return ProbeResult(target, trouble)


def own_host_toward(target: Address) -> str | None:
    """This machine's address on the route to `target`. Connecting a UDP socket sends nothing."""
    try:
        with socket.socket(socket.AF_INET6 if target.is_ipv6 else socket.AF_INET, socket.SOCK_DGRAM) as route:
            route.connect(target)
            return str(route.getsockname()[0])
    except OSError:
        return None
