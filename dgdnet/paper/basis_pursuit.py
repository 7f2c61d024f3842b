"""Figures 3 and 4: basis pursuit, with one column of a 50 × 100 dictionary at each of 100 agents."""

import numpy as np
from scipy.optimize import minimize, nnls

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
from dgdnet_optim.arrays import Array, dots
from dgdnet_optim.objectives.builtin import BasisPursuit
from dgdnet_optim.objectives.losses import BasisPursuitLoss

MEASUREMENTS, NON_ZEROS = 50, 10
# For each share of the step bound, the rounds that it takes to settle.
DENSE_ROUNDS = {0.9: 18_000, 0.7: 22_000, 0.55: 27_000, 0.4: 36_000}
SPARSE_ROUNDS = {0.9: 42_000, 0.7: 52_000}
MEASURED_EVERY_ROUNDS = 250


class BasisPursuitExperiment:
    """Minimize |y|₁ + |y|²/(2γ) such that Ay = b, solved centrally to measure the agents against."""

    def __init__(self, A: Array, b: Array, gamma: float) -> None:
        self.A, self.b, self.loss = A, b, BasisPursuitLoss(gamma)
        self.objectives = [BasisPursuit(column[:, None], b, gamma) for column in A.T]
        self._dual = self._solve_dual()
        self.primal = self.loss.derivative(self._dual @ A, b)
        self.primal[np.abs(self.primal) < 1e-9] = 0.0

    def _solve_dual(self) -> Array:
        A, b, loss = self.A, self.b, self.loss

        def dual(x: Array) -> tuple[float, Array]:
            return loss.value(x @ A, b).sum() - b @ x, A @ loss.derivative(x @ A, b) - b

        x: Array = minimize(dual, np.zeros(len(b)), jac=True, method="BFGS", options={"gtol": 1e-10}).x
        for _ in range(3):  # once the columns in use are known the dual is quadratic, and Newton is exact
            x = x - np.linalg.lstsq((A * loss.curvature(x @ A, b)) @ A.T, dual(x)[1])[0]
        return x

    def nearest_dual(self, x: Array) -> Array:
        """The projection onto the dual solutions: all x whose y is y*. They are many if y* is sparse."""
        used = self.primal != 0
        _, singular, axes = np.linalg.svd(self.A[:, used].T)
        free = axes[np.count_nonzero(singular > 1e-10) :].T
        x = np.asarray(self._dual + free @ (free.T @ (x - self._dual)))
        if not free.size:
            return x
        # The shortest move that keeps every other score within ±1, by Lawson and Hanson's reduction to NNLS.
        limits = np.hstack([self.A[:, ~used], -self.A[:, ~used]])
        system, last = np.vstack([-free.T @ limits, x @ limits - 1]), np.eye(free.shape[1] + 1)[-1]
        residual: Array = system @ nnls(system, last)[0] - last
        return np.asarray(x - free @ residual[:-1] / residual[-1])

    def agents_primal(self, estimates: Array) -> Array:
        """y, each entry from its own agent's x."""
        return self.loss.derivative(dots(estimates, self.A.T), self.b)

    def errors(self, estimates: Array) -> Array:
        """The distance of the mean from the dual solutions, and that of y from y*."""
        mean = estimates.mean(axis=0)
        offsets = mean - self.nearest_dual(mean), self.agents_primal(estimates) - self.primal
        return np.array([np.linalg.norm(each) for each in offsets])

    def runs(self, rounds: dict[float, int]) -> dict[float, Trajectory]:
        bound = step_bound(self.objectives, **NETWORK)
        return {
            share: simulate_dgd(
                self.objectives,
                self.errors,
                MEASURED_EVERY_ROUNDS,
                step=share * bound,
                max_rounds=count,
                tolerance=0,
                **NETWORK,
            )
            for share, count in rounds.items()
        }


def draw() -> tuple[Array, Array, Array]:
    """The dictionary, a dense signal as in the paper, and a sparse one."""
    random = np.random.default_rng(SEED)
    A, dense, sparse = (
        random.normal(size=(MEASUREMENTS, AGENTS)),
        random.normal(size=AGENTS),
        np.zeros(AGENTS),
    )
    sparse[random.choice(AGENTS, NON_ZEROS, replace=False)] = random.normal(size=NON_ZEROS)
    return A, dense, sparse


def findings() -> Findings:
    A, dense_signal, sparse_signal = draw()
    dense, sparse = BasisPursuitExperiment(A, A @ dense_signal, 1.0), BasisPursuitExperiment(A, A @ sparse_signal, 10.0)
    cases = {
        "A dense signal, as in the paper (γ = 1)": dense.runs(DENSE_ROUNDS),
        f"A {NON_ZEROS}-sparse signal (γ = 10)": sparse.runs(SPARSE_ROUNDS),
    }
    dense_runs, sparse_runs = cases.values()
    (dense_x, dense_y), (sparse_x, sparse_y) = (
        np.array([run.measured[-1] for run in runs.values()]).T.tolist() for runs in cases.values()
    )
    missed = np.linalg.norm(dense.primal - dense_signal) / np.linalg.norm(dense_signal)
    recovered = np.abs(sparse_runs[max(sparse_runs)].result["solution"] - sparse_signal).max()
    claims = [
        _proportional("dense", list(dense_runs), dense_x),
        _proportional("sparse", list(sparse_runs), sparse_x),
        _alike("dense", dense_y),
        _alike("sparse", sparse_y),
        Claim(
            "Section 4.2",
            "the dense signal is recovered",
            f"y* itself is {missed:.0%} off it",
            bool(missed < 1e-6),
        ),
        Claim(
            "Section 3",
            "a sparse signal is recovered",
            f"to {recovered:.0e} in every entry",
            recovered < 1e-6,
        ),
    ]

    def panels(column: int, y_label: str) -> list[Panel]:
        return [
            Panel(title, y_label, [_curve(share, run, column) for share, run in runs.items()])
            for title, runs in cases.items()
        ]

    figures = [
        Figure(
            "figure-3",
            "Figure 3. Basis pursuit: the mean of the dual variables",
            panels(0, "distance to the dual solutions"),
        ),
        Figure("figure-4", "Figure 4. Basis pursuit: the primal variable", panels(1, "|y − y*|")),
    ]
    return Findings(figures, claims)


def _curve(share: float, run: Trajectory, column: int) -> Curve:
    return Curve(f"α = {run.result['step']:.2g} ({share:g} × bound)", run.rounds, run.measured[:, column])


def _proportional(signal: str, shares: list[float], errors: list[float]) -> Claim:
    steepness = slope(shares, errors)
    return Claim(
        "Figure 3",
        f"the dual error levels off in proportion to α ({signal} signal)",
        f"{listing(errors)}: a log-log slope of {steepness:.2f}",
        abs(steepness - 1) <= 0.1,
    )


def _alike(signal: str, errors: list[float]) -> Claim:
    vanishing = max(errors) < 1e-6
    return Claim(
        "Figure 4",
        f"y reaches the same accuracy whatever α ({signal} signal)",
        f"{listing(errors)}{', and still falling' if vanishing else ''}",
        vanishing or max(errors) < 1.2 * min(errors),
    )
