"""On small random tables, a run converges exactly where a linear program proves that an optimum exists."""

import numpy as np
import pytest
from scipy.optimize import linprog

import dgdnet

SEEDS = [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 150))]


def endless_descent(rising, fixed=None):
    """A direction in which no row of `rising` falls, some rise, and those of `fixed` stay; or None."""
    equalities = {} if fixed is None else {"A_eq": fixed, "b_eq": np.zeros(len(fixed))}
    found = linprog(-rising.sum(axis=0), A_ub=-rising, b_ub=np.zeros(len(rising)), bounds=(-1, 1), **equalities)
    return found.x if -found.fun > 1e-6 else None


def columns(random):
    """Round ones, with a rare level; and the same in awkward units."""
    rows = random.integers(15, 120)
    plain = np.column_stack([random.normal(size=(rows, 2)), np.arange(rows) % 9 == 0, np.ones(rows)])
    raw = plain.copy()
    raw[:, 0] = (raw[:, 0] + random.choice([0, 1e2, 1e5])) * 10.0 ** random.integers(-4, 5)
    return plain, raw


def statuses(objectives, far_start):
    results = [dgdnet.simulate(objectives), dgdnet.simulate(objectives, start=far_start.ravel())]
    return {each.status for each in results}, results


@pytest.mark.parametrize("seed", SEEDS)
def test_labels(seed):
    random = np.random.default_rng(seed)
    plain, raw = columns(random)
    scores = plain @ random.normal(size=(4, 3)) * random.choice([0.3, 1, 4]) + random.gumbel(size=(len(raw), 3))
    y, unit = np.append([0, 1, 2], scores.argmax(axis=1)[3:]), np.eye(3)[:, 1:]
    margins = np.array(
        [np.kron(unit[own] - unit[other], row) for row, own in zip(plain, y, strict=True) for other in range(3)]
    )
    direction = endless_descent(margins)
    far = random.normal(size=(2, 4)) * 5 if direction is None else 200 * direction.reshape(2, 4)
    objectives = [dgdnet.Multinomial(raw[agent::3], y[agent::3]) for agent in range(3)]
    ended, results = statuses(objectives, np.linalg.lstsq(raw, plain @ far.T)[0].T)
    assert ended == {"converged" if direction is None else "diverged"}
    for result in results * (direction is None):
        assert (result.predict(raw) - np.eye(3)[y]).T @ plain == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_counts(seed):
    random = np.random.default_rng(seed)
    plain, raw = columns(random)
    weight, offset = random.lognormal(size=len(raw)), random.normal(size=len(raw)) + random.choice([-2, 0, 6])
    y = random.poisson(np.exp(plain @ random.normal(size=4) + offset))
    y[1] += 1
    direction = endless_descent(-plain[y == 0], plain[y > 0]) if (y == 0).any() else None
    far = random.normal(size=4) * 5 if direction is None else 200 * direction
    objectives = [dgdnet.Poisson(raw[at::3], y[at::3], weight=weight[at::3], offset=offset[at::3]) for at in range(3)]
    ended, results = statuses(objectives, np.linalg.lstsq(raw, plain @ far)[0])
    assert ended == {"converged" if direction is None else "diverged"}
    for result in results * (direction is None):
        assert weight * (result.predict(raw, offset=offset) - y) @ plain == pytest.approx(0, abs=1e-7 * weight @ y)
