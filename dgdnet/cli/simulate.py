"""`dgdnet simulate`."""

import argparse
import signal

from dgdnet.api import simulate_job
from dgdnet.arguments import make_job
from dgdnet.cli import options
from dgdnet.cli.console import ProgressLine, print_summary

EXAMPLE = "dgdnet simulate run.toml --out out"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_run_file(parser)
    options.add_run_folder(parser)
    options.add_objective(parser)


def main(args: argparse.Namespace) -> int:
    job = make_job(args.run_file, **options.objective_override(args))
    received = []

    def interrupt(number: int, _frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    signal.signal(signal.SIGTERM, interrupt)
    with ProgressLine() as progress:
        result = simulate_job(job, args.out, args.force, progress.show)
    return print_summary(result.details, args.out, received[0] if received else None)
