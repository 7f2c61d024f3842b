"""A comparison as files: a table for a spreadsheet, and a plot."""

import csv
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from dgdnet.comparison.trials import Trial
from dgdnet.spreadsheet import inert

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_DASHES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)))
# A diverging run leaves the plot at the top rather than squash the others.
_LEAST_ERROR, _MOST_ERROR = 1e-16, 1e2


def write_table(trials: Sequence[Trial], target: float, path: Path) -> None:
    rows = [_row(trial, target) for trial in trials]
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        csv.writer(file).writerows([rows[0], *(map(inert, row.values()) for row in rows)])


def _row(trial: Trial, target: float) -> dict[str, Any]:
    end, reached = trial.curve[-1] if trial.curve else None, trial.first_within(target)
    return trial.options | {
        "method_used": trial.method,
        "status": trial.status,
        "error": end and end.error,
        "rounds": end and end.rounds,
        "bytes": end and end.bytes,
        "busiest_bytes": trial.busiest_bytes,
        "seconds": trial.seconds,
        "rounds_to_target": reached and reached.rounds,
        "bytes_to_target": reached and reached.bytes,
        "message": trial.message,
    }


def draw(trials: Sequence[Trial], target: float, path: Path) -> None:
    drawn = [trial for trial in trials if trial.curve]
    columns = max(1, min(4, 120 // (max(len(trial.label) for trial in drawn) + 10)))
    figure = Figure(figsize=(10, 4 + 0.2 * math.ceil(len(drawn) / columns)), layout="constrained")
    by_rounds, by_bytes = figure.subplots(1, 2, sharey=True)
    for trial, (dashes, colour) in zip(drawn, itertools.product(_DASHES, _COLOURS), strict=False):
        rounds, sent, errors = zip(*trial.curve, strict=True)
        shown = [min(max(error, _LEAST_ERROR), 10 * _MOST_ERROR) for error in errors]
        for axes, spent in ((by_rounds, rounds), (by_bytes, sent)):
            spent_some = [max(each, 1) for each in spent]  # a lone agent sends nothing, and the axis is logarithmic
            axes.loglog(spent_some, shown, color=colour, linestyle=dashes, marker=".", markevery=[-1], linewidth=1.3)
    legend = figure.legend(
        by_rounds.lines, [trial.label for trial in drawn], loc="outside lower center", ncols=columns, frameon=False
    )
    for text in legend.get_texts():
        text.set(parse_math=False, fontsize="small")
    for axes in (by_rounds, by_bytes):
        axes.axhline(target, color="0.5", linewidth=0.8, linestyle=":")
        axes.grid(color="0.92")
    by_rounds.set(xlabel="rounds, set-up included", ylabel="relative error of the worst agent")
    by_rounds.set_ylim(top=min(by_rounds.get_ylim()[1], _MOST_ERROR))
    by_bytes.set(xlabel="sent by all agents")
    by_rounds.xaxis.set_major_formatter("{x:,.0f}")
    by_bytes.xaxis.set_major_formatter(EngFormatter(unit="B"))
    figure.savefig(path, dpi=100)
