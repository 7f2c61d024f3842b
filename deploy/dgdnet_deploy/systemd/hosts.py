"""Which processes go on which machine."""

import re

from dgdnet_deploy.bundle import Deployment
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.ids import listed
from dgdnet_protocol.transport.addresses import Address

_HOST = re.compile(r"[A-Za-z0-9:][A-Za-z0-9_.:-]{0,199}")


def place(deployment: Deployment, coordinator: Address, placements: list[str]) -> dict[str, list[str]]:
    """The agents of each host, from texts of the form HOST=ID,ID. One that none names has a host to itself."""
    hosts: dict[str, list[str]] = {_checked(coordinator.host, "--coordinator"): []}
    unplaced = dict(deployment.agents)
    for text in placements:
        host, equals, ids = text.partition("=")
        if not equals:
            raise InputError(f"--host {text!r} is not HOST=ID,ID; write it like node-a=0,1")
        for agent in [ids] if ids in deployment.agents else ids.split(","):
            if agent not in deployment.agents:
                raise InputError(
                    f"--host {text!r}: there is no agent {agent!r}; the ids are {listed(deployment.agents)}"
                )
            if unplaced.pop(agent, None) is None:
                raise InputError(f"--host places agent {agent} twice; give it one host")
            hosts.setdefault(_checked(host, "--host"), []).append(agent)
    for agent, bundle in unplaced.items():
        hosts.setdefault(bundle.name, []).append(agent)
    if coordinator.is_wildcard or (coordinator.is_loopback and len(hosts) > 1):
        raise InputError(f"--coordinator {coordinator} is out of reach for other machines; give its name or address")
    return hosts


def _checked(host: str, flag: str) -> str:
    if not _HOST.fullmatch(host):
        raise InputError(f"{flag}: {host!r} is no host name; use letters, digits, dots and dashes")
    return host
