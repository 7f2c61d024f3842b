"""A list for l1 or l2, against scikit-learn on the same folds."""

import numpy as np
import pytest
from sklearn import linear_model, metrics

import dgdnet
from tests.faults.world import COORDINATOR, NetworkFaults, World
from tests.models.tables import clinic, design, run_file

CLINIC, FEATURES, VALUES = clinic(122), ["age", "stage", "dose", "log_years"], [0.01, 1.0, 30.0, 1000.0]
X = design(CLINIC, FEATURES, intercept=False).to_numpy()
FOLDS = np.concatenate([np.arange(len(rows)) % 5 for rows in np.array_split(X, 3)])
NEWTON = {"solver": "newton-cholesky", "tol": 1e-13}


def logistic(value, _):
    return linear_model.LogisticRegression(C=1 / value, **NEWTON)


# scikit-learn divides most losses by the total weight.
CASES = {
    "ridge": ("l2", {"target": "cost"}, lambda value, _: linear_model.Ridge(value), metrics.mean_squared_error),
    "lasso": (
        "l1",
        {"target": "cost"},
        lambda value, n: linear_model.Lasso(value / n, tol=1e-14),
        metrics.mean_squared_error,
    ),
    "logistic": ("l2", {"target": "outcome", "kind": "logistic"}, logistic, metrics.log_loss),
    "multinomial": ("l2", {"target": "care", "kind": "multinomial"}, logistic, metrics.log_loss),
    "poisson": (
        "l2",
        {"target": "visits", "kind": "poisson"},
        lambda value, n: linear_model.PoissonRegressor(alpha=value / n, **NEWTON),
        metrics.mean_poisson_deviance,
    ),
}


def central_scores(case, weights):
    _, problem, make, metric = CASES[case]
    y = CLINIC[problem["target"]].to_numpy()

    def score(value, held):
        fit = make(value, weights[~held].sum()).fit(X[~held], y[~held], weights[~held])
        return metric(y[held], getattr(fit, "predict_proba", fit.predict)(X[held]), sample_weight=weights[held])

    return np.array([[score(value, fold == FOLDS) for fold in range(5)] for value in VALUES])


def assert_curve(details, key, scores):
    curve = details["cross_validation"]["curve"]
    assert [point[key] for point in curve] == VALUES
    assert np.array([point["fold_scores"] for point in curve]) == pytest.approx(scores, rel=1e-7)
    assert [point["score"] for point in curve] == pytest.approx(scores.mean(axis=1), rel=1e-7)
    assert details[key] == VALUES[scores.mean(axis=1).argmin()]


@pytest.mark.parametrize("terms", [{}, {"weight": "n"}], ids=["plain", "weighted"])
@pytest.mark.parametrize("case", CASES)
def test_the_scores_equal_scikit_learns(tmp_path, case, terms):
    key, problem, *_ = CASES[case]
    source = run_file(tmp_path, CLINIC, features=FEATURES, **problem, **terms)
    result = dgdnet.simulate(source, **{key: VALUES})
    assert_curve(result.details, key, central_scores(case, CLINIC.n.to_numpy(float) if terms else np.ones(len(X))))
    alone = dgdnet.simulate(source, **{key: result.details[key]})
    assert (result.solution, result.objective) == (pytest.approx(alone.solution), pytest.approx(alone.objective))


def test_over_sockets(tmp_path):
    result = dgdnet.run(run_file(tmp_path, CLINIC, features=FEATURES, target="cost", l2=VALUES))
    assert_curve(result.details, "l2", central_scores("ridge", np.ones(len(X))))


def test_through_packet_loss_and_restarts(tmp_path):
    source = run_file(tmp_path, CLINIC, features=FEATURES, target="cost", l1=VALUES)
    world = World(source, network=NetworkFaults(loss=0.1, duplication=0.1))
    for round, name in ((10, "1"), (25, COORDINATOR)):
        world.run_to_round(round)
        world.kill(name)
        world.start(name)
    assert_curve(world.finish(), "l1", central_scores("lasso", np.ones(len(X))))


def test_objectives_and_both_lists():
    A, y = X - X.mean(axis=0), CLINIC.cost - CLINIC.cost.mean()
    shards = [dgdnet.LeastSquares(A[rows], y[rows]) for rows in (slice(0, 60), slice(60, None))]
    details = dgdnet.simulate(shards, l1=[0, 50], l2=[0, 9], folds=2).details
    held = np.arange(len(A)) % 2 == 0
    fit = linear_model.ElasticNet(59 / 61, l1_ratio=50 / 59, fit_intercept=False, tol=1e-14).fit(A[~held], y[~held])
    curve = details["cross_validation"]["curve"]
    assert [(point["l1"], point["l2"]) for point in curve] == [(0, 0), (0, 9), (50, 0), (50, 9)]
    assert curve[-1]["fold_scores"][0] == pytest.approx(metrics.mean_squared_error(y[held], fit.predict(A[held])))
    assert details["standard_errors"] is None  # the rows that chose the model would also judge it


def test_a_value_without_a_fit_is_passed_over(tmp_path):
    frame = CLINIC.assign(outcome=CLINIC.age > 50)
    result = dgdnet.simulate(run_file(tmp_path, frame, kind="logistic", target="outcome", features=["age"], l2=[0, 1]))
    assert (result.status, result.details["l2"]) == ("converged", 1)
    assert result.details["cross_validation"]["curve"][0]["score"] is None and "no fit" in result.warnings[0]


def test_a_choice_at_the_end_of_the_list_is_said(tmp_path):
    result = dgdnet.simulate(run_file(tmp_path, CLINIC, features=FEATURES, target="cost", l2=[1e3, 1e4, 1e5]))
    assert "a smaller one may be better" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "admm"}, 'use name = "newton"'),
        ({"period": 0.1}, "nearest is newton"),
        ({"agents": 60}, "lower problem.folds"),
        ({"kind": "average"}, "give one number"),
        ({"l2": []}, "empty list"),
        ({"kind": "multinomial", "target": "care", "l2": [0, 1]}, "in place of 0"),
        ({"l1": list(range(300))}, "at most 400"),
    ],
)
def test_what_cannot_be_cross_validated_is_refused(tmp_path, options, words):
    with pytest.raises(dgdnet.InputError, match=words):
        dgdnet.simulate(run_file(tmp_path, CLINIC, features=["age"], target="cost", l2=[1, 2]), **options)
