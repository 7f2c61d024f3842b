"""The coefficients and the cross-validated scores, as tables for a terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from dgdnet_coordinator.output.model_text import ratio_name
from dgdnet_protocol.text import printable

MOST_COEFFICIENTS, MOST_CANDIDATES = 40, 20
SMALLEST_P = 1e-16


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first column to the left, and the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join(["", row[0].ljust(first), *map(str.rjust, row[1:], widths)]).rstrip() for row in rows]


def coefficient_lines(result: Mapping[str, Any]) -> list[str]:
    names, solution = list(map(printable, result["names"])), result["solution"]
    shown = list(range(len(names)))
    if len(shown) > MOST_COEFFICIENTS:
        shown = [at for at in shown if solution[at] != 0][:MOST_COEFFICIENTS]
    if result["standard_errors"] is None:
        width = max((len(names[at]) for at in shown), default=0)
        lines = [f"  {names[at]:<{width}}  {solution[at]: .8g}" for at in shown]
    else:
        ratio = ratio_name(result)
        heading = ("", "estimate", "std. error", ratio, f"P>|{ratio}|", "[0.025", "0.975]")
        lines = _aligned([heading, *((names[at], *_inference_cells(result, at)) for at in shown)])
    if rest := len(names) - len(shown):
        zeros = sum(value == 0 for value in solution)
        lines.append(f"  and {rest:,} more{f', of which {zeros:,} are zero' if zeros else ''}; see result.json")
    return lines


def _inference_cells(result: Mapping[str, Any], at: int) -> list[str]:
    value, error, p, ends = (result[key][at] for key in ("solution", "standard_errors", "p_values", "intervals"))
    ratio = f"{value / error:.2f}" if abs(value) < 1e6 * error else f"{value / error:.1e}" if error else "-"
    p_text = "-" if p is None else f"<{SMALLEST_P:g}" if p < SMALLEST_P else f"{p:.3f}" if p >= 1e-3 else f"{p:.1e}"
    return [f"{value:.8g}", f"{error:.5g}", ratio, p_text, *(f"{end:.5g}" for end in ends)]


def curve_lines(result: Mapping[str, Any]) -> list[str]:
    """Of a long curve, the part around the choice."""
    validation = result["cross_validation"]
    curve = validation["curve"]
    keys = [key for key in ("l1", "l2") if any(point[key] for point in curve)] or ["l2"]
    chosen = next(at for at, point in enumerate(curve) if all(point[key] == result[key] for key in ("l1", "l2")))
    first = max(min(chosen - MOST_CANDIDATES // 2, len(curve) - MOST_CANDIDATES), 0)
    rows = [(*keys, validation["metric"], "std. error", "")]
    for at, point in list(enumerate(curve))[first : first + MOST_CANDIDATES]:
        scores = (
            ("no fit", "") if point["score"] is None else (f"{point['score']:.6g}", f"{point['standard_error']:.3g}")
        )
        rows.append((*(f"{point[key]:g}" for key in keys), *scores, "chosen" * (at == chosen)))
    rest = len(curve) - MOST_CANDIDATES
    return _aligned(rows) + [f"  and {rest:,} more; see result.json"] * (rest > 0)
