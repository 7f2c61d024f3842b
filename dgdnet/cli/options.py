"""Flags that several commands share, and their environment variables."""

import argparse
import csv
import os
from pathlib import Path
from typing import Any

from dgdnet_protocol.transport.addresses import Address, parse_address

_OFF = ("", "0", "false", "no", "off")


def name_list(text: str) -> list[str]:
    """A name with a comma is in double quotes."""
    return next(csv.reader([text.replace("\n", " ")], skipinitialspace=True))


def add_flag(parser: "argparse._ActionsContainer", flag: str, help: str, **settings: Any) -> None:
    """A flag that DGDNET_<FLAG> can stand in for."""
    variable = "DGDNET_" + flag.removeprefix("--").replace("-", "_").upper()
    if given := os.environ.get(variable):
        switch = settings.get("action") == "store_true"
        settings |= {"default": given.lower() not in _OFF if switch else given, "required": False}
    parser.add_argument(flag, help=f"{help} [{variable}]", **settings)


def add_run_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run_file", type=Path, metavar="RUN.toml", help="the run file")


def add_run_folder(parser: argparse.ArgumentParser) -> None:
    add_flag(parser, "--out", "the run folder", type=Path, metavar="DIR", required=True)
    add_flag(parser, "--force", "start afresh, overwriting the run in DIR", action="store_true")


def add_security(parser: argparse.ArgumentParser, keys_help: str) -> None:
    add_flag(parser, "--keys", keys_help, type=Path, metavar="DIR")
    add_flag(parser, "--insecure", "use no keys: no encryption, and anyone may connect", action="store_true")


def add_http(parser: argparse.ArgumentParser) -> None:
    add_flag(parser, "--http", "serve a live page, /healthz and /metrics here", metavar="HOST:PORT")


def http_address(args: argparse.Namespace) -> Address | None:
    return parse_address(args.http, "--http") if args.http else None


def add_objective(parser: argparse.ArgumentParser) -> None:
    add_flag(parser, "--objective", 'your own objective, for kind = "custom"', metavar="FILE.py:NAME")


def objective_override(args: argparse.Namespace) -> dict[str, Any]:
    return {"objective": str(Path(args.objective).absolute())} if args.objective else {}
