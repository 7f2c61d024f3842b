"""Tables as run files, and the same models in statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import tomli_w

FAMILIES = {"logistic": sm.families.Binomial(), "poisson": sm.families.Poisson()}


def run_file(folder, frame, agents=3, **problem):
    frame.to_csv(folder / "table.csv", index=False)
    network = {} if "split_by" in problem else {"agents": agents}
    (folder / "run.toml").write_text(tomli_w.dumps({"problem": {"data": "table.csv"} | problem, "network": network}))
    return folder / "run.toml"


def sites(folder, problem, **tables):
    """One file for each site, given as text."""
    for site, text in tables.items():
        (folder / f"{site}.csv").write_text(text, encoding="utf-8")
    settings = {"problem": {"data": "{agent}.csv"} | problem, "network": {"agents": list(tables)}}
    (folder / "run.toml").write_text(tomli_w.dumps(settings), encoding="utf-8")
    return folder / "run.toml"


def clinic(rows=240, seed=0):
    """Made-up patients, with a target of each kind."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": random.integers(20, 80, rows),
            "stage": random.choice(["I", "II", "III"], rows),
            "dose": random.lognormal(size=rows),
            "n": random.integers(1, 6, rows),
            "log_years": np.log(random.uniform(0.5, 4, rows)),
        }
    )
    score = (frame.age - 50) / 40 + frame.stage.map({"I": -0.5, "II": 0.0, "III": 0.7}) - frame.dose / 5
    noise = random.gumbel(size=(rows, 3))
    return frame.assign(
        cost=100 + 30 * score + random.normal(0, 9, rows),
        outcome=np.where(score + random.logistic(size=rows) > 0, "case", "control"),
        visits=random.poisson(np.exp(score + frame.log_years)),
        care=np.array(["home", "ward", "icu"])[(np.outer(score, [0, 1, 2]) + noise).argmax(axis=1)],
    )


def design(frame, features, categorical=(), intercept=True):
    """By pandas, with dgdnet's names."""
    parts = []
    for name in features:
        column = frame[name]
        if set(column) <= {"yes", "no"}:
            parts.append(column == "yes")
        elif name in categorical or not pd.api.types.is_numeric_dtype(column):
            levels = sorted(set(column), key=lambda level: level.lower() if isinstance(level, str) else level)
            column = column.astype(pd.CategoricalDtype(levels))
            parts.append(pd.get_dummies(column, prefix=name, prefix_sep="=", drop_first=True))
        else:
            parts.append(column)
    matrix = pd.concat(parts, axis=1).astype(float)
    return matrix.assign(intercept=1.0) if intercept else matrix


def reference(frame, target, features, kind="least-squares", weight=None, offset=None, positive=None, **keys):
    """The statsmodels fit, and its predictions."""
    X = design(frame, features, keys.get("categorical", ()), keys.get("intercept", True))
    y = frame[target] if positive is None else (frame[target] == positive).astype(float)
    weights = np.ones(len(frame)) if weight is None else frame[weight].to_numpy(float)
    offsets = np.zeros(len(frame)) if offset is None else frame[offset].to_numpy(float)
    if kind == "least-squares":
        fit = sm.WLS(y - offsets, X, weights).fit()
        return fit, fit.fittedvalues + offsets
    fit = sm.GLM(y, X, FAMILIES[kind], var_weights=weights, offset=offsets).fit(tol=1e-13)
    return fit, fit.fittedvalues


def assert_equals_statsmodels(result, frame, problem, rel=1e-6):
    (fit, predictions), details = reference(frame, **problem), result.details
    assert (result.status, result.names) == ("converged", list(fit.params.index))
    assert result.solution == pytest.approx(fit.params.to_numpy(), rel=rel)
    assert result.standard_errors == pytest.approx(fit.bse.to_numpy(), rel=rel)
    assert np.array(details["intervals"]) == pytest.approx(fit.conf_int().to_numpy(), rel=10 * rel)
    assert details["p_values"] == pytest.approx(fit.pvalues.tolist(), abs=rel)
    assert result.predict(frame) == pytest.approx(np.asarray(predictions), rel=rel)
    if details["kind"] == "least-squares":
        rmse = np.sqrt(fit.ssr / fit.model.weights.sum())
        expected = {"rmse": rmse, "r2": fit.rsquared, "residual_standard_error": np.sqrt(fit.scale)}
    else:
        # With an offset, the fit behind its own null_deviance may diverge.
        model = fit.model
        null = sm.GLM(
            model.endog, np.ones(len(frame)), model.family, var_weights=model.var_weights, offset=model.offset
        )
        expected = {"deviance": fit.deviance, "null_deviance": null.fit(tol=1e-13).deviance}
    assert details["fit"] == pytest.approx(expected | {"df_residual": fit.df_resid}, rel=rel)
