"""`dgdnet deploy`."""

import argparse
import logging
import re
import socket
from pathlib import Path

from dgdnet.cli import options
from dgdnet_deploy import log_mounts
from dgdnet_deploy.bundle import COORDINATOR_PORT, bundle_run
from dgdnet_deploy.compose import services
from dgdnet_deploy.kubernetes import manifests
from dgdnet_deploy.output_folder import OutputFolder
from dgdnet_deploy.systemd import units
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.text import printable
from dgdnet_protocol.transport.addresses import parse_coordinator

EXAMPLE = """dgdnet deploy compose run.toml --out cluster
dgdnet deploy compose service.toml --out service --follow '/var/log/{agent}/readings.csv'
dgdnet deploy kubernetes run.toml --out manifests --image my-team/dgdnet:1
dgdnet deploy systemd run.toml --out bundles --coordinator hub:7700 --host hub=0,1 --host node-a=2,3"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("engine", choices=("compose", "kubernetes", "systemd"), help="what will run the processes")
    options.add_run_file(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the deployment's folder")
    parser.add_argument("--force", action="store_true", help="overwrite files in DIR that would change; keys stay")
    parser.add_argument("--run", metavar="NAME", help="the run's name; by default its kind and a digest of the problem")
    parser.add_argument("--image", help="compose, kubernetes: use this image, and build none")
    parser.add_argument(
        "--coordinator", metavar="HOST:PORT", help="systemd: where the coordinator will be; by default, on this machine"
    )
    parser.add_argument(
        "--host",
        action="append",
        default=[],
        metavar="HOST=ID,ID",
        help="systemd: the agents of one host; an agent that is not named gets a bundle of its own",
    )
    parser.add_argument(
        "--follow",
        metavar="PATH",
        help="take no data along, and follow this growing file on each agent's host; {agent} stands for the id. "
        "compose, kubernetes: only in a service",
    )


def main(args: argparse.Namespace) -> int:
    placing = {"--coordinator": args.coordinator, "--host": args.host}
    idle = {"--image": args.image} if args.engine == "systemd" else placing
    if flag := next((flag for flag, given in idle.items() if given), None):
        raise InputError(f"{flag} means nothing for {args.engine}; leave it out")
    if args.image is not None and not re.fullmatch(r"\w[\w./:@-]*", args.image, re.ASCII):
        raise InputError(f"--image {args.image!r} is no image's name; write it like my-team/dgdnet:1")
    if args.follow is not None and not (args.follow.startswith("/") and args.follow.isprintable()):
        raise InputError(f"--follow {args.follow!r} is no absolute path; write it like /var/log/readings.csv")
    deployment, output = bundle_run(args.run_file, args.follow, args.run), OutputFolder(args.out)
    notes = deployment.notes
    if args.engine != "systemd":
        log_mounts.check(deployment)
        notes = notes + log_mounts.sharing_notes(deployment, " if on one node" if args.engine == "kubernetes" else "")
    for note in notes:
        logging.getLogger("dgdnet").info("%s", printable(note))
    if args.engine == "systemd":
        address = parse_coordinator(args.coordinator or f"{socket.gethostname()}:{COORDINATOR_PORT}", "--coordinator")
        steps = units.generate(deployment, output, address, args.host)
    else:
        steps = (services if args.engine == "compose" else manifests).generate(deployment, output, args.image)
    output.write(args.force)
    print(f"Wrote a deployment of {len(deployment.agents):,} agents to {args.out.absolute()}")
    print(f"Its run is named {deployment.run_name}.\n{steps}")
    return 0
