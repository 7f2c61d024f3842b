"""Loading a CSV file of a million rows and 20 columns against pandas, each load in a fresh process."""

import json
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.figures import REPEATS, Figure, in_fresh_process, installed, memory_bytes, shown
from dgdnet_data.tables.collector import read_dataset
from dgdnet_protocol.settings import TableOptions

ROWS, COLUMNS = 1_000_000, 20
NUMBER_FORMATS = {"six decimals": "%.6f", "full precision": "%.17g"}


def _write_table(path: Path, number_format: str) -> None:
    """Formatting is slower than either reader, so one stretch of rows is repeated."""
    stretch = np.random.default_rng(0).normal(size=(50_000, COLUMNS))
    line = ",".join([number_format] * COLUMNS) + "\n"
    text = "".join(line % tuple(row) for row in stretch.tolist())
    with path.open("w") as file:
        file.write(",".join(f"c{column}" for column in range(COLUMNS)) + "\n")
        file.writelines([text] * (ROWS // len(stretch)))


def _load(side: str, path: Path) -> dict[str, float]:
    load = partial(read_dataset, options=TableOptions(target="c0"), target="number")
    if side == "pandas":
        from pandas import read_csv as load
    before_bytes, began, began_cpu = memory_bytes("VmRSS"), time.perf_counter(), time.process_time()
    load(path)
    return {
        "time": time.perf_counter() - began,
        "CPU time": time.process_time() - began_cpu,
        "bytes": memory_bytes("VmHWM") - before_bytes,
    }


def figures() -> Iterator[Figure]:
    sides = ["dgdnet", "pandas"] if installed("pandas") else ["dgdnet"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, number_format in NUMBER_FORMATS.items():
            _write_table(path, number_format)
            turns = [
                {side: in_fresh_process("benchmarks.tables", side, path) for side in sides} for _ in range(REPEATS)
            ]
            for clock, at_most in (("time", 1.5), ("CPU time", None)):
                seconds = {side: statistics.median(turn[side][clock] for turn in turns) for side in sides}
                ratio = seconds["dgdnet"] / seconds["pandas"] if "pandas" in sides else None
                details = " against ".join(f"{shown(each)} s" for each in seconds.values())
                yield Figure(f"{name}: {clock}", ratio, "× pandas", details, at_most=at_most)
            peak_bytes = statistics.median(turn["dgdnet"]["bytes"] for turn in turns)
            yield Figure(f"{name}: peak memory", peak_bytes / (8 * ROWS * COLUMNS), "× the array", at_most=3)


if __name__ == "__main__":
    print(json.dumps(_load(sys.argv[1], Path(sys.argv[2]))))
