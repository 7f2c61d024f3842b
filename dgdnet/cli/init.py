"""`dgdnet init`."""

import argparse
import csv
import re
import shlex
from pathlib import Path

from dgdnet.cli.text import fact_lines
from dgdnet.template import Template, make_template
from dgdnet.template.text import left_out_lines, reading_lines
from dgdnet_data.run_file import settings_from
from dgdnet_data.tables.numerals import parse_number
from dgdnet_data.tables.table import quoted
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.ids import listed
from dgdnet_protocol.limits import MAX_AGENTS
from dgdnet_protocol.settings import TableOptions
from dgdnet_protocol.spelling import escaped

EXAMPLE = "dgdnet init readings.csv --target CO\ndgdnet init 'site-{agent}.csv'\ndgdnet init north.csv south.csv"
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}
_MOST_NOTES = 8


def _names(text: str) -> list[str]:
    return next(csv.reader([text.replace("\n", " ")], skipinitialspace=True))


def _marks(text: str) -> list[float | str]:
    numbers = ((word, parse_number(word, ".")) for word in _names(text))
    return [number if number is not None and abs(number) < 1e308 else word for word, number in numbers]


def _header(text: str) -> bool | int | str:
    return int(text) if text.isdecimal() else {"true": True, "false": False}.get(text.lower(), text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="a table; or one for each site, listed or as 'site-{agent}.csv'")
    add("--out", type=Path, default=Path("run.toml"), metavar="RUN.toml", help="default: run.toml")
    add("--force", action="store_true", help="overwrite that file")
    add = parser.add_argument_group("keys of [problem], each guessed unless it is given").add_argument
    add("--target", metavar="COLUMN", help="the column to predict")
    add("--features", type=_names, action="extend", metavar="A,B", help="the columns to predict it from")
    add("--split-by", metavar="COLUMN", help="a column that names each row's site; by default none")
    add("--missing", type=_marks, action="extend", metavar="A,B", help="marks for no value, as in --missing=-200,n/a")
    add("--delimiter", type=lambda text: _DELIMITERS.get(text, text), metavar="SIGN", help=", ; | tab or space")
    add("--decimal", metavar="SIGN", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--header", type=_header, metavar="LINE", help="the header's line, or true or false")
    add("--sheet", metavar="NAME", help="a workbook's sheet")
    add("--ragged", choices=("error", "skip"), help="what to do with a row of another length")


def _given_options(args: argparse.Namespace) -> TableOptions:
    given = {key: value for key in TableOptions.model_fields if (value := getattr(args, key)) is not None}
    return settings_from({"problem": given}, "the flags").problem


def _with_flags(message: str) -> str:
    """The readers name the run file's keys, and there is no run file yet."""
    keys = [key for key in TableOptions.model_fields if re.search(rf"(?<![-\"/])\b{key}\b(?!\")", message)]
    flags = ", ".join(f"--{key.replace('_', '-')}" for key in keys)
    return f"{message.removesuffix('.')}. With init, keys are given as flags: {flags}." if keys else message


def _facts(template: Template) -> list[tuple[str, str]]:
    roles, agents, schemas = template.roles, template.agents, template.schemas
    facts = [("target", f"{quoted([roles.target.name])} ({roles.target_reason})")] if roles.target else []
    facts += [("kind", roles.kind), ("features", quoted([column.name for column in roles.features]) or "none")]
    facts += [("left out", line) for line in left_out_lines(roles)]
    facts += [("read with", line) for line in reading_lines(template.options)]
    used, skipped = sum(each.rows_used for each in schemas), sum(each.rows_skipped for each in schemas)
    facts.append(("rows", f"{used:,} usable, {skipped:,} skipped"))
    who = f"{agents}, who share the rows" if isinstance(agents, int) else f"{len(agents):,}: {listed(agents)}"
    notes = list(dict.fromkeys(note for each in schemas for note in each.notes))
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"A run lists {len(notes) - _MOST_NOTES:,} more notes."]
    return [*facts, ("agents", who), *(("note", n) for n in notes), *(("warning", w) for w in template.warnings)]


def main(args: argparse.Namespace) -> int:
    if args.out.exists() and not args.force:
        raise InputError(f"{args.out} exists; choose another name with --out, or overwrite it with --force")
    given = _given_options(args)
    try:
        template = make_template(args.data, args.out, given)
    except InputError as error:
        raise InputError(_with_flags(str(error))) from None
    args.out.parent.mkdir(parents=True, exist_ok=True)
    args.out.write_text(template.text, encoding="utf-8")
    print(*(line for fact in _facts(template) for line in fact_lines(*fact)), "", sep="\n")
    command = f"dgdnet {'run' if len(template.schemas) <= MAX_AGENTS else 'simulate'} {shlex.quote(str(args.out))}"
    print(escaped(f"Wrote {args.out}. Check its target and features, then: {command} --out out"))
    return 0
