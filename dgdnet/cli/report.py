"""`dgdnet report`."""

import argparse
import json
from pathlib import Path

import numpy as np

from dgdnet.results import read_result
from dgdnet_coordinator.output.page import render
from dgdnet_coordinator.output.page.view import view_of_result
from dgdnet_coordinator.output.run_folder import NETWORK, REPORT
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.storage import write_atomically

EXAMPLE = "dgdnet report out"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the --out folder of a run that has ended")


def main(args: argparse.Namespace) -> int:
    folder: Path = args.folder
    result = read_result(folder)
    trace = np.column_stack(list(result.trace.values())).tolist()
    try:
        page = render(view_of_result(result.details, json.loads((folder / NETWORK).read_bytes()), trace))
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{folder} is not an intact run folder ({type(error).__name__}: {error})") from None
    write_atomically(folder / REPORT, page)
    print(folder / REPORT)
    return 0
