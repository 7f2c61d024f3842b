"""Masked runs give the answers of unmasked ones, and what they cost."""

import json
from fractions import Fraction

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dgdnet
from dgdnet.arguments import make_job
from dgdnet.cli import main
from dgdnet.plan import as_json, plan
from dgdnet_optim.additive import gram, power_sums
from dgdnet_optim.additive.fixed_point import ONE
from dgdnet_optim.newton.row_factor import factor_of
from dgdnet_protocol import masks
from dgdnet_protocol.errors import MaskError
from dgdnet_protocol.limits import MAX_AGENTS
from tests.faults.world import World
from tests.models import tables
from tests.optim import central
from tests.optim.newton.test_sums import NIST_SETS, digits, nist
from tests.paths import SHARED
from tests.privacy.recording import masked_world, rows, shards

CLINIC, FEATURES = tables.clinic(), ["age", "stage", "dose"]


def sent(result):
    return sum(each["bytes_sent"] for each in result.details["agents"].values())


def assert_same(masked, plain, within=1e-9):
    assert (masked.status, masked.details["masked"], masked.warnings) == ("converged", True, plain.warnings)
    assert masked.solution == pytest.approx(plain.solution, rel=within, abs=0)
    assert masked.objective == pytest.approx(plain.objective, rel=within)
    assert (masked.details["fit"] or {}) == pytest.approx(plain.details["fit"] or {}, rel=within)
    if plain.standard_errors is not None:
        assert masked.standard_errors == pytest.approx(plain.standard_errors, rel=within, abs=0)


def raw_table(folder, name):
    if name == "air quality":
        problem = json.loads(central.shared("expected.json").read_text())["air-quality"]["problem"]
        return tables.run_file(folder, CLINIC, 8, **problem | {"data": str(SHARED / "air-quality-bom.csv")})
    if name == "diabetes":
        return central.run_file(folder, *central.table("diabetes"))
    X, y = central.table("breast_cancer")
    keys = {"l2": 1.0} if name == "breast cancer" else {}
    return central.run_file(folder, X if keys else X[:, :10], y, kind="logistic", **keys)


@pytest.mark.parametrize(
    "start", [dgdnet.simulate, pytest.param(dgdnet.run, marks=pytest.mark.slow)], ids=["simulated", "over sockets"]
)
@pytest.mark.parametrize("name", ["diabetes", "breast cancer", "breast cancer, unpenalized", "air quality"])
def test_raw_tables_to_1e_9_for_five_times_the_bytes(tmp_path, name, start):
    source = raw_table(tmp_path, name)
    masked, plain = start(source, masked=True), dgdnet.simulate(source)
    assert_same(masked, plain)
    assert sent(masked) <= 5 * sent(plain)


@pytest.mark.parametrize("name", NIST_SETS)
def test_nists_digits_are_kept(tmp_path, name):
    X, y, intercept, certified = nist(name)
    source = tables.run_file(tmp_path, pd.DataFrame(X).add_prefix("x").assign(y=y), target="y", intercept=intercept)
    masked, plain = World(source, masked=True).finish(), dgdnet.simulate(source)
    reached = digits(plain.solution, certified).min()
    assert digits(np.array(masked["solution"]), certified).min() >= reached - 0.5
    if plain.details["fit"]["rmse"] > 1e-9:  # or else they are zero
        assert digits(np.array(masked["standard_errors"]), plain.standard_errors).min() >= reached - 1


@pytest.mark.parametrize(
    "problem",
    [
        {"target": "cost", "l1": 300.0, "lower": -3.0},
        {"target": "cost", "l2": [1, 10, 100]},
        {"target": "cost", "kind": "huber", "delta": 0.1},
        {"target": "cost", "kind": "absolute", "weight": "n"},
        {"target": "cost", "kind": "quantile", "quantile": 0.873},
        {"target": "outcome", "kind": "logistic", "weight": "n", "offset": "log_years"},
        {"target": "visits", "kind": "poisson", "offset": "log_years"},
        {"target": "care", "kind": "multinomial"},
        {"kind": "average"},
    ],
    ids=str,
)
def test_every_kind(tmp_path, problem):
    source = tables.run_file(tmp_path, CLINIC, 4, features=FEATURES, **problem)
    plain, simulated, real = (
        dgdnet.simulate(source),
        dgdnet.simulate(source, masked=True),
        World(source, masked=True).finish(),
    )
    assert_same(simulated, plain, within=1e-8)
    assert real["solution"] == pytest.approx(plain.solution, rel=1e-8)
    assert real["rounds"] <= 1.5 * plain.rounds + 1


class Exponential:
    dim = 2

    def __init__(self, shift):
        self.shift = np.array(shift)

    def value(self, x):
        return np.exp(x).sum() - self.shift @ x

    def gradient(self, x):
        return np.exp(x) - self.shift


def test_own_objectives_on_one_way_links():
    result = World(
        [Exponential([1, 2]), Exponential([2, 9]), Exponential([6, 1])], nx.cycle_graph(3, nx.DiGraph), masked=True
    ).finish()
    assert (result["status"], result["solution"]) == ("converged", pytest.approx(np.log([3, 4])))


@pytest.mark.parametrize(
    ("change", "problem", "status"),
    [
        ({"dose": CLINIC.dose * 1e-11, "age": CLINIC.age * 1e6 + 1.7e12}, {"target": "cost"}, "converged"),
        ({"cost": CLINIC.cost * 1e-12}, {"target": "cost"}, "converged"),
        ({"dose": [1e9, *CLINIC.dose[1:]]}, {"target": "outcome", "kind": "logistic"}, "converged"),
        ({"dose": CLINIC.age / 3}, {"target": "cost"}, "converged"),
        ({"dose": 0.1}, {"target": "cost"}, "converged"),
        ({"outcome": CLINIC.age > 50}, {"target": "outcome", "kind": "logistic"}, "diverged"),
        ({"visits": CLINIC.visits * (CLINIC.stage != "II")}, {"target": "visits", "kind": "poisson"}, "diverged"),
    ],
    ids=["units", "a tiny target", "a huge cell", "collinear", "constant", "separable", "no counts"],
)
def test_awkward_tables_end_as_without_masks(tmp_path, change, problem, status):
    frame = CLINIC.assign(**change)
    source = tables.run_file(tmp_path, frame, 4, features=FEATURES, **problem)
    plain, masked = dgdnet.simulate(source), dgdnet.simulate(source, masked=True)
    assert (masked.status, masked.warnings) == (status, plain.warnings)
    if status == "converged":
        assert masked.predict(frame) == pytest.approx(plain.predict(frame), rel=1e-8, abs=0)


def test_the_simulator_counts_what_real_agents_send():
    real, simulated = masked_world().finish(), dgdnet.simulate(shards(*rows()), masked=True)
    assert (real["rounds"], real["setup_rounds"]) == (simulated.rounds, simulated.setup_rounds)
    assert sum(each["bytes_sent"] for each in real["agents"].values()) == pytest.approx(sent(simulated), rel=0.02)
    assert np.isnan(simulated.trace["objective"][:-1]).all()


def test_a_gram_matrix_in_integers_is_the_exact_one():
    A, weights = rows()[0] + [1e9, 0, 0], np.random.default_rng(1).lognormal(size=48)
    exact = np.array([[Fraction(cell) for cell in (1, *row)] for row in A])
    exact = (exact.T * [Fraction(each) for each in weights]) @ exact
    parts = [gram.gram_of(factor_of(A[part], weights[part])) for part in (slice(0, 1), slice(1, 48), slice(0))]
    total = [sum(each) for each in zip(*parts, strict=True)]
    assert [each / ONE for each in total] == pytest.approx(exact[np.triu_indices(4)].astype(float), rel=1e-14)
    deviations = gram.factor_in(total, 3).deviations
    centred = (exact[1:, 1:] - np.outer(exact[0, 1:], exact[0, 1:]) / exact[0, 0]).astype(float)
    assert deviations.T @ deviations == pytest.approx(centred, rel=1e-13, abs=0)


@pytest.mark.parametrize(("largest", "within"), [(0.0, 1), (1e-9, 32), (0.3, 1.6), (1.0, 1.004), (9.0, 1.6), (1e9, 32)])
def test_power_sums_bound_the_largest_value(largest, within):
    values = largest * np.append(np.linspace(-3, 1, 500), np.ones(500))
    assert largest <= power_sums.largest_in(power_sums.power_sums(values)) <= within * largest


def test_masks_cancel_in_the_total_and_in_no_part():
    integers, seeds = (
        [[-5, masks.WORD_LIMIT - 1], [7, masks.WORD_LIMIT - 1], [0, 1]],
        [masks.new_seed() for _ in range(3)],
    )
    parts = [masks.masked(own, 4, [seeds[agent]], [seeds[agent - 1]]) for agent, own in enumerate(integers)]
    assert masks.totals_in(masks.added(parts, len(parts[0])), 3) == [2, 2 * masks.WORD_LIMIT - 1]
    with pytest.raises(MaskError):
        masks.totals_in(masks.added(parts[:2], len(parts[0])), 2)
    assert MAX_AGENTS * 2 * masks.WORD_LIMIT <= 256**masks.WORD_BYTES


@pytest.mark.parametrize(
    ("graph", "options", "words"),
    [
        (nx.cycle_graph(4), {"method": "admm"}, 'admm sends each agent.s own iterates.*use name = "newton"'),
        (nx.cycle_graph(4), {"period": 0.1}, "nearest is newton"),
        (nx.path_graph(2), {}, "fewer than 3 agents"),
        (nx.star_graph(3), {}, "agent 1, 2, 3 has only one neighbour"),
        (nx.cycle_graph(4), {"on_coordinator_loss": "continue"}, "by themselves"),
        (nx.cycle_graph(4), {"max_rounds": np.inf, "period": 1.0}, "a service iterates"),
        (nx.cycle_graph(4), {"min_agents": 3}, "with and without an agent"),
        (nx.cycle_graph(4), {"schedule": [{"round": 1, "action": "fail", "agent": 0}]}, "with and without an agent"),
    ],
)
@pytest.mark.parametrize("start", [dgdnet.simulate, dgdnet.run])
def test_what_masks_cannot_protect_is_refused(graph, options, words, start):
    with pytest.raises(dgdnet.InputError, match=words):
        start(shards(*rows(), len(graph)), graph, masked=True, **options)


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        (dgdnet.BasisPursuit(np.eye(2), [1, 2]), "basis pursuit"),
        (dgdnet.LeastSquares([[1e-20]], [1]), "other units"),
        (dgdnet.LeastSquares([[1]], [1e20]), "other units"),
        (dgdnet.LeastSquares(np.ones((1, 513)), [1]), "at most 512"),
    ],
)
def test_nor_are_these_problems_taken(objective, words):
    with pytest.raises(dgdnet.InputError, match=words):
        dgdnet.simulate([objective] * 3, masked=True)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run --insecure", "needs keys"),
        ("coordinator --listen 127.0.0.1:7700", "needs keys"),
        ("run --follow", "live data"),
    ],
)
def test_it_needs_keys_and_data_that_stays(tmp_path, capsys, command, words):
    source = tables.sites(tmp_path, {"target": "y"}, **dict.fromkeys("abc", "x,y\n1,2\n"))
    source.write_text(source.read_text() + "[privacy]\nmasked = true\n")
    name, *flags = command.split()
    assert main([name, str(source), "--out", str(tmp_path / "out"), *flags]) == 2 and words in capsys.readouterr().err


def test_agents_without_rows_hide_no_one():
    with pytest.raises(dgdnet.InputError, match="3 agents with usable rows"):
        dgdnet.simulate([*shards(*rows(), 2), dgdnet.LeastSquares(np.empty((0, 3)), [])], masked=True)


def test_the_plan_says_who_must_collude():
    bowtie = nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 2)])
    planned = as_json(plan(make_job(shards(*rows(), 5), bowtie, masked=True)))
    assert (planned["colluders"], planned["least_cut"]) == ({"0": 2, "1": 2, "2": 4, "3": 2, "4": 2}, 1)
    result = dgdnet.simulate(shards(*rows(), 5), bowtie, masked=True)
    assert (planned["rounds"], planned["bytes"]) == (result.rounds, pytest.approx(sent(result), rel=0.01))
