"""Finite runs whose agents may go on without the coordinator, without some agents, or in parts."""

from types import SimpleNamespace

import numpy as np
import pytest

import dgdnet
from tests import problems
from tests.faults.services import error, estimate, status
from tests.faults.world import COORDINATOR, World

PARTS = problems.shards(5)
OPTIMUM = problems.optimum(PARTS)


def abandoned(objectives=None, **options):
    """A run whose coordinator has died as soon as every agent had its topology."""
    world = World(objectives or problems.objectives(PARTS), on_coordinator_loss="continue", **options)
    world.run_until(lambda: all(world.core(agent).topology for agent in world.job.data))
    world.kill(COORDINATOR)
    return world


def ends(world, agents=PARTS):
    world.run_until(lambda: all(world.core(agent).autonomy.ending for agent in agents))


CASES = [
    {},
    {"l1": 30.0},
    *({"method": name} for name in ("admm", "nids", "extra", "gradient-tracking", "push-diging", "dgd")),
    {"period": 0.02, "delay": 0.12},
    {"period": 0.02, "loss": 0.3, "method": "dgd"},
    {"bits": 8},
    {"method": "dgd", "closing_average": True},
    {"method": "extra", "max_rounds": 20},
    {"method": "dgd", "tolerance": 0, "max_rounds": 30},
    {"method": "dgd", "step": 1.0},
    {"method": "dgd", "step": 1e40},
]


@pytest.mark.parametrize("options", CASES, ids=str)
def test_the_agents_reach_the_verdict_between_themselves(options):
    simulated, world = dgdnet.simulate(problems.objectives(PARTS), **options), abandoned(**options)
    ends(world)
    assert {status(world, agent) for agent in PARTS} == {simulated.status}
    world.start(COORDINATOR)
    result = world.finish()
    assert (result["status"], result["checked"], result["missing"]) == (
        simulated.status,
        simulated.details["checked"],
        {},
    )
    if simulated.status != "diverged":
        assert result["rounds"] == simulated.rounds and result["objective"] == pytest.approx(simulated.objective)
        assert np.allclose(problems.estimates(result), list(simulated.estimates.values()), rtol=0, atol=1e-9)
    assert {world.core(agent).exit.outcome for agent in PARTS} == {simulated.status}


def test_with_its_coordinator_such_a_run_is_the_same_to_the_bit():
    results = [
        World(problems.objectives(PARTS), method="admm", on_coordinator_loss=each).finish()
        for each in ("wait", "continue")
    ]
    assert results[0]["solution"] == results[1]["solution"] and results[0]["rounds"] == results[1]["rounds"]


def test_basis_pursuit_ends_without_the_coordinator():
    random = np.random.default_rng(0)
    A, y = random.normal(size=(12, 30)), np.zeros(30)
    y[[3, 17]] = 1.0, -2.0
    world = abandoned([dgdnet.BasisPursuit(columns, A @ y) for columns in np.hsplit(A, 5)])
    ends(world)
    world.start(COORDINATOR)
    result = world.finish()
    assert result["solution"] == pytest.approx(y, abs=1e-6) and result["residual"] < 1e-6


def test_agents_wait_with_the_answer_then_exit_and_the_result_is_written_from_those_that_return():
    world = abandoned(patience=5.0)
    world.finish()
    assert [world.core(agent).exit.code for agent in PARTS] == [0] * 5 and error(world, PARTS, OPTIMUM) < 1e-8
    for name in (COORDINATOR, "1", "3"):
        world.start(name)
    result = world.finish()
    assert (result["status"], result["missing"], problems.done(result)) == ("converged", {}, ["1", "3"])
    assert (
        result["solution"] == pytest.approx(OPTIMUM) and "No estimate came from agent 0, 2, 4" in result["warnings"][0]
    )


def test_the_verdict_is_of_those_who_are_there_and_is_taken_again_when_one_returns():
    world = abandoned()
    world.kill("4")
    ends(world, "0123")
    assert error(world, "0123", problems.optimum(PARTS, "0123")) < 1e-8
    world.start("4")
    world.run_for(3)
    assert error(world, PARTS, OPTIMUM) < 1e-8 and {status(world, agent) for agent in PARTS} == {"converged"}


def test_the_result_names_an_agent_that_the_verdict_left_out():
    world = abandoned()
    world.kill("4")
    ends(world, "0123")
    world.start(COORDINATOR)
    result = world.finish()
    assert list(result["missing"]) == ["4"] and result["solution"] == pytest.approx(problems.optimum(PARTS, "0123"))


def test_a_coordinator_that_comes_back_before_the_end_leads_again():
    world = abandoned(period=0.05, loss=0.5)
    world.run_until(lambda: world.core("0").epoch.round > 20)
    world.start(COORDINATOR)
    result = world.finish()
    assert world.events("caught up")[0].round > 20 and problems.worst_error(result, OPTIMUM) < 1e-7


def test_a_minority_calls_nothing_converged():
    world = abandoned(patience=5.0)
    world.cut(["0", "1"], ["2", "3", "4"])
    world.finish()
    assert [world.core(agent).exit.code for agent in PARTS] == [4, 4, 0, 0, 0]
    assert "its part has 2 agents" in world.core("0").exit.reason


def test_a_step_that_was_a_guess_is_made_smaller_without_the_coordinator():
    def steep(centre):
        return SimpleNamespace(dim=1, value=lambda x: np.cosh(x[0] - centre), gradient=lambda x: np.sinh(x - centre))

    objectives = [steep(centre) for centre in (-4.0, 0.0, 1.0, 2.0, 6.0)]
    simulated, world = dgdnet.simulate(objectives, method="nids"), abandoned(objectives, method="nids")
    ends(world)
    assert status(world, "0") == simulated.status == "converged"
    assert estimate(world, "0") == pytest.approx(simulated.solution)


def test_with_on_split_continue_each_part_reaches_its_own_optimum():
    world = World(problems.objectives(PARTS), method="admm", on_split="continue")
    world.run_to_round(5)
    world.cut(["0", "1"], ["2", "3", "4"])
    result = world.finish()
    assert result["status"] == "converged" and list(result["missing"]) == ["0", "1"]
    for side in ("01", "234"):
        assert error(world, side, problems.optimum(PARTS, side)) < 1e-7
    assert {world.core(agent).exit.outcome for agent in PARTS} == {"converged"}


def test_a_finite_run_starts_with_min_agents():
    result = World(problems.objectives(PARTS), agents_started="0123", min_agents=4).finish()
    assert list(result["missing"]) == ["4"] and result["solution"] == pytest.approx(problems.optimum(PARTS, "0123"))
    result = World(problems.objectives(PARTS), agents_started="012", min_agents=4).finish()
    assert result["status"] == "failed" and "agent 3, 4" in result["message"]
