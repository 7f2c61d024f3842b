"""Coefficients, standard errors, fit and predictions, against statsmodels and NIST."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize

import dgdnet
from tests.faults.world import COORDINATOR, World
from tests.models.tables import assert_equals_statsmodels, clinic, design, reference, run_file
from tests.optim import central
from tests.optim.newton.test_sums import NIST_SETS, digits, nist
from tests.paths import SHARED, needs_shared

CLINIC, FEATURES = clinic(), ["age", "stage", "dose"]
PROBLEMS = {
    "least-squares": {"target": "cost", "features": FEATURES},
    "logistic": {"kind": "logistic", "target": "outcome", "positive": "case", "features": FEATURES},
    "poisson": {"kind": "poisson", "target": "visits", "features": FEATURES},
}
TERMS = {"weight": "n", "offset": "log_years"}


def insurance():
    frame = pd.read_csv(SHARED / "insurance.csv")
    return frame.assign(log_age=np.log(frame.age))


INSURANCE = {
    "least-squares": {"target": "charges", "features": ["age", "sex", "bmi", "children", "smoker", "region"]},
    "logistic": {"kind": "logistic", "target": "smoker", "positive": "yes", "features": ["sex", "charges", "region"]},
    "poisson": {"kind": "poisson", "target": "children", "features": ["sex", "smoker", "charges", "region"]},
}


@pytest.mark.parametrize("terms", [{}, {"weight": "n"}, {"offset": "log_years"}, TERMS, {"intercept": False}], ids=str)
@pytest.mark.parametrize("kind", PROBLEMS)
def test_a_model_equals_statsmodels(tmp_path, kind, terms):
    problem = PROBLEMS[kind] | terms
    assert_equals_statsmodels(dgdnet.simulate(run_file(tmp_path, CLINIC, **problem)), CLINIC, problem)


@needs_shared
@pytest.mark.parametrize("start", [dgdnet.simulate, dgdnet.run], ids=["simulated", "over sockets"])
@pytest.mark.parametrize("kind", INSURANCE)
def test_insurance_by_region(tmp_path, kind, start):
    frame, problem = insurance(), INSURANCE[kind] | {"weight": "bmi", "offset": "log_age"}
    assert_equals_statsmodels(start(run_file(tmp_path, frame, split_by="region", **problem)), frame, problem)


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("grunfeld", {"target": "invest", "features": ["value", "capital", "firm"], "weight": "value"}),
        ("longley", {"target": "TOTEMP", "features": ["GNPDEFL", "GNP", "UNEMP", "ARMED", "POP", "YEAR"]}),
        ("spector", {"kind": "logistic", "target": "GRADE", "features": ["GPA", "TUCE", "PSI"]}),
        ("anes96", {"kind": "logistic", "target": "vote", "features": ["age", "educ"], "categorical": ["educ"]}),
        ("cpunish", {"kind": "poisson", "target": "EXECUTIONS", "features": ["INCOME", "PERPOVERTY", "SOUTH"]}),
        (
            "randhie",
            {"kind": "poisson", "target": "mdvis", "features": ["lncoins", "idp", "disea"], "offset": "physlm"},
        ),
    ],
)
def test_public_tables(tmp_path, name, problem):
    frame = getattr(sm.datasets, name).load_pandas().data
    frame = frame.astype(dict.fromkeys(problem.get("categorical", ()), int))
    assert_equals_statsmodels(dgdnet.simulate(run_file(tmp_path, frame, **problem)), frame, problem)


@pytest.mark.parametrize("method", ["admm", "nids"])
@pytest.mark.parametrize("kind", PROBLEMS)
def test_an_exact_iteration_gets_the_same_from_its_check(tmp_path, kind, method):
    problem = PROBLEMS[kind] | TERMS
    result = dgdnet.simulate(run_file(tmp_path, CLINIC, **problem), method=method, curvature="full")
    assert_equals_statsmodels(result, CLINIC, problem)


@pytest.mark.parametrize("method", ["newton", "admm"])
def test_agents_reach_the_statistics_without_a_coordinator(tmp_path, method):
    problem = PROBLEMS["poisson"] | TERMS
    world = World(run_file(tmp_path, CLINIC, **problem), method=method, on_coordinator_loss="continue", delay=0.05)
    world.run_to_round(1)
    world.kill(COORDINATOR)
    world.run_until(lambda: all(world.core(agent).autonomy.ending for agent in world.job.data))
    world.start(COORDINATOR)
    assert world.finish()["standard_errors"] == pytest.approx(reference(CLINIC, **problem)[0].bse.tolist(), rel=1e-6)


def test_after_a_loss_they_are_those_of_the_rows_that_remain(tmp_path):
    problem = PROBLEMS["logistic"]
    world = World(run_file(tmp_path, CLINIC, **problem), delay=0.05)
    world.run_to_round(2)
    world.abandon("2")
    assert world.finish()["standard_errors"] == pytest.approx(reference(CLINIC[:160], **problem)[0].bse.tolist())


@pytest.mark.parametrize(
    ("kind", "objective"),
    [("least-squares", dgdnet.LeastSquares), ("logistic", dgdnet.Logistic), ("poisson", dgdnet.Poisson)],
)
def test_objectives_take_weights_and_offsets(kind, objective):
    fit, predictions = reference(CLINIC, **PROBLEMS[kind], **TERMS)
    A = design(CLINIC, FEATURES).to_numpy()
    b = CLINIC.outcome == "case" if kind == "logistic" else CLINIC[PROBLEMS[kind]["target"]]
    parts = [slice(0, 50), slice(50, 100), slice(100, None)]
    shards = [objective(A[rows], b[rows], weight=CLINIC.n[rows], offset=CLINIC.log_years[rows]) for rows in parts]
    result = dgdnet.simulate(shards)
    assert result.solution == pytest.approx(fit.params.to_numpy(), rel=1e-6)
    assert result.standard_errors == pytest.approx(fit.bse.to_numpy(), rel=1e-6)
    assert result.predict(A, offset=CLINIC.log_years) == pytest.approx(np.asarray(predictions), rel=1e-6)
    assert sum(each.gradient(result.solution) for each in shards) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("kind", ["huber", "absolute", "quantile"])
def test_a_whole_weight_repeats_a_row_under_any_loss(tmp_path, kind):
    keys = (
        PROBLEMS["least-squares"]
        | {"kind": kind}
        | {"huber": {"delta": 0.2}, "quantile": {"quantile": 0.8}}.get(kind, {})
    )
    weighted = dgdnet.simulate(run_file(tmp_path, CLINIC, **keys, **TERMS))
    repeated = CLINIC.loc[CLINIC.index.repeat(CLINIC.n)].assign(cost=lambda each: each.cost - each.log_years)
    plain = dgdnet.simulate(run_file(tmp_path, repeated, **keys))
    assert (weighted.status, weighted.solution) == ("converged", pytest.approx(plain.solution, rel=1e-6))
    residuals = repeated.cost - design(repeated, FEATURES) @ plain.solution
    r2 = 1 - np.mean(residuals**2) / np.var(repeated.cost)
    assert weighted.details["fit"] == pytest.approx({"rmse": np.sqrt(np.mean(residuals**2)), "r2": r2}, rel=1e-6)


def test_a_row_of_weight_zero_is_no_degree_of_freedom(tmp_path):
    frame, problem = CLINIC.assign(n=CLINIC.n - 1), PROBLEMS["least-squares"] | {"weight": "n"}
    result = dgdnet.simulate(run_file(tmp_path, frame, **problem))
    assert_equals_statsmodels(result, frame[frame.n > 0], problem)
    assert result.details["skipped_by_column"] == {"n": (frame.n == 0).sum()}


@pytest.mark.parametrize(
    ("keys", "options", "reason"),
    [
        ({"l2": 30.0}, {}, "penalty"),
        ({"l1": 30.0}, {}, "penalty"),
        ({"lower": 0.0}, {}, "bound"),
        ({"features": [*FEATURES, "months"]}, {}, "collinear"),
        ({}, {"method": "dgd", "curvature": "full"}, "dgd"),
        ({"kind": "huber"}, {}, "only for the kinds"),
    ],
)
def test_invalid_errors_are_left_out_and_the_fit_is_that_of_the_solution(tmp_path, keys, options, reason):
    frame = CLINIC.assign(months=12 * CLINIC.age)
    result = dgdnet.simulate(run_file(tmp_path, frame, **PROBLEMS["least-squares"] | keys), **options)
    details, squares = result.details, np.mean((frame.cost - result.predict(frame)) ** 2)
    assert (result.status, result.standard_errors, details["intervals"]) == ("converged", None, None)
    assert reason in details["standard_errors_reason"]
    assert details["fit"] == pytest.approx({"rmse": squares**0.5, "r2": 1 - squares / np.var(frame.cost)}, rel=1e-9)


@pytest.mark.parametrize(
    ("rows", "options", "reason"),
    [
        (3, {}, "no more rows"),
        (99, {"collect": False}, "collect"),
        (99, {"method": "admm", "max_rounds": 3}, "confirmed"),
    ],
)
def test_other_reasons_to_have_none(tmp_path, rows, options, reason):
    result = dgdnet.simulate(run_file(tmp_path, CLINIC[:rows], target="cost", features=["age", "dose"]), **options)
    assert result.standard_errors is None and reason in result.details["standard_errors_reason"]


def test_idle_bounds_leave_them_valid(tmp_path):
    problem = PROBLEMS["poisson"]
    assert_equals_statsmodels(dgdnet.simulate(run_file(tmp_path, CLINIC, **problem), lower=-9), CLINIC, problem)


@pytest.mark.parametrize("name", NIST_SETS)
def test_nists_standard_errors_have_the_digits_of_the_coefficients_less_one(tmp_path, name):
    X, y, intercept, coefficients = nist(name)
    lines = re.findall(r"^ +B(\d+) +\S+ +(\S+)", central.shared(f"nist/{name}.dat").read_text(), re.MULTILINE)
    certified = np.roll([float(error) for _, error in lines], -intercept)
    frame = pd.DataFrame(X).add_prefix("x").assign(y=y)
    result = dgdnet.simulate(run_file(tmp_path, frame, target="y", intercept=intercept))
    errors = result.standard_errors
    # As NIST does, a certified zero is met to the digits of the absolute error.
    reached = digits(errors, certified) if certified.all() else digits(1 + errors, 1 + certified)
    assert reached.min() >= digits(result.solution, coefficients).min() - 1


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.assign(visits=frame.visits * 10**7 + 10**6),
        lambda frame: frame.assign(log_years=frame.log_years + 300),
        lambda frame: frame.assign(log_years=frame.log_years - 40),
        lambda frame: frame.assign(age=frame.age * 86_400 + 1.7e9),
        lambda frame: frame.assign(visits=(frame.index % 40 == 0) * 1),
        lambda frame: frame.assign(stage=["IV", *frame.stage[1:]], visits=[3, *frame.visits[1:]]),
        lambda frame: frame.assign(dose=[1e6, *frame.dose[1:]], visits=[0, *frame.visits[1:]]),
        lambda frame: frame.assign(visits=[10**6, *frame.visits[1:]]),
    ],
    ids=[
        "huge counts",
        "huge offsets",
        "tiny exposures",
        "unix times",
        "rare",
        "a level of one row",
        "a huge cell",
        "a wild count",
    ],
)
def test_awkward_counts(tmp_path, change):
    frame = change(CLINIC)
    result = dgdnet.simulate(run_file(tmp_path, frame, **PROBLEMS["poisson"], offset="log_years"))
    A, rates, y = design(frame, FEATURES).to_numpy(), result.predict(frame), frame.visits.to_numpy()
    assert result.status == "converged" and result.rounds < 60
    assert (np.abs((rates - y) @ A) <= 1e-9 * ((rates + y) @ np.abs(A))).all()
    years = np.exp(frame.log_years - frame.log_years.mean())
    null_deviance = sm.families.Poisson().deviance(y, years * y.sum() / years.sum())
    assert result.details["fit"]["null_deviance"] == pytest.approx(null_deviance, rel=1e-6)


@pytest.mark.parametrize("method", ["newton", "admm"])
@pytest.mark.parametrize("level", ["I", "III"])
def test_a_level_with_no_count_has_no_optimum(tmp_path, level, method):
    frame = CLINIC.assign(visits=CLINIC.visits * (CLINIC.stage != level))
    result = dgdnet.simulate(run_file(tmp_path, frame, **PROBLEMS["poisson"]), method=method, max_rounds=600)
    assert result.status == "diverged" and "only counts of 0" in result.message


def test_a_penalized_poisson_model_equals_scipys(tmp_path):
    result = dgdnet.simulate(run_file(tmp_path, CLINIC, **PROBLEMS["poisson"], l2=50.0))
    A, ridge = design(CLINIC, FEATURES).to_numpy(), np.array([50.0] * 4 + [0.0])
    found = optimize.root(lambda x: (np.exp(A @ x) - CLINIC.visits) @ A + ridge * x, np.zeros(5), tol=1e-13)
    assert result.solution == pytest.approx(found.x, rel=1e-7)


def test_overdispersion_is_said(tmp_path):
    frame = CLINIC.assign(visits=CLINIC.visits * 9)
    assert "too small" in dgdnet.simulate(run_file(tmp_path, frame, **PROBLEMS["poisson"])).warnings[0]
    assert not dgdnet.simulate(run_file(tmp_path, CLINIC, **PROBLEMS["poisson"], offset="log_years")).warnings


def test_tiny_weights_are_no_separation(tmp_path):
    frame, problem = CLINIC.assign(n=CLINIC.n * 1e-9), PROBLEMS["logistic"] | {"weight": "n"}
    result = dgdnet.simulate(run_file(tmp_path, frame, **problem), method="admm")
    assert result.solution == pytest.approx(reference(CLINIC, **problem)[0].params.to_numpy(), rel=1e-6)


@pytest.mark.parametrize(
    ("change", "keys", "words"),
    [
        ({"n": -CLINIC.n}, {"weight": "n"}, "line 2: the weight .* is negative"),
        ({"cost": -CLINIC.cost}, {"kind": "poisson"}, "needs counts"),
        ({}, {"offset": "stage"}, "choose another offset"),
        ({}, {"positive": "case"}, "takes no problem.positive"),
        ({}, {"kind": "multinomial", "offset": "n"}, "takes no problem.offset"),
    ],
)
def test_bad_models_are_refused(tmp_path, change, keys, words):
    with pytest.raises(dgdnet.InputError, match=words):
        dgdnet.simulate(run_file(tmp_path, CLINIC.assign(**change), target="cost", features=["age"], **keys))
