"""The LIBSVM format: on each line a label, then index:value for every value that is not zero."""

import re
from array import array
from collections.abc import Iterable
from itertools import chain, islice
from pathlib import Path

import numpy as np

from dgdnet_data.tables.csv_rows import Row, split_lines
from dgdnet_data.tables.header import TableLayout
from dgdnet_data.tables.limits import check_shape
from dgdnet_data.tables.numerals import Missing, is_number, number_texts, parse_number
from dgdnet_data.tables.table import RowBatch, Table, quoted
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions

_ROW = re.compile(r"\s*[^\s:;]+(?:\s+(?:\d+|qid):[^\s:;]+)+\s*")


def is_libsvm(top: str) -> bool:
    """Whether most of the first lines that hold more than a label are in this format."""
    lines = (line.partition("#")[0] for line in split_lines(top))
    telling = list(islice((line for line in lines if len(line.split(maxsplit=1)) > 1), 20))
    return 2 * sum(bool(_ROW.fullmatch(line)) and "," not in line for line in telling) > len(telling)


def _pairs(where: str, fields: list[str]) -> dict[int, float]:
    pairs: dict[int, float] = {}
    for field in fields:
        index, _, value = field.partition(":")
        if index == "qid":
            continue
        if not (index.isdecimal() and len(index) < 19 and "," not in value and is_number(value)):
            raise InputError(f"{where}: {quoted([field])} is not LIBSVM's index:value. Correct the line.")
        if int(index) in pairs:
            raise InputError(f"{where}: index {index} appears twice. Remove one.")
        pairs[int(index)] = parse_number(value, ".") or 0.0
    return pairs


def read_libsvm(path: Path, chunks: Iterable[str], options: TableOptions) -> Table:
    """The column "label", then one for each index, named by it."""
    lines: list[int] = []
    labels = []
    rows, indices, numbers = array("q"), array("q"), array("d")
    last = max((int(name) for name in options.named_columns if name.isdecimal() and len(name) < 19), default=0)
    for line, text in enumerate(chain.from_iterable(map(split_lines, chunks)), 1):
        if fields := text.partition("#")[0].split():
            if ":" in fields[0]:
                raise InputError(f"{path}, line {line}: the label is missing. Put it before the first index.")
            pairs = _pairs(f"{path}, line {line}", fields[1:])
            last = max(last, max(pairs, default=0))
            check_shape(path, len(lines) + 1, last)
            rows.extend([len(lines)] * len(pairs))
            indices.extend(pairs)
            numbers.extend(pairs.values())
            lines.append(line)
            labels.append(fields[0])
    missing = Missing(options.missing)
    first = 0 if 0 in indices or "0" in options.named_columns else 1
    values = np.zeros((len(lines), last - first + 2))
    values[:, 0] = [missing.value(label, ".") for label in labels]
    values[np.asarray(rows), np.asarray(indices) - first + 1] = numbers
    header = Row(1, ("label", *map(str, range(first, last + 1))))
    batch = RowBatch(lines, values, lambda column: number_texts(values[:, column]) if column else labels)
    return Table(path, TableLayout(len(header.cells), header), [batch], sparse=True)
