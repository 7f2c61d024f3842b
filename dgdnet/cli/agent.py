"""`dgdnet agent`."""

import argparse
import logging
import math
from pathlib import Path

from dgdnet.cli.options import add_flag, add_objective, add_security
from dgdnet.cli.supervision import add_supervision, once
from dgdnet_agent.data_source import FileSource
from dgdnet_agent.driver import AgentConfig, run_agent
from dgdnet_data import plugins
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.ids import check_id
from dgdnet_protocol.keys import agent_folder, load_credentials
from dgdnet_protocol.settings import Faults
from dgdnet_protocol.transport.addresses import Address, every_interface, parse_address, parse_coordinator
from dgdnet_protocol.transport.authenticator import require_protection

EXAMPLE = """dgdnet agent --id 0 --coordinator 127.0.0.1:7700 --data site-0.csv
dgdnet agent --id north --coordinator hub:7700 --data north.csv --keys keys/agents/north --state state"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flag(parser, "--id", "this agent's id in the run file", required=True)
    add_flag(parser, "--coordinator", "where the coordinator listens", metavar="HOST:PORT", required=True)
    add_flag(parser, "--data", "this agent's own table", type=Path, metavar="FILE")
    add_flag(parser, "--follow", "take in rows as they are appended to the table", action="store_true")
    add_objective(parser)
    add_flag(parser, "--method", "your own method, if the run uses one", metavar="FILE.py:NAME")
    add_flag(parser, "--listen", "where to take iterates; by default a free port", metavar="HOST:PORT")
    add_flag(parser, "--advertise", "where neighbours reach that port, if behind NAT", metavar="HOST:PORT")
    add_flag(parser, "--state", "a folder for the checkpoint and estimate.json", type=Path, metavar="DIR")
    add_flag(parser, "--neighbours", "for a newcomer, the agents to link to", metavar="ID,ID")
    add_flag(
        parser,
        "--patience",
        "how long to wait for the coordinator's first answer; by default %(default)s",
        type=float,
        default=Faults().patience,
        metavar="SECONDS",
    )
    add_security(parser, "this agent's key folder")
    add_supervision(parser)


def main(args: argparse.Namespace) -> int:
    return once(lambda: _run(args), args.exit_file)


def _run(args: argparse.Namespace) -> int:
    agent, coordinator = check_id(args.id), parse_coordinator(args.coordinator, "--coordinator")
    if coordinator.is_wildcard:
        raise InputError(f"--coordinator {coordinator} is a wildcard, which names no machine; give its name or address")
    advertise = parse_address(args.advertise, "--advertise") if args.advertise else None
    if advertise and advertise.is_wildcard:
        raise InputError(f"--advertise {advertise} is a wildcard, which no neighbour can reach; give a name or address")
    listen = parse_address(args.listen, "--listen") if args.listen else _default_listen(coordinator, advertise)
    require_protection(coordinator, "--coordinator", args.keys, args.insecure)
    require_protection(listen, "--listen", args.keys, args.insecure)
    if not 0 < args.patience < math.inf:
        raise InputError("--patience must be a positive number of seconds")
    exit = run_agent(
        AgentConfig(
            id=agent,
            coordinator=coordinator,
            source=FileSource(agent, args.data, args.objective, args.follow),
            listen=listen,
            advertise=advertise,
            credentials=load_credentials(agent_folder(args.keys, agent)) if args.keys else None,
            state=args.state,
            neighbours=[check_id(each) for each in args.neighbours.split(",")] if args.neighbours else None,
            own_method=plugins.make_method(plugins.load(args.method)) if args.method else None,
            patience_s=args.patience,
            health_file=args.health_file,
        )
    )
    if exit.code == 2:
        raise InputError(f"agent {agent}: {exit.reason}")
    logging.getLogger("dgdnet").info("agent %s ends: %s", agent, exit.reason)
    return exit.code


def _default_listen(coordinator: Address, advertise: Address | None) -> Address:
    """Loopback while everything is on this machine, and otherwise every interface."""
    port = advertise.port if advertise else 0
    if coordinator.is_loopback and (advertise is None or advertise.is_loopback):
        return Address("::1" if coordinator.is_ipv6 else "127.0.0.1", port)
    return Address(every_interface(), port)
