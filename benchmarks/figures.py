"""What a benchmark reports, and how it takes turns between the sides of a comparison."""

import json
import statistics
import subprocess
import sys
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

REPEATS = 3
TIMEOUT_S = 300


class Figure(NamedTuple):
    """One row of a table. A value of None means that a peer is not installed."""

    work: str
    value: float | None
    unit: str
    details: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def target(self) -> str:
        if self.at_least is not None:
            return f"≥ {self.at_least:,g}"
        return "" if self.at_most is None else f"≤ {self.at_most:,g}"

    @property
    def verdict(self) -> str:
        if self.value is None:
            return "skipped"
        if self.at_least is not None:
            return "met" if self.value >= self.at_least else "missed"
        return "" if self.at_most is None else "met" if self.value <= self.at_most else "missed"


def shown(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def installed(*modules: str) -> bool:
    return all(find_spec(module) for module in modules)


def medians(sides: Mapping[str, Callable[[], float]], repeats: int = REPEATS) -> dict[str, float]:
    """Each side's median. The sides alternate, so that a slow spell of the machine falls on all of them."""
    turns = [{name: measure() for name, measure in sides.items()} for _ in range(repeats)]
    return {name: statistics.median(turn[name] for turn in turns) for name in sides}


def compared(work: str, rates: Mapping[str, float], peer: str, at_least: float) -> Figure:
    """dgdnet's rounds a second over the peer's."""
    if peer not in rates:
        return Figure(work, None, f"× {peer}", "not installed", at_least)
    details = f"{shown(rates['dgdnet'])} against {shown(rates[peer])} rounds a second"
    return Figure(work, rates["dgdnet"] / rates[peer], f"× {peer}", details, at_least)


def in_fresh_process(module: str, *arguments: object) -> Any:
    """What a module prints as JSON when it is run as a program."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, timeout=TIMEOUT_S).stdout)


def memory_bytes(field: str, process: int | str = "self") -> int:
    """A field of Linux's process status: VmRSS for now, or VmHWM for the peak."""
    return 1024 * int(Path(f"/proc/{process}/status").read_text().partition(f"{field}:")[2].split()[0])
