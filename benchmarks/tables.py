"""Loading a CSV file of a million rows and 20 columns: CPU time against pandas, and peak memory.

Each load runs in a fresh process, the sides alternate, and medians are quoted. Needs pandas, and Linux for
the memory figure.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from dgdnet_optim.tables.dataset import read_dataset
from dgdnet_optim.tables.options import TableOptions

COLUMNS = 20
NUMBER_FORMATS = {"six decimals": "%.6f", "full precision": "%.17g"}


def _write_table(path: Path, rows: int, number_format: str) -> None:
    """Formatting is slower than either reader, so one stretch of rows is repeated."""
    stretch = np.random.default_rng(0).normal(size=(min(rows, 50_000), COLUMNS))
    line = ",".join([number_format] * COLUMNS) + "\n"
    text = "".join(line % tuple(row) for row in stretch.tolist())
    with path.open("w") as file:
        file.write(",".join(f"c{column}" for column in range(COLUMNS)) + "\n")
        file.writelines([text] * (rows // len(stretch)))


def _status_bytes(field: str) -> int:
    return 1024 * int(Path("/proc/self/status").read_text().partition(f"{field}:")[2].split()[0])


def _load_here(side: str, path: Path) -> dict[str, float]:
    if side == "pandas":
        import pandas
    before_bytes, start_s = _status_bytes("VmRSS"), time.process_time()
    if side == "pandas":
        rows = len(pandas.read_csv(path))
    else:
        rows = len(read_dataset(path, TableOptions(target="c0"), target="number").features)
    cpu_s = time.process_time() - start_s
    return {"cpu_s": cpu_s, "memory": (_status_bytes("VmHWM") - before_bytes) / (rows * COLUMNS * 8)}


def _load(side: str, path: Path) -> dict[str, float]:
    command = [sys.executable, __file__, side, str(path)]
    figures: dict[str, float] = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    return figures


def measure(rows: int = 1_000_000, repeats: int = 3) -> dict[str, dict[str, float]]:
    """For each number format: both sides' CPU seconds, their ratio, and our peak memory over the array's."""
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, number_format in NUMBER_FORMATS.items():
            _write_table(path, rows, number_format)
            runs = [(_load("dgdnet", path), _load("pandas", path)) for _ in range(repeats)]
            results[name] = {
                "dgdnet_s": statistics.median(ours["cpu_s"] for ours, _ in runs),
                "pandas_s": statistics.median(theirs["cpu_s"] for _, theirs in runs),
                "time_ratio": statistics.median(ours["cpu_s"] / theirs["cpu_s"] for ours, theirs in runs),
                "memory_ratio": statistics.median(ours["memory"] for ours, _ in runs),
            }
    return results


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(json.dumps(_load_here(sys.argv[1], Path(sys.argv[2]))))
    else:
        for name, result in measure().items():
            print(
                f"{name}: {result['time_ratio']:.2f} times pandas' CPU time "
                f"({result['dgdnet_s']:.2f} s against {result['pandas_s']:.2f} s), "
                f"{result['memory_ratio']:.2f} times the array's memory"
            )
