"""Problems on which a small step is no small error, or an iteration crawls. Each stands for its kind."""

import re
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from scipy import special
from sklearn import linear_model

import dgdnet
from tests.optim import awkward, central, exact
from tests.optim.central import assert_solves, run_file, sharded, table, with_ones
from tests.paths import ROOT

WAYS = {"auto": {}, "admm": {"method": "admm"}, "paced admm": {"method": "admm", "period": 0.1}}
every_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
both_admms = pytest.mark.parametrize("way", [*WAYS.values()][1:], ids=[*WAYS][1:])


def assert_each_coefficient(result, optimum, within=1e-6):
    assert (result.status, result.details["checked"]) == ("converged", True), result.message
    assert central.warnings_of_the_fit(result) == []
    np.testing.assert_allclose(result.solution, optimum, rtol=within)


def assert_honest(result, *keys):
    """It has not converged, says how far off it is, and names what helps."""
    assert (result.status, result.details["checked"]) == ("max-rounds", True), result.message
    assert all(key in result.message for key in ("off the optimum by", '"newton"', *keys)), result.message


def with_a_huge_cell(cell):
    random = np.random.default_rng(0)
    X = random.normal(size=(400, 3))
    y = 1.0 * (random.random(400) < special.expit(X @ [1, -1, 0.5]))
    X[0, 0], y[0] = cell, 1
    # That row is so far on its right side that it has no part in the optimum.
    return X, y, central.logistic(X[1:], y[1:], 1.0)


@every_way
@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
def test_a_missing_value_code_does_not_hold_its_coefficient_at_zero(tmp_path, way, tolerance):
    X, y, optimum = with_a_huge_cell(99999999)
    result = dgdnet.simulate(run_file(tmp_path, X, y, kind="logistic", l2=1.0), tolerance=tolerance, **way)
    assert_each_coefficient(result, optimum, 100 * tolerance)


@pytest.mark.parametrize("cell", [1e12, 9.97e36, 1e99])
def test_newton_gets_past_a_cell_of_any_size_and_admm_says_that_it_has_not(tmp_path, cell):
    X, y, optimum = with_a_huge_cell(cell)
    path = run_file(tmp_path, X, y, kind="logistic", l2=1.0)
    assert_each_coefficient(dgdnet.simulate(path), optimum, 1e-9)
    assert_honest(dgdnet.simulate(path, method="admm", max_rounds=300), "problem.missing")


@pytest.mark.parametrize("penalty", [{}, {"l2": 1.0}, {"l1": 1.0}, {"lower": -0.3}], ids=str)
@pytest.mark.parametrize("cell", [99999999, 1e14, 1e20, 9.97e36])
@pytest.mark.parametrize("kind", awkward.KINDS)
def test_a_whole_row_of_missing_value_codes_is_solved_or_named(tmp_path, kind, cell, penalty):
    for seed in range(3):
        random = np.random.default_rng(seed)
        X = random.normal(size=(61, 3))
        y = X @ [1, -1, 0.5] + random.logistic(size=61)
        X[7, : 2 + seed % 2] = cell
        options = penalty | {"quantile": 0.497} if kind == "quantile" else penalty
        if kind == "quantile" and "l2" in penalty:
            options = {"quantile": 0.903}
        case = awkward.Case(kind, X, 1.0 * (y > 0) if kind == "logistic" else y, options, nx.cycle_graph(3), [])
        result = case.simulate(tmp_path)
        if result.status == "converged" or cell < 1e9:
            assert (result.status, central.warnings_of_the_fit(result)) == ("converged", [])
            assert case.error(result.solution, case.optimum(result.solution)) <= 1e-6
        else:
            assert result.status == "max-rounds" and "problem.missing" in result.message


@every_way
@pytest.mark.parametrize("start", [30.0, 100.0, 1e4])
def test_a_far_start_does_not_hide_that_classes_are_separable(tmp_path, way, start):
    X, y = table("iris")
    path = run_file(tmp_path, np.c_[X, np.isin(np.arange(150), range(50, 55))], 1 * (y == 1), kind="logistic")
    result = dgdnet.simulate(path, start=[0.0, 0.0, 0.0, 0.0, start, 0.0], agents=3, **way)
    assert result.status == "diverged" and "separable" in result.message


@pytest.mark.parametrize("penalty", [{"lower": 0.0}, {"l1": 10.0}], ids=str)
def test_a_residual_of_exactly_delta_at_the_optimum(penalty):
    shards = sharded(dgdnet.Huber, np.ones((4, 1)), np.array([-2.0, -2, -1, -2]), 2)
    assert_each_coefficient(dgdnet.simulate(shards, **penalty), [0.0])


def test_an_own_prox_does_not_excuse_a_failed_check():
    def with_prox(A, b):
        built_in = dgdnet.LeastSquares(A, b)

        def prox(v, step):
            return np.linalg.solve(np.eye(len(v)) + step * A.T @ A, v + step * b @ A)

        return SimpleNamespace(dim=built_in.dim, value=built_in.value, gradient=built_in.gradient, prox=prox)

    X, y = central.small_regression()
    result = dgdnet.simulate(sharded(with_prox, with_ones(X), y + 1e6, 4), tolerance=1e-6)
    assert_each_coefficient(result, central.least_squares(X, y + 1e6), 1e-4)
    result = dgdnet.simulate(sharded(with_prox, with_ones(X), y + 1e12, 4), max_rounds=300)
    assert result.status == "max-rounds" or np.allclose(result.solution, central.least_squares(X, y + 1e12), atol=1e-2)


def test_one_huge_column_of_an_average_hides_no_other():
    points = np.random.default_rng(0).normal(size=(6, 5, 2)) + np.array([1.7e12, 1.0])
    assert_each_coefficient(dgdnet.simulate(list(map(dgdnet.Average, points)), method="admm"), points.mean(axis=(0, 1)))


@pytest.mark.parametrize("cell", [1e8, 1e20])
def test_a_huge_cell_in_an_own_objective(cell):
    X, y, _ = with_a_huge_cell(cell)

    def own(A, b):
        signed = A * (2 * b - 1)[:, None]
        return SimpleNamespace(
            dim=4,
            value=lambda x: np.logaddexp(0, -signed @ x).sum(),
            gradient=lambda x: -special.expit(-signed @ x) @ signed,
        )

    result = dgdnet.simulate(sharded(own, with_ones(X), y, 4), l2=1.0)
    assert_each_coefficient(result, central.logistic(with_ones(X[1:]), y[1:], 1.0, intercept=False))


@every_way
@pytest.mark.parametrize("offset", [1.7e9, 1.7e12])
def test_an_offset_in_the_target_hides_no_slope(tmp_path, way, offset):
    X, y = table("diabetes")
    optimum = central.least_squares(X, y) + offset * np.eye(11)[-1]
    assert_each_coefficient(dgdnet.simulate(run_file(tmp_path, X, y + offset), **way), optimum)


def test_an_offset_behind_a_column_of_ones_hides_no_slope():
    X, y = table("diabetes")
    shards = sharded(dgdnet.LeastSquares, with_ones(X), y + 1.7e12, 4)
    assert_each_coefficient(dgdnet.simulate(shards), central.least_squares(X, y) + 1.7e12 * np.eye(11)[-1], 1e-11)
    assert_honest(dgdnet.simulate(shards, method="admm", max_rounds=300))


@every_way
@pytest.mark.parametrize("days", [100, 3650])
@pytest.mark.parametrize(
    "problem", [{}, {"kind": "huber", "delta": 100.0}, {"kind": "logistic"}, {"kind": "logistic", "l2": 1.0}], ids=str
)
def test_two_times_a_few_seconds_apart_are_neither_collinear_nor_separable(tmp_path, way, days, problem):
    random = np.random.default_rng(0)
    start, duration = 1.7e9 + (np.sort(random.random(400)) * days * 86400).round(), random.integers(1, 10, 400)
    X, y, kind = (
        np.c_[start, start + duration],
        duration + random.normal(size=400),
        problem.get("kind", "least-squares"),
    )
    y = 1.0 * (y > 5) if kind == "logistic" else y
    result = dgdnet.simulate(run_file(tmp_path, X, y, **problem), nx.cycle_graph(4), **way)
    l2 = problem.get("l2", 0.0) * np.array([1, 1, 0])
    assert_each_coefficient(result, exact.smooth(kind, with_ones(X), y, result.solution, l2, delta=100.0), 1e-5)


@every_way
def test_zeros_and_bounds_are_exact_on_every_agent(tmp_path, way):
    X, y = table("diabetes")
    result = dgdnet.simulate(run_file(tmp_path, X, y, l1=3000.0, lower=-1.0), **way)
    penalties = {"l1": np.append(np.full(10, 3000.0), 0), "lower": np.append(np.full(10, -1.0), -np.inf)}
    optimum = exact.smooth("least-squares", with_ones(X), y, result.solution, **penalties)
    assert_each_coefficient(result, optimum)
    held = np.isin(optimum, [0, -1])
    assert {0, -1} <= set(optimum) and all((x[held] == optimum[held]).all() for x in result.estimates.values())


@every_way
def test_513_correlated_coordinates_take_as_few_rounds_as_512(way):
    random = np.random.default_rng(0)
    X = random.normal(size=(1200, 10)) @ random.normal(size=(10, 512)) / 3 + 0.03 * random.normal(size=(1200, 512))
    A, y = with_ones(X), X @ random.normal(size=512) + random.normal(size=1200)
    result = dgdnet.simulate(sharded(dgdnet.LeastSquares, A, y, 4), **way)
    assert_solves(result, np.linalg.lstsq(A, y)[0])
    assert result.rounds < 200


def house_prices():
    random = np.random.default_rng(0)
    X = np.c_[random.uniform(40, 250, 400), random.integers(1, 7, 400), random.integers(1900, 2020, 400)]
    return X, X @ [3000, 10000, 500] - 9e5 + random.normal(size=400) * 5e4


def sites_of_any_scale():
    random = np.random.default_rng(1)
    X = random.normal(size=(100, 3)) * np.repeat(np.geomspace(1, 1e6, 4), 25)[:, None]
    return X, (X * np.repeat(random.normal(size=(4, 3)), 25, 0)).sum(axis=1) + random.normal(size=100)


@pytest.mark.parametrize("data", [house_prices, sites_of_any_scale])
def test_huber_with_a_delta_far_below_the_residuals(tmp_path, data):
    X, y = data()
    result = dgdnet.simulate(run_file(tmp_path, X, y, kind="huber"), agents=4)
    assert_each_coefficient(result, exact.smooth("huber", with_ones(X), y, result.solution), 1e-9)
    assert result.rounds <= 60


@both_admms
@pytest.mark.parametrize("data", [house_prices, sites_of_any_scale])
def test_admm_on_such_a_huber_loss_names_delta_and_does_not_diverge(tmp_path, data, way):
    result = dgdnet.simulate(run_file(tmp_path, *data(), kind="huber"), agents=4, max_rounds=300, **way)
    assert_honest(result, "problem.delta")


def test_a_wide_lasso_with_a_small_l1(tmp_path):
    random = np.random.default_rng(1)
    X = random.normal(size=(20, 40)) * random.uniform(0.1, 100, 40) + random.uniform(0, 100, 40)
    y = X[:, :5] @ random.normal(size=5) + random.normal(size=20)
    l1 = 1e-5 * np.abs((X - X.mean(axis=0)).T @ y).max()
    lars, path = linear_model.LassoLars(l1 / 20, eps=1e-16).fit(X, y), run_file(tmp_path, X, y, l1=l1)
    assert_each_coefficient(dgdnet.simulate(path), np.append(lars.coef_, lars.intercept_))
    assert_honest(dgdnet.simulate(path, method="admm", max_rounds=200), "problem.l1")


@pytest.mark.parametrize("penalty", [{"l1": 0.1}, {"l2": 1e-9}, {"lower": -5.0, "upper": 5.0}], ids=str)
def test_separable_classes_have_an_optimum_under_any_penalty(tmp_path, penalty):
    X, y = central.small_regression(rows=24, dim=8)
    y = 1.0 * (X[:, 0] > X[:, 1])
    result = dgdnet.simulate(run_file(tmp_path, X, y, kind="logistic", **penalty))
    at_intercept = {"l1": 0, "l2": 0, "lower": -np.inf, "upper": np.inf}
    terms = {key: np.append(np.full(8, value), at_intercept[key]) for key, value in penalty.items()}
    assert_each_coefficient(result, exact.smooth("logistic", with_ones(X), y, result.solution, **terms))


def test_a_column_that_only_saturated_rows_have_is_held_by_the_ridge():
    A = np.array([[1.0, 0], [1, 0], [1, 0], [-1, 0], [300, 1]])
    y = np.array([1.0, 1, 0, 0, 1])
    result = dgdnet.simulate(sharded(dgdnet.Logistic, A, y, 2), l2=1e-6)
    assert_solves(result, exact.smooth("logistic", A, y, result.solution, l2=1e-6), within=1e-12)


@pytest.mark.parametrize("penalty", [{"l2": 1.0}, {"l1": 1.0}], ids=str)
def test_logistic_regression_on_a_directed_graph(tmp_path, penalty):
    X, y = table("breast_cancer")
    graph = nx.compose(central.one_way_ring(50), nx.gnp_random_graph(50, 0.06, seed=0, directed=True))
    result = dgdnet.simulate(run_file(tmp_path, X[:, :10], y, kind="logistic", **penalty), graph)
    terms = {key: np.append(np.ones(10), 0) for key in penalty}
    assert_each_coefficient(result, exact.smooth("logistic", with_ones(X[:, :10]), y, result.solution, **terms))


def pursuit(scale):
    random = np.random.default_rng(0)
    A, y = random.normal(size=(20, 64)), np.append(random.normal(size=4) * scale, np.zeros(60))
    return [dgdnet.BasisPursuit(part, A @ y) for part in np.hsplit(A, 8)], y


@pytest.mark.parametrize("scale", [1.0, 1e-3, 1e-6, 0.0])
def test_basis_pursuit_with_a_small_b(scale):
    shards, y = pursuit(scale)
    assert_each_coefficient(dgdnet.simulate(shards), y)


def test_where_gamma_is_far_too_large_the_message_names_it():
    assert_honest(dgdnet.simulate(pursuit(1e-3)[0], method="admm", max_rounds=200), "problem.gamma")
    result = dgdnet.simulate(pursuit(1e-10)[0])
    assert result.status == "max-rounds" and "lower problem.gamma" in result.message


class Softmax:
    """With a free intercept for each class, so that their sum is a flat direction."""

    dim = 15

    def __init__(self, X, y):
        self.A, self.labels = with_ones(X), np.eye(3)[y.astype(int)]

    def value(self, x):
        scores = self.A @ x.reshape(5, 3)
        return special.logsumexp(scores, axis=1).sum() - (scores * self.labels).sum() + x[:12] @ x[:12] / 16

    def gradient(self, x):
        chances = special.softmax(self.A @ x.reshape(5, 3), axis=1)
        return (self.A.T @ (chances - self.labels)).ravel() + np.append(x[:12], np.zeros(3)) / 8


@every_way
def test_a_flat_direction_of_an_own_objective_is_no_divergence(way):
    X, y = table("iris")
    result = dgdnet.simulate([Softmax(X[i::8], y[i::8]) for i in range(8)], **way)
    model = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-13).fit(X, y)
    assert (result.status, result.details["checked"]) == ("converged", True)
    np.testing.assert_allclose(result.solution[:12], model.coef_.T.ravel(), rtol=1e-6)
    np.testing.assert_allclose(np.diff(result.solution[12:]), np.diff(model.intercept_), rtol=1e-6)


def pinball(A, b):
    built_in = dgdnet.Quantile(A, b, 0.9)
    return SimpleNamespace(dim=built_in.dim, value=built_in.value, gradient=built_in.gradient)


@pytest.mark.parametrize(
    "options",
    [{}, {"tolerance": 1e-5}, {"method": "admm", "max_rounds": 20}, {"method": "nids", "max_rounds": 200}],
    ids=str,
)
def test_an_own_objective_with_kinks_is_solved_or_they_are_named(options):
    X, y = table("diabetes")
    A = with_ones(X[:, 2:4])
    result = dgdnet.simulate(sharded(pinball, A, y, 4), **options)
    if result.status == "converged":
        assert_solves(result, central.quantile(A, y, 0.9), within=100 * options.get("tolerance", 1e-8))
    else:
        assert result.status == "max-rounds" and all(word in result.message for word in ("kinks", "prox", "Quantile"))


def test_a_hinge_with_a_prox_names_its_kinks():
    def hinge(row):
        return SimpleNamespace(
            dim=5,
            value=lambda x: max(0, 1 - row @ x),
            gradient=lambda x: -row * (row @ x < 1),
            prox=lambda v, step: v + row * np.clip((1 - row @ v) / (row @ row), 0, step),
        )

    X, y = table("iris")
    result = dgdnet.simulate(list(map(hinge, (with_ones(X) * (2 * y - 3)[:, None])[50::3])), l2=1.0, max_rounds=100)
    assert result.status == "max-rounds" and "kinks" in result.message and "method.step" in result.message


@pytest.mark.parametrize(
    "options", [{"standardize": True}, {"standardize": True, "tolerance": 1e-3}, {"max_rounds": 50}], ids=str
)
def test_dgd_says_how_far_it_landed(tmp_path, options):
    path = ROOT / "examples" / "cluster" / "north.csv"
    rows = np.genfromtxt(path, delimiter=",", names=True)
    X, y = np.column_stack([rows[name] for name in ("flow_m3h", "pressure_pa", "water_c")]), rows["power_kw"]
    result = dgdnet.simulate(run_file(tmp_path, X, y), method="dgd", agents=4, **options)
    distance = central.error(result, central.least_squares(X, y))
    assert result.details["distance"] == pytest.approx(distance) and distance > 0.1
    assert float(re.search(r"off the optimum by (\d+)%", result.message)[1]) == round(100 * distance)
    assert "near" not in result.message


def test_without_a_tolerance_nothing_is_checked_and_the_message_says_so():
    result = dgdnet.simulate(central.small_shards()[0], method="dgd", tolerance=0, max_rounds=50)
    assert (result.status, result.setup_rounds, result.details["distance"]) == ("completed", 0, None)
    assert "from the optimum is unknown" in result.message
