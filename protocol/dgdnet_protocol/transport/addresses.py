"""HOST:PORT as people type it."""

import ipaddress
import socket
from typing import NamedTuple

from dgdnet_protocol.errors import InputError

# An agent that shares the coordinator's machine is reached under whatever name a neighbour has for that machine.
COORDINATOR_HOST = "@coordinator"


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if self.is_ipv6 else f"{self.host}:{self.port}"

    @property
    def ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
        try:
            return ipaddress.ip_address(self.host)
        except ValueError:
            return None

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.host

    @property
    def is_loopback(self) -> bool:
        return self.host.lower() == "localhost" if self.ip is None else self.ip.is_loopback

    @property
    def is_wildcard(self) -> bool:
        return self.ip is not None and self.ip.is_unspecified

    @property
    def ticks(self) -> "Address":
        """Where a coordinator at this address publishes."""
        return Address(self.host, self.port + 1)


def every_interface() -> str:
    """The wildcard that takes both IPv6 and IPv4, where there is one."""
    return "::" if socket.has_dualstack_ipv6() else "0.0.0.0"


def parse_address(text: str, flag: str, ports: range = range(65536)) -> Address:
    """Where port 0 is allowed, it means a free port, and may be left out."""
    host, colon, port = text.strip().removeprefix("tcp://").rpartition(":")
    if 0 in ports and (not colon or port.endswith("]")):
        host, port = f"{host}{colon}{port}", "0"
    bracketed = host.startswith("[") and host.endswith("]")
    plain = not any(each in host for each in " /;:[]") and host.isprintable()
    if not (port.isascii() and port.isdigit() and len(port) < 6 and (colon or host) and (bracketed or plain)):
        raise InputError(f"{flag} {text!r} is not HOST:PORT; write it like 127.0.0.1:7700, node-a:7700 or [::1]:7700")
    if int(port) not in ports:
        raise InputError(f"{flag} {text}: the port must be from {ports[0]} to {ports[-1]}")
    return Address(every_interface() if host in ("", "*") else host.strip("[]"), int(port))


def parse_coordinator(text: str, flag: str) -> Address:
    """The coordinator also takes the next port."""
    return parse_address(text, flag, range(1, 65535))
