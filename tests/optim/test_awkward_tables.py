"""On awkward tables the default method is right, and no method calls a wrong answer converged."""

import pytest

from tests.optim import awkward, central

ITERATIONS = ["admm", "admm", "admm", "nids", "extra", "gradient-tracking", "push-diging"]


def in_batches(quick, slow, size):
    batches = (pytest.param(range(at, at + size), marks=pytest.mark.slow) for at in range(quick, slow, size))
    return pytest.mark.parametrize("seeds", [range(quick), *batches], ids=str)


def assert_right(case, result, seed):
    optimum = case.optimum(result.solution)
    assert max(case.error(x, optimum) for x in result.estimates.values()) <= 1e-6, seed
    assert result.details["checked"] and not central.warnings_of_the_fit(result), seed


@in_batches(100, 1100, 500)
def test_the_default_method_finds_each_coefficient(tmp_path, seeds):
    for seed in seeds:
        case = awkward.drawn(seed)
        result = case.simulate(tmp_path)
        assert result.status == "converged", seed
        assert_right(case, result, seed)


@in_batches(21, 421, 200)
def test_an_iteration_is_right_or_says_that_it_has_not_converged(tmp_path, seeds):
    converged = 0
    for seed in seeds:
        case, method = awkward.drawn(seed, ("least-squares", "logistic", "huber")), ITERATIONS[seed % len(ITERATIONS)]
        if case.options.keys() & {"l1", "lower"}:
            method = "admm"
        options = {"period": 0.1} if method == "admm" and seed % 2 else {"curvature": "full"}
        result = case.simulate(tmp_path, method=method, max_rounds=500, **options)
        assert result.status in ("converged", "max-rounds"), seed
        if result.status == "converged":
            assert_right(case, result, seed)
            converged += 1
    assert converged > len(seeds) / 2
