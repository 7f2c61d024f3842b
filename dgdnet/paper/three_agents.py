"""The example of Section 2.1, which shows that the step bound cannot be raised."""

import numpy as np

from dgdnet.paper.experiment import Claim, Curve, Figure, Findings, Panel, Trajectory, simulate_dgd, step_bound
from dgdnet_optim.objectives.builtin import LeastSquares

TAU = 0.25
WEIGHTS = [[1 - 2 * TAU, TAU, TAU], [TAU, TAU, 1 - 2 * TAU], [TAU, 1 - 2 * TAU, TAU]]
OBJECTIVES = [LeastSquares([[1.0]], [1.0])] * 3
START = [[1.0], [0.0], [2.0]]
DRAWN_ROUNDS = 12


def run(step: float) -> Trajectory:
    return simulate_dgd(OBJECTIVES, np.ravel, weights=WEIGHTS, start=START, step=step, max_rounds=1000)


def findings() -> Findings:
    critical = step_bound(OBJECTIVES, weights=WEIGHTS)
    runs = {share: run(share * critical) for share in (0.9, 1.0, 1.1)}
    below, at, above = runs.values()
    left = np.abs(below.measured[-1] - 1).max()
    off = max(np.abs(at.measured[::2] - [1, 0, 2]).max(), np.abs(at.measured[1::2] - [1, 2, 0]).max())
    claims = [
        Claim(
            "Example",
            f"below the critical step, {critical:g}, all agents reach 1",
            f"{below.result['status']} in {below.result['rounds']} rounds, within {left:.0e}",
            below.result["status"] == "converged" and left < 1e-7,
        ),
        Claim(
            "Example",
            "at it they alternate between (1, 0, 2) and (1, 2, 0)",
            f"for all {at.result['rounds']:,} rounds, to within {off:.1g}",
            off < 1e-9,
        ),
        Claim(
            "Example",
            "above it they diverge",
            f"{above.result['status']} at round {above.result['rounds']}",
            above.result["status"] == "diverged",
        ),
    ]
    drawn = slice(DRAWN_ROUNDS + 1)
    panels = [
        Panel(
            f"α = {share:g} × the critical step",
            "estimate",
            [Curve(f"agent {i + 1}", each.rounds[drawn], each.measured[drawn, i]) for i in range(3)],
            logarithmic=False,
        )
        for share, each in runs.items()
    ]
    return Findings([Figure("three-agents", "Three agents, from (1, 0, 2)", panels)], claims)
