"""More than two labels, against scikit-learn and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from sklearn import datasets
from sklearn.linear_model import LogisticRegression

import dgdnet
from tests.models.tables import clinic, design, run_file

CLINIC, FEATURES = clinic(), ["age", "stage", "dose"]
CARE = {"kind": "multinomial", "target": "care", "features": FEATURES}


def central(X, y, l2=0.0, weights=None, **options):
    return LogisticRegression(C=1 / l2 if l2 else np.inf, solver="newton-cholesky", tol=1e-13, **options).fit(
        X, y, weights
    )


@pytest.mark.parametrize(
    ("name", "start"),
    [("iris", dgdnet.simulate), ("wine", dgdnet.simulate), ("wine", dgdnet.run)],
    ids=["iris", "wine", "sockets"],
)
def test_probabilities_equal_scikit_learns_though_each_site_lacks_a_label(tmp_path, name, start):
    frame = getattr(datasets, f"load_{name}")(as_frame=True).frame
    X, fit = frame.drop(columns="target"), central(frame.drop(columns="target"), frame.target, 1.0)
    result = start(run_file(tmp_path, frame, kind="multinomial", target="target", l2=1.0))
    assert (result.status, result.warnings) == ("converged", [])
    assert result.names == [f"{label}:{name}" for label in range(3) for name in (*X, "intercept")]
    assert result.predict(frame) == pytest.approx(fit.predict_proba(X), abs=1e-8)
    assert result.solution.reshape(3, -1) == pytest.approx(np.column_stack([fit.coef_, fit.intercept_]), abs=1e-6)


@pytest.mark.parametrize("method", ["newton", "admm"])
def test_without_a_penalty_the_first_label_is_the_reference(tmp_path, method):
    X, result = design(CLINIC, FEATURES), dgdnet.simulate(run_file(tmp_path, CLINIC, **CARE), method=method)
    fit = sm.MNLogit(CLINIC.care.astype("category").cat.codes, X).fit(method="newton", tol=1e-13, disp=False)
    assert result.names == [f"{label}:{name}" for label in ("icu", "ward") for name in X]
    assert result.solution == pytest.approx(fit.params.T.to_numpy().ravel(), rel=1e-6)
    assert result.standard_errors == pytest.approx(fit.bse.T.to_numpy().ravel(), rel=1e-6)
    assert result.details["fit"] == pytest.approx(
        {"deviance": -2 * fit.llf, "null_deviance": -2 * fit.llnull}, rel=1e-6
    )
    assert result.predict(CLINIC) == pytest.approx(fit.predict(X).to_numpy(), abs=1e-7)


@pytest.mark.parametrize("l2", [0.0, 3.0])
def test_objectives_agree_on_their_labels(l2):
    frame = CLINIC.sort_values("care")
    A, parts = design(frame, FEATURES).to_numpy(), [slice(0, 40), slice(40, 160), slice(160, None)]
    result = dgdnet.simulate(
        [dgdnet.Multinomial(A[rows], frame.care[rows], weight=frame.n[rows]) for rows in parts], l2=l2
    )
    fit = central(A, frame.care, l2, frame.n, fit_intercept=False)
    assert (result.details["model"]["labels"], result.names[-1]) == (["home", "icu", "ward"], "ward:x4")
    assert result.predict(A) == pytest.approx(fit.predict_proba(A), abs=1e-7)


def test_the_lasso_meets_its_optimality_conditions(tmp_path):
    result = dgdnet.simulate(run_file(tmp_path, CLINIC, **CARE, l1=6.0))
    residuals = result.predict(CLINIC) - (CLINIC.care.to_numpy()[:, None] == ["home", "icu", "ward"])
    gradient, x = residuals.T @ design(CLINIC, FEATURES).to_numpy(), result.solution.reshape(3, -1)
    slopes, pulls = x[:, :-1], gradient[:, :-1]
    assert result.status == "converged" and 0 < (slopes == 0).sum() < slopes.size
    assert pulls[slopes != 0] == pytest.approx(-6 * np.sign(slopes[slopes != 0]), abs=1e-6)
    assert np.abs(pulls).max() < 6 + 1e-6 and gradient[:, -1] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("method", ["newton", "admm"])
@pytest.mark.parametrize("name", ["iris", "wine", "one level"])
def test_separable_labels_have_no_optimum(tmp_path, name, method):
    if name == "one level":
        source = run_file(tmp_path, CLINIC[(CLINIC.stage != "I") | (CLINIC.care != "icu")], **CARE)
    else:
        frame = getattr(datasets, f"load_{name}")(as_frame=True).frame
        source = run_file(tmp_path, frame, kind="multinomial", target="target")
    result = dgdnet.simulate(source, method=method, max_rounds=400)
    assert result.status == "diverged" and "separable" in result.message


def test_raw_columns_keep_their_digits(tmp_path):
    frame = CLINIC.assign(age=CLINIC.age * 3_600 + 1.7e9, dose=CLINIC.dose * 1e-7)
    plain, raw = (dgdnet.simulate(run_file(tmp_path, each, **CARE)) for each in (CLINIC, frame))
    assert raw.status == "converged" and raw.predict(frame) == pytest.approx(plain.predict(CLINIC), abs=1e-7)
    assert raw.standard_errors[0] * 3_600 == pytest.approx(plain.standard_errors[0], rel=1e-6)
