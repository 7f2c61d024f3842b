"""`dgdnet predict`."""

import argparse
import csv
import io
import itertools
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from dgdnet.cli import table_flags
from dgdnet.prediction.model import FittedModel, model_in
from dgdnet.prediction.tables import TablePredictor
from dgdnet.results import read_result
from dgdnet.spreadsheet import inert
from dgdnet_data.tables.categories import spelling_of
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.table import RowBatch, quoted
from dgdnet_optim.arrays import Array
from dgdnet_protocol.coefficients import label_text
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.spelling import escaped
from dgdnet_protocol.storage import write_atomically

EXAMPLE = "dgdnet predict out new-patients.csv --out predictions.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the --out folder of a run that has ended")
    add(
        "table", type=Path, metavar="TABLE", help="rows with the model's features, in any order and among other columns"
    )
    add("--out", type=Path, metavar="CSV", help="default: standard output")
    add("--force", action="store_true", help="overwrite that file")
    table_flags.add_reading_flags(
        parser.add_argument_group("how the table was written, each detected unless it is given")
    )


def _added_names(model: FittedModel, taken: Sequence[str]) -> list[str]:
    """A table that has been through this command keeps its earlier predictions, under their name."""
    keys = set(map(column_key, taken))
    suffixes = itertools.chain([""], (f"_{number}" for number in itertools.count(2)))
    suffix = next(each for each in suffixes if f"prediction{each}" not in keys)
    labels = model.labels if model.kind == "multinomial" else []
    return [f"prediction{suffix}", *(f"probability{suffix}:{label_text(label)}" for label in labels)]


def _added_cells(model: FittedModel, predictions: Array) -> list[list[str]]:
    """By column. For several labels, the prediction is the likeliest."""
    numbers = [
        ["" if math.isnan(each) else repr(each) for each in column] for column in np.atleast_2d(predictions.T).tolist()
    ]
    if predictions.ndim == 1:
        return numbers
    likeliest = (label_text(model.labels[at]) for at in predictions.argmax(axis=1).tolist())
    return [[label if known else "" for label, known in zip(likeliest, numbers[0], strict=True)], *numbers]


def _own_cells(batch: RowBatch) -> Iterator[list[str]]:
    """By column, as written; but in a file with commas between the cells, numbers have decimal points."""
    for column, values in enumerate(batch.values.T.tolist()):
        cells = zip(batch.text(column), values, strict=True)
        yield [spelling_of(cell, value) if "," in cell else cell for cell, value in cells]


def _meaning(model: FittedModel) -> str:
    if model.kind == "logistic":
        return f"the probability of {quoted([label_text(model.labels[1])]) if model.labels else 'the positive label'}"
    return {"multinomial": "the likeliest label", "poisson": "the expected count"}.get(model.kind, "the fitted value")


def _as_csv(rows: Iterable[Sequence[str]], is_for_terminal: bool) -> str:
    text = io.StringIO()
    safe = (lambda cell: inert(escaped(cell))) if is_for_terminal else inert
    csv.writer(text, lineterminator="\n").writerows(map(safe, row) for row in rows)
    return text.getvalue()


def _check_out(out: Path, table: Path, force: bool) -> None:
    if out.exists() and table.exists() and out.samefile(table):
        raise InputError(f"--out {out} is the table itself; choose another name")
    if out.suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet", ".json", ".jsonl"):
        raise InputError(f"--out {out}: predictions are written as CSV; give a name that ends in .csv")
    if out.exists() and not force:
        raise InputError(f"{out} exists; choose another name with --out, or overwrite it with --force")


def main(args: argparse.Namespace) -> int:
    model, reading = model_in(read_result(args.folder).details), table_flags.given_problem(args)
    if args.out:
        _check_out(args.out, args.table, args.force)
    is_for_terminal, rows, gaps = args.out is None and sys.stdout.isatty(), 0, 0
    try:
        predictor = TablePredictor(model, args.table, reading)
        names = predictor.table.layout.names
        added = _added_names(model, names)
        parts = [_as_csv([[*names, *added]], is_for_terminal)]
        for batch, predictions in predictor.batches():
            cells = _added_cells(model, predictions)
            rows, gaps = rows + len(predictions), gaps + cells[0].count("")
            parts.append(_as_csv(zip(*_own_cells(batch), *cells, strict=True), is_for_terminal))
    except InputError as error:
        raise InputError(table_flags.with_flags(str(error), "predict", table_flags.reading_keys(args))) from None
    if args.out:
        args.out.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(args.out, "".join(parts).encode())
    else:
        sys.stdout.writelines(parts)
    without = ", and is empty where a value is missing" if gaps else ""
    said = [
        f"{added[0]} is {_meaning(model)}, in {rows - gaps:,} of {rows:,} rows{without}.",
        *(f"note: {each}" for each in predictor.remarks()),
    ]
    print(*map(escaped, said), sep="\n", file=sys.stderr)
    return 0
