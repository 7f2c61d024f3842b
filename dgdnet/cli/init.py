"""`dgdnet init`."""

import argparse
import shlex
from pathlib import Path

from dgdnet.template import template_text
from dgdnet_protocol.errors import InputError

EXAMPLE = "dgdnet init readings.csv --target CO"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help="the table")
    parser.add_argument("--target", metavar="COLUMN", help="the column to predict; by default a guess")
    parser.add_argument("--out", type=Path, default=Path("run.toml"), metavar="RUN.toml", help="default: run.toml")
    parser.add_argument("--force", action="store_true", help="overwrite that file")


def main(args: argparse.Namespace) -> int:
    if args.out.exists() and not args.force:
        raise InputError(f"{args.out} exists; choose another name with --out, or overwrite it with --force")
    text = template_text(args.data, args.out, args.target)
    args.out.parent.mkdir(parents=True, exist_ok=True)
    args.out.write_text(text, encoding="utf-8")
    print(f"Wrote {args.out}. Check its target and features, then: dgdnet run {shlex.quote(str(args.out))} --out out")
    return 0
