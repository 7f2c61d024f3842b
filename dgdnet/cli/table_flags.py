"""The flags that say how a table was written, for the commands that read one without a run file."""

import argparse
import re
from collections.abc import Collection

from dgdnet.cli.options import name_list
from dgdnet_data.run_file import settings_from
from dgdnet_data.tables.numerals import parse_number
from dgdnet_protocol.settings import Problem, TableOptions

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}


def _marks(text: str) -> list[float | str]:
    numbers = ((word, parse_number(word, ".")) for word in name_list(text))
    return [number if number is not None and abs(number) < 1e308 else word for word, number in numbers]


def _header(text: str) -> bool | int | str:
    return int(text) if text.isdecimal() else {"true": True, "false": False}.get(text.lower(), text)


def add_reading_flags(group: "argparse._ActionsContainer") -> None:
    add = group.add_argument
    add("--missing", type=_marks, action="extend", metavar="A,B", help="marks for no value, as in --missing=-200,n/a")
    add("--delimiter", type=lambda text: _DELIMITERS.get(text, text), metavar="SIGN", help=", ; | tab or space")
    add("--decimal", metavar="SIGN", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--header", type=_header, metavar="LINE", help="the header's line, or true or false")
    add("--sheet", metavar="NAME", help="a workbook's sheet")
    add("--ragged", choices=("error", "skip"), help="what to do with a row of another length")


def reading_keys(args: argparse.Namespace) -> list[str]:
    """The keys about the table that the command has flags for."""
    return [key for key in TableOptions.model_fields if hasattr(args, key)]


def given_problem(args: argparse.Namespace) -> Problem:
    keys = [*reading_keys(args), "kind", "positive"]
    given = {key: value for key in keys if (value := getattr(args, key, None)) is not None}
    if "positive" in given:
        given.setdefault("kind", "logistic")
    return settings_from({"problem": given}, "the flags").problem


def with_flags(message: str, command: str, keys: Collection[str]) -> str:
    """The readers name the run file's keys, and the command has no run file."""
    named = [key for key in keys if re.search(rf"(?<![-\"/])\b{key}\b(?!\")", message)]
    flags = ", ".join(f"--{key.replace('_', '-')}" for key in named)
    return f"{message.removesuffix('.')}. With {command}, keys are given as flags: {flags}." if named else message
