"""`dgdnet status`."""

import argparse
import contextlib
import sys
import time

from dgdnet.cli import options
from dgdnet.cli.text import figure, printable, size_text
from dgdnet_protocol.codec import decode, encode
from dgdnet_protocol.errors import ProtocolError
from dgdnet_protocol.ids import listed
from dgdnet_protocol.keys import Credentials, coordinator_folder, load_credentials
from dgdnet_protocol.messages import Inquiry, Status
from dgdnet_protocol.storage import strict_json
from dgdnet_protocol.transport.addresses import Address, parse_coordinator
from dgdnet_protocol.transport.authenticator import require_protection
from dgdnet_protocol.transport.coordinator_connection import CoordinatorConnection
from dgdnet_protocol.transport.event_loop import run_loop
from dgdnet_protocol.transport.sockets import Sockets, drain, send

EXAMPLE = (
    "dgdnet status --coordinator 127.0.0.1:7700\ndgdnet status --coordinator hub:7700 --keys keys/coordinator --json"
)
WAITS_S = (0.5, 0.5, 1.0, 1.0, 2.0)
SHOWN_EVENTS = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_flag(parser, "--coordinator", "where the coordinator listens", metavar="HOST:PORT", required=True)
    options.add_security(parser, "the key folder of the coordinator, or of any agent")
    parser.add_argument("--json", action="store_true", help="print everything, as JSON")


def main(args: argparse.Namespace) -> int:
    address = parse_coordinator(args.coordinator, "--coordinator")
    require_protection(address, "--coordinator", args.keys, args.insecure)
    status = run_loop(ask(address, load_credentials(coordinator_folder(args.keys)) if args.keys else None))
    if isinstance(status, str):
        print(f"dgdnet: no status from the coordinator at {address}: {status}", file=sys.stderr)
        return 4
    print(
        strict_json(status.model_dump(exclude={"v", "type"}))
        if args.json
        else "\n".join(map(printable, _lines(status)))
    )
    return 0


async def ask(address: Address, credentials: Credentials | None) -> Status | str:
    """The status, or why there is none."""
    with Sockets() as sockets:
        connection = CoordinatorConnection(sockets, address, credentials)
        for wait_s in WAITS_S:
            if not await connection.reconnect() or connection.refusal or connection.requests is None:
                break
            send(connection.requests, encode(Inquiry()))
            deadline = time.monotonic() + wait_s
            while time.monotonic() < deadline and not connection.poll_handshake_failures():
                for frames in drain(connection.requests):
                    with contextlib.suppress(ProtocolError):
                        if isinstance(answer := decode(frames[0].buffer), Status):
                            return answer
                await sockets.wait(deadline)
        return connection.refusal or connection.trouble


def _lines(status: Status) -> list[str]:
    width = max(len("agent"), *map(len, status.agents))
    lines = [
        f"{status.outcome or status.phase}: {status.explanation}",
        f"round {status.round:,} of at most {status.max_rounds:,}, epoch {status.epoch}, "
        f"method {status.method or 'undecided'}",
        f"objective {figure(status.objective, 8)}, disagreement {figure(status.disagreement)}, "
        f"estimated error {figure(status.error)}, {status.dropped:,} messages dropped",
        "",
        f"{'agent':<{width}}  {'state':<8}  {'round':>9}  {'sent':>10}  {'dropped':>7}  {'address':<21}  waits for",
    ]
    lines += [
        f"{agent:<{width}}  {each.state:<8}  {each.round:>9,}  {size_text(each.bytes_sent):>10}  {each.dropped:>7,}  "
        f"{each.address or '':<21}  {listed(each.waiting_for)}".rstrip()
        for agent, each in status.agents.items()
    ]
    return [*lines, "", *(str(event) for event in status.events[-SHOWN_EVENTS:])]
