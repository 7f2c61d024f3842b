"""`dgdnet paper`."""

import argparse
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from dgdnet.cli import options
from dgdnet.paper import TABLE, reproduce, verdict
from dgdnet_protocol.text import printable

EXAMPLE = "dgdnet paper --out paper"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_flag(
        parser, "--out", "the folder for the figures and the table", type=Path, metavar="DIR", required=True
    )


def main(args: argparse.Namespace) -> int:
    table = Table("where", "claim", "measured", "holds", box=box.SIMPLE_HEAD)
    for claim in reproduce(args.out):
        table.add_row(claim.where, claim.claim, claim.measured, verdict(claim))
    Console(width=110, markup=False, highlight=False).print(table)
    print(f"The figures and {TABLE} are in {printable(str(args.out))}")
    return 0
