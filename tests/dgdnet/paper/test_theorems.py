"""Yuan, Ling and Yin claim by claim, along trajectories of the simulator on seeded graphs and problems.

Weights, gradients and minimizers are worked out here from the data. The constants come from `theory`.
"""

from functools import cache

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import minimize

import dgdnet
from dgdnet.paper.basis_pursuit import BasisPursuitExperiment
from dgdnet_optim import theory
from tests.dgdnet.paper.problems import (
    least_squares,
    metropolis,
    objectives_of,
    random_graph,
    shards,
    sparse_signal,
    trajectory,
)

AGENTS, ROUNDS = 8, 120
ROUNDING = 1e-10


def minimum(value, gradient, start):
    return minimize(value, start, jac=gradient, method="BFGS", options={"gtol": 1e-9})


class Run:
    """DGD with a share of the step that Theorem 1 allows, or if `capped`, that Theorems 2 and 3 allow too."""

    def __init__(self, kind, seed, share, capped=False, uneven=False, collinear=False):
        self.A, self.b = shards(AGENTS, 12, seed, noise=2.0)
        if collinear:
            self.A[..., 2] = self.A[..., 0] - self.A[..., 1]
        self.fs, graph = objectives_of(kind, self.A, self.b), random_graph(AGENTS, seed)
        self.W = metropolis(graph)
        eigenvalues = np.linalg.eigvalsh(self.W)
        self.beta = max(abs(eigenvalues[0]), abs(eigenvalues[-2]))
        self.L = norm(self.A, 2, axis=(1, 2)) ** 2 * (0.25 if kind == "logistic" else 1)
        self.curvatures = np.linalg.eigvalsh(np.einsum("nij,nik->jk", self.A, self.A) / AGENTS)
        cap = 1 / (self.L.mean() + self.curvatures[int(collinear)]) if capped else np.inf
        self.step = share * min(theory.step_bound(eigenvalues[0], self.L.max()), cap)

        start = 5 * np.random.default_rng(seed).normal(size=(AGENTS, 3)) * uneven
        self.x = trajectory(self.fs, graph, ROUNDS, step=self.step, start=start)
        self.mean = self.x.mean(axis=1)
        self.h = np.array([self.gradients(x) for x in self.x])
        floor = sum(minimum(f.value, f.gradient, np.zeros(3)).fun for f in self.fs)
        spread = np.vdot(start, start - self.W @ start)
        self.D = theory.gradient_bound(self.L.max(), self.total(start) - floor, spread, self.step)
        self.deviation = theory.deviation_bound(self.step, self.D, self.beta)

    def total(self, x):
        return sum(f.value(own) for f, own in zip(self.fs, np.broadcast_to(x, (AGENTS, 3)), strict=True))

    def gradients(self, x):
        return np.array([f.gradient(own) for f, own in zip(self.fs, np.broadcast_to(x, (AGENTS, 3)), strict=True)])

    def lyapunov(self, x):
        return np.vdot(x, x - self.W @ x) / 2 + self.step * self.total(x)


run_of = cache(Run)
seeds = pytest.mark.parametrize("seed", range(3))
kinds = pytest.mark.parametrize("kind", ["least-squares", "logistic", "huber"])


@kinds
@seeds
def test_the_iteration_takes_the_gradient_before_mixing(kind, seed):
    run = run_of(kind, seed, 1.0)
    np.testing.assert_allclose(run.x[1:], run.W @ run.x[:-1] - run.step * run.h[:-1], atol=1e-12)


def three_agents(share, tau, lipschitz):
    W = [[1 - 2 * tau, tau, tau], [tau, tau, 1 - 2 * tau], [tau, 1 - 2 * tau, tau]]
    fs = [dgdnet.LeastSquares([[lipschitz**0.5]], [lipschitz**0.5])] * 3
    return fs, {"weights": W, "start": [1, 0, 2], "step": share * 3 * tau / lipschitz}


@pytest.mark.parametrize(("tau", "lipschitz"), [(0.25, 1.0), (0.1, 7.0), (0.3, 0.5)])
class TestThreeAgents:
    def test_below_the_critical_step_they_converge(self, tau, lipschitz):
        fs, options = three_agents(0.95, tau, lipschitz)
        result = dgdnet.simulate(fs, method="dgd", **options)
        assert result.status == "converged"
        assert result.details["step_bound"] == pytest.approx(3 * tau / lipschitz)
        np.testing.assert_allclose(list(result.estimates.values()), 1, atol=1e-7)

    def test_at_it_they_alternate_and_never_count_as_converged(self, tau, lipschitz):
        fs, options = three_agents(1.0, tau, lipschitz)
        x = trajectory(fs, None, 101, **options)[..., 0]
        np.testing.assert_allclose(x, [[1, 0, 2], [1, 2, 0]] * 51, atol=1e-12)
        result = dgdnet.simulate(fs, method="dgd", max_rounds=1000, **options)
        assert result.status == "max-rounds" and "swing" in result.message

    @pytest.mark.parametrize("share", [1.01, 1.5])
    def test_above_it_they_diverge(self, tau, lipschitz, share):
        fs, options = three_agents(share, tau, lipschitz)
        result = dgdnet.simulate(fs, method="dgd", **options)
        assert result.status == "diverged"
        assert "above the proven bound" in result.warnings[0]


@kinds
@seeds
@pytest.mark.parametrize("uneven", [False, True])
def test_theorem_1_the_lyapunov_function_never_rises_and_gradients_stay_bounded(kind, seed, uneven):
    run = run_of(kind, seed, 1.0, uneven=True) if uneven else run_of(kind, seed, 1.0)
    assert np.diff([run.lyapunov(x) for x in run.x]).max() <= ROUNDING
    assert norm(run.h, axis=(1, 2)).max() <= run.D
    assert uneven or norm(run.h[0]) > run.D / 10, "a bound far above every gradient would show nothing"


@seeds
def test_lazy_weights_make_one_over_the_lipschitz_constant_a_safe_step(seed):
    run = run_of("least-squares", seed, 1.0)
    options = {"method": "dgd", "weights": "lazy-metropolis", "step": 1 / run.L.max()}
    result = dgdnet.simulate(run.fs, random_graph(AGENTS, seed), **options)
    assert result.status == "converged" and result.details["step_bound"] > 1 / run.L.max()


@kinds
@seeds
def test_lemma_1_agents_stay_near_their_mean(kind, seed):
    run = run_of(kind, seed, 1.0)
    assert run.deviation / 50 < norm(run.x - run.mean[:, None], axis=2).max() <= run.deviation


@kinds
@seeds
def test_lemma_1_an_uneven_start_wears_off_at_the_rate_beta(kind, seed):
    run = run_of(kind, seed, 1.0, uneven=True)
    bounds = run.beta ** np.arange(ROUNDS + 1) * norm(run.x[0]) + run.deviation
    assert (norm(run.x - run.mean[:, None], axis=2).max(axis=1) <= bounds).all()


@kinds
@seeds
def test_lemma_2_their_gradients_stay_near_those_at_the_mean(kind, seed):
    run = run_of(kind, seed, 1.0)
    gaps = run.h - np.array([run.gradients(mean) for mean in run.mean])
    assert (norm(gaps, axis=2) <= run.deviation * run.L).all()
    assert (norm(gaps.mean(axis=1), axis=1) <= run.deviation * run.L.max()).all()


@kinds
@seeds
@pytest.mark.parametrize("share", [1.0, 0.002])
def test_theorem_2_the_objective_falls_as_one_over_k_down_to_a_floor(kind, seed, share):
    run = run_of(kind, seed, share, capped=True)
    best = minimum(run.total, lambda x: run.gradients(x).sum(axis=0), np.zeros(3))
    settled = minimum(
        lambda x: run.lyapunov(x.reshape(-1, 3)) / run.step,
        lambda x: ((x := x.reshape(-1, 3)) - run.W @ x + run.step * run.gradients(x)).ravel() / run.step,
        np.tile(best.x, AGENTS),
    ).x.reshape(-1, 3)
    C = (norm(settled) + norm(settled - best.x)) / AGENTS**0.5
    r = np.array([run.total(mean) - best.fun for mean in run.mean]) / AGENTS
    floor = 2**0.5 * C * run.L.max() * run.deviation

    assert norm(run.mean - best.x, axis=1).max() <= C
    assert (r[1:] <= r[:-1] - run.step * (r[:-1] ** 2 / 2 - floor**2 / 4) / C**2 + ROUNDING).all()
    k = np.arange(ROUNDS + 1)
    assert (r <= np.maximum(1 / (1 / r[0] + run.step * k / (4 * C**2)), floor) + ROUNDING).all()
    assert share == 1.0 or r[0] > floor, "the small step is there to put the floor below the start"


def linear_rate(seed, share, collinear):
    """A run, its errors against the nearest solution, and c_1 and c_2. Collinear columns make solutions many."""
    run = run_of("least-squares", seed, share, capped=True, collinear=collinear)
    if collinear:
        curvature = theory.restricted_strongly_convex(run.curvatures[1], run.L.mean(), run.step * run.L.mean())
    else:
        curvature = theory.strongly_convex(run.curvatures[0], run.L.mean())
    assert run.step <= curvature.c_1 + ROUNDING
    flat = np.array([1, -1, -1]) / 3**0.5 * collinear
    return run, least_squares(run.A, run.b) + np.outer(run.mean @ flat, flat), curvature


convexities = pytest.mark.parametrize("collinear", [False, True], ids=["strong", "restricted"])


@seeds
@convexities
def test_lemma_3_the_gradient_points_away_from_the_solutions(seed, collinear):
    run, nearest, (c_1, c_2) = linear_rate(seed, 1.0, collinear)
    e, g = run.mean - nearest, np.array([run.gradients(mean).mean(axis=0) for mean in run.mean])
    assert (np.vecdot(e, g) >= c_1 * np.vecdot(g, g) + c_2 * np.vecdot(e, e) - ROUNDING).all()


@seeds
@convexities
@pytest.mark.parametrize("share", [1.0, 0.002])
def test_theorem_3_the_mean_closes_in_linearly(seed, share, collinear):
    run, nearest, (_, c_2) = linear_rate(seed, share, collinear)
    e, step = norm(run.mean - nearest, axis=1), run.step
    delta = c_2 / (2 * (1 - step * c_2))
    c_3 = (1 - step * c_2 + step * delta - step**2 * delta * c_2) ** 0.5
    c_4 = (step**3 * (step + 1 / delta)) ** 0.5 * run.L.max() * run.D / (1 - run.beta)
    radius = theory.mean_radius(step, c_2, run.L.max(), run.deviation)

    assert theory.rate(step, c_2) == pytest.approx(c_3, rel=1e-14)
    assert radius == pytest.approx(c_4 / (1 - c_3**2) ** 0.5)
    assert (e[1:] ** 2 <= c_3**2 * e[:-1] ** 2 + c_4**2).all()
    assert (e <= c_3 ** np.arange(ROUNDS + 1) * e[0] + radius).all()


@seeds
@convexities
@pytest.mark.parametrize("share", [1.0, 0.002])
def test_corollary_1_so_does_every_agent(seed, share, collinear):
    run, nearest, (_, c_2) = linear_rate(seed, share, collinear)
    radius = theory.agent_radius(run.step, c_2, run.L.max(), run.deviation)
    bounds = theory.rate(run.step, c_2) ** np.arange(ROUNDS + 1) * norm(nearest[0]) + radius
    assert (norm(run.x - nearest[:, None], axis=2).max(axis=1) <= bounds).all()


@seeds
def test_theorem_4_basis_pursuit_closes_in_on_the_dual_solutions_and_y_follows(seed):
    """The paper's D needs each f_i bounded below, which these are not, and it does not give the modulus ν.

    Its proof uses both only along the trajectory, so there they are measured.
    """
    A, signal = sparse_signal(6, 12, 2, seed)
    gamma, b, graph, rounds = 2.0, A @ signal, random_graph(12, seed), 600
    problem, eigenvalues = BasisPursuitExperiment(A, b, gamma), np.linalg.eigvalsh(metropolis(graph))
    L, beta = gamma * norm(A, axis=0) ** 2, max(abs(eigenvalues[0]), abs(eigenvalues[-2]))
    step = 0.9 * min(theory.step_bound(eigenvalues[0], L.max()), 0.5 / L.mean())
    x = trajectory(problem.objectives, graph, rounds, step=step)

    def primal(scores):
        return gamma * np.sign(scores) * np.maximum(np.abs(scores) - 1, 0)

    mean, y = x.mean(axis=1), primal(np.vecdot(x, A.T))
    nearest = np.array([problem.nearest_dual(each) for each in mean])
    best = primal(nearest @ A)
    np.testing.assert_allclose(best @ A.T - b, 0, atol=1e-8)  # the dual's gradient: these are solutions

    e, g = mean - nearest, (primal(mean @ A) @ A.T - b) / 12
    modulus = (np.vecdot(e, g) / np.vecdot(e, e)).min()
    assert modulus > 0
    _, c_2 = theory.restricted_strongly_convex(modulus, L.mean(), 0.5)
    deviation = theory.deviation_bound(step, norm(y[..., None] * A.T - b / 12, axis=(1, 2)).max(), beta)
    bounds = theory.rate(step, c_2) ** np.arange(rounds + 1) * norm(nearest[0])
    distances = norm(x - nearest[:, None], axis=2)
    assert norm(x - mean[:, None], axis=2).max() <= deviation
    assert (distances.max(axis=1) <= bounds + theory.agent_radius(step, c_2, L.max(), deviation)).all()
    assert (norm(y - best, axis=1) <= 12 * gamma * (norm(A, axis=0) * distances).max(axis=1)).all()


def test_with_noise_the_plateau_is_proportional_to_the_step():
    A, b = shards(100, 3, noise=0.1)
    fs, options = objectives_of("least-squares", A, b), {"method": "dgd", "topology": "random"}
    bound = dgdnet.simulate(fs, max_rounds=1, **options).details["step_bound"]
    steps = bound * np.array([0.05, 0.1, 0.2])
    results = [dgdnet.simulate(fs, step=step, **options) for step in steps]
    assert {result.status for result in results} == {"converged"}
    errors = [norm(result.solution - least_squares(A, b)) for result in results]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(1, abs=0.1)


def test_without_noise_there_is_no_plateau():
    A, b = shards(100, 3, noise=0.0)
    result = dgdnet.simulate(
        objectives_of("least-squares", A, b), method="dgd", topology="random", max_rounds=500, tolerance=0
    )
    assert norm(np.array(list(result.estimates.values())) - least_squares(A, b), axis=1).max() < 1e-13
