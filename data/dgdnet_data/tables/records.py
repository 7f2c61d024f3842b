"""Rows that name their own columns: JSON Lines, and the mappings that a program hands over."""

import json
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

import numpy as np

from dgdnet_data.tables.block import Block, no_rows
from dgdnet_data.tables.csv_rows import Row, is_comment, split_lines
from dgdnet_data.tables.header import TableLayout
from dgdnet_data.tables.limits import check_shape
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import WORD, Missing, detect_decimal, id_text, is_ambiguous
from dgdnet_data.tables.table import RowBatch, Table
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions

Record: TypeAlias = Mapping[str, object]

MAX_UNNAMED_KEYS = 1000

# What stands before the object is an MQTT topic or noise. A delimiter there would make the object a table's cell.
_OBJECT = re.compile(r"\t*+[^{,;|\t\"]*(\{.*\})[\s,]*")
_key = lru_cache(maxsize=4096)(column_key)


def parse_json_line(line: str) -> Record | None:
    if not (match := _OBJECT.fullmatch(line)):
        return None
    try:
        record: Record = json.loads(match[1])
    except (ValueError, RecursionError):
        return None
    return record


def is_json_lines(lines: Sequence[str]) -> bool:
    """Whether the last of these lines, or most of the last ones, hold JSON objects."""
    found = [parse_json_line(line) is not None for line in lines[-50:] if line.strip() and not is_comment(line)]
    return bool(found) and (found[-1] or 2 * sum(found) > len(found))


def begins_json_lines(top: Sequence[str]) -> bool:
    """Whether a file's first lines are JSON Lines: from the start, or mostly bare objects after a banner."""
    filled = [line.lstrip() for line in top if line.strip()]
    are_bare = 2 * sum(line.startswith("{") for line in filled) > len(filled)
    return bool(filled) and ("{" in filled[0] or are_bare) and is_json_lines(top)


class RecordReader:
    """Makes blocks of records. A value is a number, text that may hold one, or None; anything else counts as text."""

    def __init__(self, path: Path, options: TableOptions) -> None:
        self._path, self._decimal, self._missing = path, options.decimal, Missing(options.missing)

    def read_lines(self, lines: Sequence[str], needed: Collection[str]) -> Block:
        filled = {number: line for number, line in enumerate(lines, 1) if line.strip() and not is_comment(line)}
        return self.read_numbered(list(filled), list(map(parse_json_line, filled.values())), needed)

    def read_numbered(self, numbers: Sequence[int], records: Sequence[Record | None], needed: Collection[str]) -> Block:
        """`numbers` are those of the lines on which the records begin."""
        block = self.read(records, needed)
        return replace(block, batch=replace(block.batch, lines=[numbers[place - 1] for place in block.batch.lines]))

    def read(self, records: Sequence[Record | None], needed: Collection[str]) -> Block:
        """None stands for a bad line. Keys that are `needed` are taken however many others there are."""
        names: dict[str, str] = {}
        needed_keys, spellings = set(map(_key, needed)), set(needed)
        rows: list[dict[str, object]] = []
        lines = []
        for line, record in enumerate(records, 1):
            if record is None:
                continue
            row: dict[str, object] = {}
            for name, value in record.items():
                key = _key(name)
                if key not in names and (len(names) < MAX_UNNAMED_KEYS or key in needed_keys):
                    names[key] = name.strip().encode(errors="replace").decode()  # JSON can hold half a character
                # Of "t" and "T" in one record, the one that is spelled as in the run file counts.
                if key not in row or name in spellings:
                    row[key] = value
            rows.append(row)
            lines.append(line)
        if not rows:
            return no_rows(bad_lines=len(records))
        keys = list(names)
        check_shape(self._path, len(rows), len(keys))
        values = np.array([[self._number(row.get(key)) for key in keys] for row in rows], float)
        batch = RowBatch(lines, values, lambda column: [_text(row.get(keys[column])) for row in rows])
        table = Table(self._path, TableLayout(len(keys), Row(1, tuple(names.values()))))
        return Block(table, batch, len(records) - len(rows), len(records) - lines[-1], from_records=True)

    def _number(self, value: object) -> float:
        if isinstance(value, float):
            return WORD if math.isinf(value) else value
        if value is None:
            return math.nan
        if isinstance(value, int):
            return float(value) if value.bit_length() < 1000 else WORD
        if not isinstance(value, str):
            return WORD
        cell = value.strip()
        if self._decimal or "," not in cell:
            return self._missing.value(cell, self._decimal or ".")
        return WORD if is_ambiguous(cell) else self._missing.value(cell, detect_decimal([cell]) or ".")


def read_json_lines(path: Path, chunks: Iterable[str], options: TableOptions) -> Table:
    """A whole file, with a column for each key that any line has."""
    lines = [line for chunk in chunks for line in split_lines(chunk)]
    block = RecordReader(path, options).read_lines(lines, options.named_columns)
    assert block.table is not None
    notes = [f"Lines skipped as they hold no JSON object: {block.bad_lines:,}."] if block.bad_lines else []
    return Table(path, block.table.layout, [block.batch], notes, block.bad_lines)


def begins_json_array(top: str) -> bool:
    return re.match(r"\s*\[\s*\{", top) is not None


def read_json_array(path: Path, chunks: Iterable[str], options: TableOptions) -> Table:
    """One array of objects, as pandas writes with orient="records"."""
    try:
        records = json.loads("".join(chunks))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} begins as a JSON array, but is none ({error}). Export it again.") from None
    return read_json_lines(path, map(json.dumps, records), options)


def _text(value: object) -> str:
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    return id_text(str(int(value) if isinstance(value, bool) else value)) if isinstance(value, int | float) else ""
