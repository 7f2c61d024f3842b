"""The notes and warnings that end a command's output."""

from collections.abc import Iterable

from dgdnet_protocol.text import printable


def print_remarks(notes: Iterable[str], warnings: Iterable[str]) -> None:
    lines = [*(f"note: {note}" for note in notes), *(f"warning: {warning}" for warning in warnings)]
    if lines:
        print("", *map(printable, dict.fromkeys(lines)), sep="\n")
