"""A service: agents that keep their own time, and form their epochs between themselves."""

import math

import networkx as nx
import numpy as np
import pytest

import dgdnet
from dgdnet.arguments import make_job
from dgdnet_data.tables.dataset import Dataset
from tests import problems
from tests.faults.services import error, estimate, feed, largest_move, service, settles, settles_on, status
from tests.faults.world import COORDINATOR, NetworkFaults, World
from tests.optim import central

PARTS, LATER = problems.shards(6), problems.shards(6, seed=1)
LEFT, RIGHT = ["0", "1", "2"], ["3", "4", "5"]


def settled(parts=PARTS, graph=None, **options):
    world = service(problems.objectives(parts), graph, **options)
    settles_on(world, parts)
    return world


def but(*gone):
    return [agent for agent in PARTS if agent not in gone]


def states(world):
    return {agent: each.state for agent, each in world.coordinator.status(world.now).agents.items()}


@pytest.mark.parametrize(
    "options",
    [{}, {"loss": 0.3, "delay": 0.05}, {"bits": 8}, {"drift": 0.1, "network": NetworkFaults(0.05, 0.1, 0.05)}],
    ids=["plain", "radio", "bits", "drift"],
)
def test_a_service_goes_on_without_its_coordinator(options):
    world = settled(patience=3.0, **options)
    world.kill(COORDINATOR)
    world.run_for(10)
    feed(world, LATER)
    settles_on(world, LATER)
    world.kill("2")
    settles_on(world, LATER, but("2"))
    world.start("2")
    settles_on(world, LATER)
    assert not any(world.core(agent).has_coordinator(world.processes[agent].clock(world.now)) for agent in PARTS)


def test_a_coordinator_that_comes_back_catches_up_and_disturbs_no_one():
    world = settled()
    world.kill(COORDINATOR)
    world.kill("4")
    world.kill("1")
    world.start("1")
    feed(world, LATER)
    settles_on(world, LATER, but("4"))
    epoch = world.core("0").epoch
    world.start(COORDINATOR)
    assert set(states(world).values()) == {"expected"}
    world.run_for(2)
    told = world.coordinator.status(world.now)
    assert (told.phase, states(world)) == ("running", dict.fromkeys(PARTS, "up") | {"4": "lost"})
    assert told.round == pytest.approx(epoch.round, abs=30) and world.core("0").epoch is epoch
    answer = problems.optimum(LATER, but("4"))
    assert world.coordinator.live_estimate(world.now).x == pytest.approx(answer, rel=1e-5)
    residuals = {agent: LATER[agent][0] @ answer - LATER[agent][1] for agent in but("4")}
    assert told.objective == pytest.approx(sum(each @ each / 2 for each in residuals.values()), rel=1e-5)
    assert told.agents["0"].rmse == pytest.approx(np.sqrt(np.mean(residuals["0"] ** 2)), rel=1e-5)


@pytest.mark.parametrize("has_coordinator", [True, False])
def test_each_part_of_a_split_tracks_its_own_data_and_they_join_again(has_coordinator):
    world = settled()
    if not has_coordinator:
        world.kill(COORDINATOR)
    world.cut(LEFT, RIGHT)
    for parts in (PARTS, LATER):
        feed(world, parts)
        for side in (LEFT, RIGHT):
            settles_on(world, parts, side)
    assert not has_coordinator or "[0, 1, 2] | [3, 4, 5]" in world.coordinator.status(world.now).explanation
    world.heal()
    settles_on(world, LATER)
    assert not has_coordinator or (len(world.events("split")), len(world.events("merge"))) == (1, 1)


def test_an_isolated_agent_halts_no_one():
    world = settled()
    world.cut(["3"], but("3"))
    settles_on(world, PARTS, but("3"))
    settles_on(world, PARTS, ["3"])


def test_an_agent_that_only_the_coordinator_cannot_reach_still_counts():
    world = settled()
    world.cut(["3"], [COORDINATOR])
    feed(world, LATER)
    world.run_for(3)
    settles_on(world, LATER)
    assert world.coordinator.status(world.now).agents["3"].warning == "its neighbours still count it"


def neutral(parts, agent, l2=0.0):
    """The same, but this agent's rows fit the others' optimum, so that it does not move when the agent goes."""
    A, b = map(np.concatenate, zip(*(parts[each] for each in parts if each != agent), strict=True))
    answer = np.linalg.solve(A.T @ A + l2 * np.eye(A.shape[1]), A.T @ b)
    return parts | {agent: (parts[agent][0], parts[agent][0] @ answer)}, answer


CHANGES = {
    "a link dies": (lambda world: world.cut(["0"], ["1"]), World.heal),
    "one way": (lambda world: world.network.blocked.add(("0", "1")), World.heal),
    "killed": (lambda world: world.kill("3"), lambda world: world.start("3")),
    "stopped": (lambda world: world.terminate("3"), lambda world: world.start("3")),
    "no checkpoint": (lambda world: world.kill("3"), lambda world: world.start("3", checkpoint=False)),
    "frozen": (lambda world: world.freeze("3"), lambda world: world.thaw("3")),
    "isolated": (lambda world: world.isolate("3"), World.heal),
}


@pytest.mark.parametrize("l2", [0.0, 20.0])
@pytest.mark.parametrize("rounds", [math.inf, 10**6], ids=["service", "finite"])
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_that_does_not_move_the_optimum_moves_no_estimate(change, rounds, l2):
    parts, answer = neutral(PARTS, "3", l2)
    world = service(problems.objectives(parts), max_rounds=rounds, l2=l2)
    settles(world, parts, answer, tolerance=1e-9)
    for step in CHANGES[change]:
        step(world)
        assert largest_move(world, but("3"), 3.0) < 1e-6
    assert error(world, parts, answer) < 1e-6


@pytest.mark.parametrize("how", ["killed", "frozen", "isolated"])
def test_an_agent_that_returns_with_an_old_estimate_pulls_no_one_back(how):
    world = settled()
    leave, come_back = CHANGES[how]
    leave(world)
    parts, answer = neutral(LATER, "3")
    parts["3"] = tuple(each[:1] for each in parts["3"])  # too few rows to find it alone
    feed(world, parts)
    settles(world, but("3"), answer, tolerance=1e-9)
    come_back(world)
    assert largest_move(world, but("3"), 3.0) < 1e-6 and error(world, parts, answer) < 1e-6


@pytest.mark.parametrize("column", [0, -1], ids=["feature", "target"])
@pytest.mark.parametrize(("rounds", "outlier"), [(math.inf, 65535.0), (math.inf, 3e38), (10**6, 65535.0)])
def test_an_outlier_that_has_left_the_window_stays_gone(rounds, column, outlier):
    parts, answer = neutral(PARTS, "3")
    world = settled(parts, nx.circulant_graph(6, [1, 2]), max_rounds=rounds, loss=0.2)
    table = np.column_stack(parts["1"])
    table[0, column] = outlier
    feed(world, {"1": (table[:, :-1], table[:, -1])})
    world.run_for(5)
    feed(world, parts)
    settles(world, parts, answer, tolerance=1e-8)
    world.kill("3")
    assert largest_move(world, but("3"), 3.0) < 1e-6


@pytest.mark.parametrize("penalty", [{"l1": 1.0, "l2": 30.0}, {"l1": 30.0, "l2": 0.0}], ids=str)
def test_each_agents_share_of_a_penalty_follows_how_many_are_there(penalty):
    world = service(problems.objectives(PARTS), **penalty)
    world.run_for(1)
    world.kill(COORDINATOR)
    world.kill("5")
    A, b = map(np.concatenate, zip(*(PARTS[agent] for agent in but("5")), strict=True))
    settles(world, but("5"), central.lasso(A, b, penalty["l1"], penalty["l2"], intercept=False))


def test_dgd_lands_where_it_would_with_a_coordinator_and_follows_steeper_data():
    world = service(problems.objectives(PARTS), method="dgd")
    W = problems.metropolis(world.job.graph)
    world.run_for(1)
    world.kill(COORDINATOR)
    for parts in (PARTS, {agent: (5 * A, b) for agent, (A, b) in LATER.items()}):
        feed(world, parts)
        world.run_for(20)
        limit = problems.dgd_fixed_point(parts, W, world.core("0").epoch.state.step)
        assert np.allclose([estimate(world, agent) for agent in parts], limit, rtol=1e-6)


@pytest.mark.parametrize("rounds", [math.inf, 10**6], ids=["service", "finite"])
def test_dgds_step_recovers_from_an_outlier(rounds):
    world = service(problems.objectives(PARTS), method="dgd", max_rounds=rounds)
    steps, (A, b) = [], PARTS["1"]
    for part in ((A, b), (np.vstack([A, np.full(3, 65535.0)]), np.append(b, 0.0)), (A, b)):
        feed(world, {"1": part})
        world.run_for(3)
        steps.append(world.coordinator.state.step)
    assert steps[1] < 1e-6 * steps[0] and steps[2] == steps[0]


def test_a_service_whose_step_is_too_large_holds_and_says_why():
    world = service(problems.objectives(PARTS), method="dgd", step=10.0)
    world.run_until(lambda: "Lower method.step" in world.coordinator.status(world.now).explanation, 30)
    assert world.coordinator.status(world.now).phase == "holding" and world.core("0").exit is None


def test_a_service_starts_with_whoever_is_there():
    world = service(problems.objectives(PARTS), agents_started=but("2", "5"))
    for side in (["0", "1"], ["3", "4"]):
        settles_on(world, PARTS, side)
    assert states(world)["2"] == "expected"
    world.start("2")
    settles_on(world, PARTS, but("5"))


@pytest.mark.parametrize("least", [0, 6])
def test_a_service_waits_for_min_agents_however_long(least):
    world = service(problems.objectives(PARTS), agents_started=but("2"), min_agents=least, patience=3.0)
    world.run_for(10)
    assert "waiting for agent 2" in world.coordinator.status(world.now).explanation
    world.start("2")
    settles_on(world, PARTS)


def test_the_whole_network_comes_back_without_its_coordinator():
    world = settled()
    rounds = world.core("0").epoch.round
    for name in world.processes:
        world.kill(name)
    feed(world, LATER)
    for agent in PARTS:
        world.start(agent, moves=agent == "3")
    settles_on(world, LATER)
    assert world.core("0").epoch.round > rounds


def test_a_newcomer_joins_a_service_and_stays_when_the_coordinator_goes():
    world, parts = settled(), problems.shards(7)
    world.start("6", data=dgdnet.LeastSquares(*parts["6"]), neighbours=["0", "3"])
    world.run_for(1)
    world.kill(COORDINATOR)
    settles_on(world, PARTS | {"6": parts["6"]})


def test_an_agent_whose_key_is_revoked_stops_counting():
    world = settled()
    world.cut(["3"], [COORDINATOR])
    world.coordinator.revoke("3")
    settles_on(world, PARTS, but("3"))


def test_the_coordinator_carries_out_a_services_schedule():
    schedule = [
        {"round": 20, "action": "sleep", "agent": 1, "until": 600},
        {"round": 30, "action": "cut", "between": [0, 5]},
    ]
    world = service(problems.objectives(PARTS), schedule=schedule)
    settles_on(world, PARTS, ["2", "3", "4", "5"])
    assert status(world, "1") == "holding"
    settles_on(world, PARTS)
    assert [each.kind for each in world.coordinator.state.events if each.reason == "as scheduled"] == [
        "sleep",
        "cut",
        "return",
    ]


def test_on_split_wait_holds_all_and_without_the_coordinator_the_minority():
    world = settled(on_split="wait")
    world.cut(["0", "1"], but("0", "1"))
    world.run_for(3)
    assert {status(world, agent) for agent in PARTS} == {"holding"}
    world.kill(COORDINATOR)
    settles_on(world, PARTS, but("0", "1"))
    assert status(world, "0") == "holding"
    world.heal()
    settles_on(world, PARTS)


def test_a_service_may_be_told_to_wait_for_its_coordinator():
    world = settled(on_coordinator_loss="wait")
    world.kill(COORDINATOR)
    world.run_for(3)
    assert {status(world, agent) for agent in PARTS} == {"holding"}
    world.start(COORDINATOR)
    feed(world, LATER)
    settles_on(world, LATER)


def test_a_stopped_coordinator_leaves_a_result_and_the_agents_go_on():
    world = settled()
    world.terminate(COORDINATOR)
    world.run_for(3)
    result = world.coordinator.result
    assert result["status"] == "stopped" and problems.worst_error(result, problems.optimum(PARTS)) < 1e-6
    assert {status(world, agent) for agent in PARTS} == {"running"}


def test_clocks_that_drift_stay_together_and_keep_the_period():
    world = settled(drift=0.1)
    world.kill(COORDINATOR)
    before = world.core("0").epoch.round
    world.run_for(40)
    rounds = [world.core(agent).epoch.round for agent in PARTS]
    assert max(rounds) - min(rounds) <= 3 and rounds[0] - before == pytest.approx(40 / 0.02, rel=0.12)
    assert not any("period" in each.topic for agent in PARTS for each in world.core(agent).notices.pending)


def test_a_slow_machine_costs_time_and_no_rounds_and_says_so():
    options = {"period": 0.02, "loss": 0.3}
    simulated, world = (
        dgdnet.simulate(problems.objectives(PARTS), **options),
        World(problems.objectives(PARTS), **options),
    )
    world.processes["2"].round_s = 0.1
    result = world.finish()
    assert result["rounds"] == simulated.rounds and result["solution"] == pytest.approx(simulated.solution, abs=1e-12)
    assert "cannot keep rounds.period = 0.02, and has slowed down to 0.1 s" in result["warnings"][0]
    assert "agent 2 cannot keep" in next(
        each.text for each in world.core("2").notices.pending if each.topic == "period"
    )


def test_an_estimate_that_is_not_being_updated_is_not_running():
    world = World(problems.objectives(PARTS), period=0.02, tolerance=0)
    world.run_to_round(20)
    assert status(world, "0") == "running"
    world.kill(COORDINATOR)
    world.run_for(0.5)
    assert status(world, "0") == "holding"


@pytest.mark.parametrize(
    "change", [{"max_rounds": math.inf}, {"on_coordinator_loss": "continue", "on_split": "continue"}]
)
def test_a_run_is_resumed_with_agents_that_go_on_by_themselves(change):
    world = World(problems.objectives(PARTS), period=0.02)
    world.run_to_round(10)
    world.kill(COORDINATOR)
    world.job = make_job(problems.objectives(PARTS), period=0.02, timeout=1.0, **change)
    world.start(COORDINATOR)
    world.run_until(lambda: all(world.core(agent).topology.autonomy for agent in PARTS))
    world.kill(COORDINATOR)
    settles_on(world, PARTS)


def test_a_service_is_resumed_with_an_end():
    world = settled()
    world.kill(COORDINATOR)
    world.run_for(5)
    rounds = world.core("0").epoch.round
    world.job = make_job(problems.objectives(PARTS), period=0.02, timeout=1.0, max_rounds=rounds + 100)
    world.start(COORDINATOR)
    assert world.finish()["status"] == "converged" and world.events("caught up")[0].round >= rounds


def test_the_status_says_holding_while_a_set_up_waits_for_a_dead_agent():
    world = settled(timeout=10.0)
    world.kill("3")
    world.run_for(8)
    told = world.coordinator.status(world.now)
    assert (status(world, "0"), told.phase) == ("holding", "holding") and "waits for agent 3" in told.explanation


def test_estimates_recover_soon_from_a_row_of_1e38():
    world, (A, b) = settled(), PARTS["1"]
    feed(world, {"1": (A, np.append(b[:-1], 3e38))})
    world.run_for(5)
    feed(world, PARTS)
    settles_on(world, PARTS, within_s=200 * 0.02)


def table(names, rows, target, notes=()):
    return Dataset(tuple(names), np.array(rows, float).reshape(-1, len(names)), np.array(target), None, 0, notes)


def with_tables(tmp_path, tables, kind="least-squares"):
    (tmp_path / "none.csv").write_text("a,y\n1,0\n2,1\n")
    (tmp_path / "run.toml").write_text(f'[problem]\ndata = "none.csv"\ntarget = "y"\nkind = "{kind}"\n')
    world = service(tmp_path / "run.toml", agents=len(tables), agents_started=[], l2=float(kind == "logistic"))
    for agent, data in tables.items():
        world.job.data[agent] = data
        world.start(agent)
    return world


def test_a_gap_in_the_first_row_does_not_decide_the_features(tmp_path):
    whole, gappy = table("ab", [1, 2], [3.0]), table("a", [1], [3.0], ('Columns left out as empty: "b".',))
    world = with_tables(tmp_path, {"0": gappy, "1": gappy})
    world.run_for(0.5)
    world.feed("0", whole)
    world.run_for(2)
    assert world.coordinator.state.layout.names == ["a", "b"] and world.core("1").exit is None
    assert "Agent 1 had other columns" in world.coordinator.state.warnings["features"]


@pytest.mark.parametrize("checkpoint", [True, False])
def test_a_stray_label_does_not_keep_an_agent_from_coming_back(tmp_path, checkpoint):
    rows, labels = [1, 2, 3, 4], [0.0, 1.0, 0.0, 1.0]
    world = with_tables(tmp_path, dict.fromkeys("01", table("a", rows, labels)), "logistic")
    answer = central.logistic(np.array(2 * rows, float)[:, None], np.array(2 * labels), 1.0)
    settles(world, "01", answer)
    world.feed("1", table("a", [*rows, 5], [*labels, 255.0]))
    world.kill("1")
    world.start("1", checkpoint=checkpoint)
    world.run_for(3)
    settles(world, "01", answer)
    told = world.coordinator.status(world.now).agents["1"]
    assert (told.state, told.rows, told.skipped) == ("up", 4, 1)
