"""A run's outcome, for a program."""

import csv
import json
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dgdnet.prediction.model import model_in
from dgdnet.prediction.tables import TablePredictor
from dgdnet_coordinator.output.result import FORMAT
from dgdnet_coordinator.output.run_folder import RESULT, TRACE
from dgdnet_data.run_file import settings_from
from dgdnet_optim.arrays import Array
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.run_state import TraceRow


@dataclass(frozen=True, eq=False)
class Result:
    """How a run ended.

    `estimates` has each agent's x, `trace` each column of trace.csv, and `details` all of result.json.
    `solution` is None if no estimate was collected, and `standard_errors` where they would not be valid.
    """

    status: str
    message: str
    solution: Array | None
    names: list[str]
    method: str
    exact: bool
    step: float | None
    rounds: int
    setup_rounds: int
    objective: float | None
    disagreement: float | None
    warnings: list[str]
    estimates: dict[str, Array] = field(repr=False)
    trace: dict[str, Array] = field(repr=False)
    details: dict[str, Any] = field(repr=False)
    standard_errors: Array | None = None

    def predict(self, table: Any, *, offset: ArrayLike | None = None, missing: Sequence[float | str] = ()) -> Array:
        """For each row a value, a rate, the probability of the positive label, or one for each multinomial label.

        `table` is a path, a DataFrame or a mapping of columns, all read by name; or an array of the features in order.
        A row that lacks a value, or has one that `missing` lists, gets NaN.
        """
        reading = settings_from(
            {"problem": {"missing": [missing] if isinstance(missing, str | float | int) else list(missing)}}, "predict"
        ).problem
        predictor = TablePredictor(model_in(self.details), table, reading)
        predictions = predictor.predictions(offset)
        for remark in predictor.remarks(has_offset=offset is not None):
            warnings.warn(remark, stacklevel=2)
        return predictions


_COPIED = (
    "status", "message", "names", "method", "exact", "step", "rounds", "setup_rounds", "objective",
    "disagreement", "warnings",
)  # fmt: skip


def result_from(details: dict[str, Any], trace: Iterable[Sequence[Any]]) -> Result:
    agents = details["agents"].items()
    columns = np.array(list(trace), float).reshape(-1, len(TraceRow._fields)).T
    return Result(
        **{key: details[key] for key in _COPIED},
        solution=None if details["solution"] is None else np.array(details["solution"], float),
        estimates={agent: np.array(each["x"], float) for agent, each in agents if each["x"] is not None},
        trace=dict(zip(TraceRow._fields, columns, strict=True)),
        details=details,
        standard_errors=None if (errors := details.get("standard_errors")) is None else np.array(errors, float),
    )


def read_result(folder: str | Path) -> Result:
    """The result in a run folder."""
    folder = Path(folder)
    try:
        details = json.loads((folder / RESULT).read_bytes())
        if details["format"] > FORMAT:
            raise InputError(f"{folder} has format {details['format']}, of a later dgdnet; upgrade to read it")
        with (folder / TRACE).open(newline="", encoding="utf-8-sig") as file:
            rows = [[row[name] or None for name in TraceRow._fields] for row in csv.DictReader(file)]
        return result_from(details, rows)
    except FileNotFoundError as error:
        raise InputError(f"{error.filename} does not exist; give the --out folder of a run that has ended") from None
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{folder} is not an intact run folder ({type(error).__name__}: {error})") from None
