"""Central answers from numpy, scipy and scikit-learn, and the ways in which tests shard a problem."""

import json
import warnings

import networkx as nx
import numpy as np
import pytest
from scipy import optimize
from sklearn import datasets, linear_model

import dgdnet
from tests.paths import SHARED


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is not here")
    return SHARED / name


def network(name):
    """Options for a graph by name."""
    if name == "motes":
        return {"topology": "geometric", "positions": shared("intel-lab-motes.txt")}
    return {"topology": name, "agents": {"ring": 8, "path": 12}.get(name, 20)}


def table(name):
    """One of scikit-learn's tables, in its raw units."""
    options = {"scaled": False} if name == "diabetes" else {}
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True, **options)
    return X, (y[:, 0] if y.ndim > 1 else y).astype(float)


def run_file(folder, X, y, **problem):
    header = ",".join([*(f"c{index}" for index in range(X.shape[1])), "y"])
    rows = (",".join([*map(repr, row), str(target)]) for row, target in zip(X.tolist(), y, strict=True))
    (folder / "table.csv").write_text("\n".join([header, *rows]))
    keys = {"data": "table.csv", "target": "y", **problem}
    (folder / "run.toml").write_text(
        "[problem]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    )
    return folder / "run.toml"


def sharded(kind, A, b, agents, **more):
    return [kind(A[rows], b[rows], **more) for rows in np.array_split(np.arange(len(b)), agents)]


def with_ones(X):
    return np.column_stack([X, np.ones(len(X))])


def least_squares(X, y, l2=0.0):
    """With an intercept. Columns are centred and scaled first, or lstsq would drop the small ones."""
    means, scales = X.mean(axis=0), np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1.0)
    rows = np.vstack([(X - means) / scales, np.diag(l2**0.5 / scales)])
    w = np.linalg.lstsq(rows, np.append(y - y.mean(), np.zeros(X.shape[1])))[0] / scales
    return np.append(w, y.mean() - means @ w)


def logistic(X, y, l2, intercept=True):
    model = linear_model.LogisticRegression(
        C=1 / l2 if l2 else np.inf, solver="newton-cholesky", tol=1e-14, max_iter=500, fit_intercept=intercept
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.fit(X, y)
    return np.append(model.coef_[0], model.intercept_ if intercept else [])


def lasso(X, y, l1, l2=0.0, intercept=True):
    model = linear_model.ElasticNet(
        alpha=(l1 + l2) / len(y), l1_ratio=l1 / (l1 + l2), tol=1e-15, max_iter=10**5, fit_intercept=intercept
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.fit(X, y)
    return np.append(model.coef_, model.intercept_ if intercept else [])


def bounded(A, b, lower, upper):
    return optimize.lsq_linear(A, b, (lower, upper), method="bvls", tol=1e-15, max_iter=1000).x


def huber(A, b, delta):
    """scipy finds the rows within delta, and on them the optimum solves a linear system."""
    x = optimize.least_squares(
        lambda x: A @ x - b,
        np.linalg.lstsq(A, b)[0],
        lambda x: A,
        loss="huber",
        f_scale=delta,
        x_scale="jac",
        ftol=1e-15,
        xtol=1e-15,
        gtol=1e-15,
        max_nfev=5000,
    ).x
    inside = np.abs(A @ x - b) <= delta
    for _ in range(2):
        x = x - np.linalg.solve(A[inside].T @ A[inside], A.T @ np.clip(A @ x - b, -delta, delta))
    assert (inside == (np.abs(A @ x - b) <= delta)).all()
    return x


def quantile(A, b, quantile, l1=0.0, lower=None, upper=None):
    """As a linear program. The penalty and the bounds are for every column but the last."""
    (rows, dim), ones = A.shape, np.ones(len(A))
    penalties = np.append(np.full(dim - 1, l1), 0.0)
    limits = [(0, limit) for side in (upper, lower and -lower) for limit in [*[side] * (dim - 1), None]]
    parts = optimize.linprog(
        np.concatenate([penalties, penalties, quantile * ones, (1 - quantile) * ones]),
        A_eq=np.hstack([A, -A, np.eye(rows), -np.eye(rows)]),
        b_eq=b,
        bounds=limits + [(0, None)] * 2 * rows,
    ).x
    return parts[:dim] - parts[dim : 2 * dim]


def error(result, optimum):
    """The relative distance of the worst agent."""
    return max(np.linalg.norm(x - optimum) for x in result.estimates.values()) / np.linalg.norm(optimum)


def assert_solves(result, optimum, within=1e-6):
    assert result.status == "converged", result.message
    assert result.exact
    assert error(result, optimum) <= within


def warnings_of_the_fit(result):
    """All but the reader's, which rightly says of a huge cell that it may mark a missing value."""
    return [text for text in result.warnings if "looks like a mark" not in text]


def all_rounds(result):
    return result.rounds + result.setup_rounds


def one_way_ring(agents):
    return nx.cycle_graph(agents, create_using=nx.DiGraph)


def small_regression(seed=0, rows=60, dim=3):
    random = np.random.default_rng(seed)
    A = random.normal(size=(rows, dim))
    return A, A @ np.resize([2.0, -1.0, 0.02], dim) + 0.5 * random.normal(size=rows)


def small_shards(agents=4):
    A, b = small_regression()
    return sharded(dgdnet.LeastSquares, A, b, agents), np.linalg.lstsq(A, b)[0]
