"""For a process that an engine looks after: a sign of health, and an end that a restart does not undo."""

import argparse
import logging
from collections.abc import Callable
from pathlib import Path

from dgdnet.cli.options import add_flag
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.messages import FINAL_EXIT_CODES
from dgdnet_protocol.storage import make_folder, write_atomically


def add_supervision(parser: argparse.ArgumentParser) -> None:
    add_flag(parser, "--health-file", "a file to touch every second", type=Path, metavar="FILE")
    add_flag(
        parser,
        "--exit-file",
        "keep the exit code here once the run has ended, and from then on exit with it at once",
        type=Path,
        metavar="FILE",
    )


def once(run: Callable[[], int], exit_file: Path | None) -> int:
    """Docker restarts after any exit code but 0, which would start an ended run's processes waiting anew."""
    if exit_file is None:
        return run()
    if exit_file.exists():
        kept = exit_file.read_text(errors="replace").strip()
        if kept not in map(str, FINAL_EXIT_CODES):
            raise InputError(f"--exit-file {exit_file} holds no exit code; name a file that is not in use")
        logging.getLogger("dgdnet").info("it has ended with exit code %s; remove %s to start anew", kept, exit_file)
        return int(kept)
    make_folder(exit_file.parent)
    code = None
    try:
        code = run()
    except InputError:
        code = 2
        raise
    finally:
        if code in FINAL_EXIT_CODES:
            write_atomically(exit_file, f"{code}\n".encode())
    return code
