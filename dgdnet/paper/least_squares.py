"""Figures 1 and 2: 100 agents, each with three measurements of three unknowns."""

import numpy as np

from dgdnet.paper.experiment import (
    AGENTS,
    NETWORK,
    SEED,
    Claim,
    Curve,
    Figure,
    Findings,
    Panel,
    Trajectory,
    listing,
    simulate_dgd,
    slope,
    step_bound,
)
from dgdnet_optim import theory
from dgdnet_optim.objectives.builtin import LeastSquares

# The plateau is proportional to the step for small steps, and grows more slowly near the bound.
SHARES = (0.4, 0.2, 0.1, 0.05, 0.025)
# Each panel's title, its noise, and the rounds times the share by which the error has stopped falling.
CASES = (("Without noise, as in the paper", 0.0, 300), ("With noise of 0.1", 0.1, 150))
# The step that diverged in the paper, over the bound on its draw.
PAPERS_EXCESS = 0.12 / 0.1038
BISECTIONS = 9
MEASURED_EVERY_ROUNDS = 10


class LeastSquaresExperiment:
    """The paper's draw, with noise of this standard deviation added to b."""

    def __init__(self, noise: float) -> None:
        random = np.random.default_rng(SEED)
        signal, A = random.normal(size=3), random.normal(size=(AGENTS, 3, 3))
        b = A @ signal + noise * random.normal(size=(AGENTS, 3))
        self.objectives = [LeastSquares(*each) for each in zip(A, b, strict=True)]
        rows = A.reshape(-1, 3)
        self.optimum = np.linalg.lstsq(rows, b.ravel())[0]
        modulus = float(np.linalg.eigvalsh(rows.T @ rows)[0]) / AGENTS
        c_1, _ = theory.strongly_convex(modulus, float(np.mean([each.lipschitz for each in self.objectives])))
        self.bound = min(step_bound(self.objectives, **NETWORK), c_1)

    def run(self, share: float, rounds: int) -> Trajectory:
        """The error of the mean, with a step of this share of the bound."""
        return simulate_dgd(
            self.objectives,
            lambda estimates: np.linalg.norm(estimates.mean(axis=0) - self.optimum),
            MEASURED_EVERY_ROUNDS,
            step=share * self.bound,
            max_rounds=rounds,
            tolerance=0,
            **NETWORK,
        )

    def curve(self, share: float, run: Trajectory) -> Curve:
        return Curve(f"α = {share * self.bound:.2g} ({share:.3g} × bound)", run.rounds, run.measured)

    def threshold(self) -> float:
        """The share of the bound from which on DGD diverges."""
        stable, unstable = 1.0, 3.0
        for _ in range(BISECTIONS):
            share = (stable + unstable) / 2
            errors = self.run(share, 1000).measured
            grows = errors[-1] > max(errors[len(errors) // 2], 1e-12)
            stable, unstable = (stable, share) if grows else (share, unstable)
        return unstable


def figure_1() -> Findings:
    panels, floors = [], []
    for title, noise, settled in CASES:
        problem = LeastSquaresExperiment(noise)
        runs = {share: problem.run(share, round(settled / share)) for share in SHARES}
        panels.append(Panel(title, "|mean − x*|", [problem.curve(*each) for each in runs.items()]))
        floors.append([float(run.measured[-1]) for run in runs.values()])
    exact, noisy = floors
    arrivals = [int(curve.x[np.argmax(curve.y < 1e-6)]) for curve in panels[0].curves]
    steepness = slope(SHARES, noisy)
    claims = [
        Claim(
            "Figure 1",
            "the error falls linearly, and more slowly with a smaller α",
            f"1e-6 after {', '.join(map(str, arrivals))} rounds",
            arrivals[0] > 0 and arrivals == sorted(arrivals),
        ),
        Claim(
            "Figure 1",
            "it levels off at O(α), on the paper's noiseless data",
            f"no plateau: every step reaches {max(exact):.0e} or less" if max(exact) < 1e-10 else listing(exact),
            max(exact) >= 1e-10,
        ),
        Claim(
            "Figure 1",
            "it levels off at O(α), on noisy data",
            f"{listing(noisy)}: a log-log slope of {steepness:.2f}",
            abs(steepness - 1) <= 0.1,
        ),
    ]
    return Findings([Figure("figure-1", "Figure 1. Least squares with five fixed steps", panels)], claims)


def figure_2() -> Findings:
    problem = LeastSquaresExperiment(0.0)
    threshold = problem.threshold()
    runs = {share: problem.run(share, 400) for share in (1.0, PAPERS_EXCESS, 0.98 * threshold, 1.02 * threshold)}
    at, beyond = runs[1.0], runs[PAPERS_EXCESS]
    claims = [
        Claim(
            "Figure 2",
            "DGD converges at the bound (0.1038 on the paper's draw)",
            f"the bound is {problem.bound:.4f}, and the error falls to {at.measured[-1]:.0e}",
            at.measured[-1] < 1e-10,
        ),
        Claim(
            "Figure 2",
            f"it diverges at {PAPERS_EXCESS:.2f} times the bound (0.12)",
            f"it diverges from {threshold:.2f} times the bound, {threshold * problem.bound:.4f}",
            beyond.result["status"] == "diverged",
        ),
    ]
    panel = Panel("Without noise", "|mean − x*|", [problem.curve(*each) for each in runs.items()])
    return Findings([Figure("figure-2", "Figure 2. The step bound, and where divergence begins", [panel])], claims)
