"""`dgdnet coordinator`."""

import argparse
import contextlib

from dgdnet.cli import options
from dgdnet.cli.console import run_with_progress
from dgdnet.cli.supervision import add_supervision, once
from dgdnet_coordinator.driver import CoordinatorDriver
from dgdnet_coordinator.output.run_folder import RunFolder
from dgdnet_data.job import graph_without_data, with_own_method
from dgdnet_data.run_file import load_settings
from dgdnet_protocol.ids import check_run_name
from dgdnet_protocol.keys import load_keyring
from dgdnet_protocol.transport.addresses import parse_coordinator
from dgdnet_protocol.transport.authenticator import require_protection
from dgdnet_protocol.transport.event_loop import run_loop
from dgdnet_protocol.transport.sockets import Sockets

EXAMPLE = """dgdnet coordinator run.toml --listen 127.0.0.1:7700 --out out
dgdnet coordinator run.toml --listen 0.0.0.0:7700 --out out --keys keys/coordinator"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_run_file(parser)
    options.add_flag(
        parser, "--listen", "PORT is for requests, and PORT+1 for ticks", metavar="HOST:PORT", required=True
    )
    options.add_run_folder(parser)
    options.add_flag(parser, "--run", "the run's name, for agents that join only a run of that name", metavar="NAME")
    options.add_security(parser, "the coordinator's key folder")
    options.add_http(parser)
    add_supervision(parser)


def main(args: argparse.Namespace) -> int:
    return once(lambda: _run(args), args.exit_file)


def _run(args: argparse.Namespace) -> int:
    listen, http = parse_coordinator(args.listen, "--listen"), options.http_address(args)
    require_protection(listen, "--listen", args.keys, args.insecure)
    settings, own_method = with_own_method(load_settings(args.run_file))
    graph, keyring = graph_without_data(settings), load_keyring(args.keys) if args.keys else None

    async def run() -> int:
        async with contextlib.AsyncExitStack() as stack:
            folder = stack.enter_context(RunFolder(args.out, args.force, settings.rounds.max))
            sockets = stack.enter_context(Sockets())
            coordinator = CoordinatorDriver(
                settings,
                graph,
                sockets,
                listen,
                folder,
                keyring,
                own_method,
                args.health_file,
                check_run_name(args.run),
            )
            if http:
                from dgdnet_coordinator.output.http import serving

                await stack.enter_async_context(serving(coordinator.core, http))
            coordinator.begin()
            return await run_with_progress(coordinator, args.out, quiet_joins=False)

    return run_loop(run())
