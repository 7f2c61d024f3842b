"""What travels in a masked run tells nothing of the sites' parts, through resends, restarts and losses too."""

from collections import Counter, defaultdict

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import dgdnet
from dgdnet_protocol import masks
from dgdnet_protocol.codec import encode
from dgdnet_protocol.negotiation import ALL_FEATURES
from tests.faults.world import COORDINATOR, NetworkFaults, World
from tests.privacy.recording import masked_world, rows, shards, tapped

RUNS = 12
# Totals differ in their last digits with the order of the rows, and so does an error that is itself rounding.
ROUNDING = 1e-7


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(each, (*path, key))
    else:
        yield path, value


def views(objectives, **options):
    """For each receiver and each field of each frame that it gets, the values in all runs."""
    seen = defaultdict(lambda: defaultdict(list))
    for _ in range(RUNS):
        world = World(objectives, nx.cycle_graph(len(objectives)), **options)
        received = tapped(world)
        assert world.finish()["status"] == "converged"
        for receiver, frames in received.items():
            for path, value in leaves([{"from": sender} | frame for sender, frame in frames]):
                seen[receiver][path].append(value)
    return seen


def are_alike(first, second):
    """Two samples of one field: each the same in all runs and equal up to rounding, or both uniform random bytes."""
    if len(first) != len(second):
        return False
    if isinstance(first[0], bytes) and len(set(first)) > 1:
        samples = [np.frombuffer(b"".join(each), np.uint8).reshape(RUNS, -1) for each in (first, second)]
        are_uniform = all(stats.chisquare(np.bincount(each.ravel(), minlength=256)).pvalue > 1e-12 for each in samples)
        return (
            are_uniform
            and samples[0].shape == samples[1].shape
            and all((np.ptp(each, axis=0) > 0).all() for each in samples)
        )
    if len(set(first)) > 1 or len(set(second)) > 1:
        return False
    one, other = (np.frombuffer(each[0]) if isinstance(each[0], bytes) else each[0] for each in (first, second))
    if isinstance(one, float | np.ndarray) and np.shape(one) == np.shape(other):
        return np.allclose(one, other, rtol=1e-7, atol=ROUNDING)
    return (isinstance(one, str) and "relative error" in one) or np.array_equal(one, other)


def those_who_can_tell(first, second):
    return {
        receiver
        for receiver, fields in first.items()
        if fields.keys() != second[receiver].keys()
        or not all(are_alike(fields[path], second[receiver][path]) for path in fields)
    }


@pytest.mark.parametrize("kind", [dgdnet.LeastSquares, dgdnet.Logistic])
def test_two_data_sets_with_the_same_totals_cannot_be_told_apart(kind):
    (A, b), world = rows(), masked_world(5, kind=kind)
    order = np.argsort(b)
    mixed, sorted_by_target = shards(A, b, 5, kind), shards(A[order], b[order], 5, kind)
    assert those_who_can_tell(views(mixed, masked=True), views(sorted_by_target, masked=True)) == set()

    world.run_to_round(1)
    parents = {agent for agent in world.job.data if world.core(agent).topology.branch.children}
    assert those_who_can_tell(views(mixed), views(sorted_by_target)) >= parents | {COORDINATOR}


@pytest.fixture
def streams(monkeypatch):
    """Each use of a stream by an agent: its seed and serial, and whether it is added."""
    used, masked = [], masks.masked

    def recording(integers, serial, given, taken):
        used.extend((seed, serial, is_added) for seeds, is_added in ((given, True), (taken, False)) for seed in seeds)
        return masked(integers, serial, given, taken)

    monkeypatch.setattr(masks, "masked", recording)
    return used


@pytest.mark.parametrize("seed", range(6))
def test_no_mask_is_used_twice_across_resends_epochs_and_restarts(streams, seed):
    world = masked_world(kind=dgdnet.Logistic, network=NetworkFaults(0.15, 0.15, 0.02), seed=seed, delay=0.02)
    received = tapped(world)
    for round, names in ((2, ["1"]), (4, [COORDINATOR]), (6, [COORDINATOR, *world.job.data])):
        world.run_to_round(round)
        for name in names:
            world.kill(name)
        for name in names:
            world.start(name)
    assert world.finish()["status"] == "converged"
    assert max(Counter(streams).values()) == 1
    frames = [
        (sender, to, frame) for to, each in received.items() for sender, frame in each if frame["type"] == "iterate"
    ]
    by_exchange = defaultdict(list)
    for sender, receiver, frame in frames:
        by_exchange[sender, receiver, frame["epoch"], frame["serial"]].append(frame["values"])
    assert len({epoch for _, _, epoch, _ in by_exchange}) >= 3 and max(map(len, by_exchange.values())) > 1
    assert all(len(set(values)) == 1 for values in by_exchange.values())
    stored = b"".join(each if isinstance(each, bytes) else encode(each, ALL_FEATURES) for each in world.disks.values())
    assert not any(seed in stored for seed, _, _ in streams)


@pytest.fixture
def totals(monkeypatch):
    """Of how many agents each total is that a root has seen."""
    counts, totals_in = [], masks.totals_in
    monkeypatch.setattr(masks, "totals_in", lambda total, agents: counts.append(agents) or totals_in(total, agents))
    return counts


def losing_one(graph=None, **options):
    world = masked_world(graph=graph or nx.complete_graph(4), kind=dgdnet.Logistic, delay=0.05, **options)
    world.run_to_round(2)
    world.kill("3")
    return world


def test_a_loss_leads_to_no_second_total(totals):
    result = losing_one().finish()
    assert result["status"] == "failed" and "would give away its part" in result["message"]
    assert set(totals) == {4}


def test_the_run_goes_on_once_the_agent_is_back(totals):
    world = losing_one()
    world.run_until(lambda: world.events("waiting for"))
    world.start("3", checkpoint=False)
    assert world.finish()["solution"] == pytest.approx(dgdnet.simulate(shards(*rows(), kind=dgdnet.Logistic)).solution)
    assert set(totals) == {4}


def test_but_not_with_other_rows_unless_the_run_file_accepts_that():
    A, b = rows()
    for on_loss, status in (("wait", "failed"), ("continue", "converged")):
        world = losing_one(on_loss=on_loss)
        core = world.start("3", checkpoint=False, data=dgdnet.Logistic(A[36:-1], b[36:-1] > 0)).core
        result = world.finish()
        said = " ".join(result["warnings"]) if on_loss == "continue" else core.exit.reason
        assert result["status"] == status and "12 rows of agent 3, which now has 11" in said


def test_a_run_file_may_ask_for_a_second_total(totals):
    result = losing_one(on_loss="continue").finish()
    assert result["status"] == "converged" and "with and without agent 3" in result["warnings"][0]
    assert set(totals) == {3, 4}


def test_nor_does_it_go_on_with_an_agent_that_has_one_neighbour_left(totals):
    result = losing_one(nx.cycle_graph(4), on_loss="continue").finish()
    assert result["status"] == "failed" and "agent 0, 2 has only one neighbour" in result["message"]
    assert set(totals) == {4}


def test_a_newcomer_is_refused(totals):
    world = masked_world(delay=0.2)
    world.run_to_round(1)
    newcomer = world.start("new", data=world.job.data["0"], neighbours=["0", "1"]).core
    assert world.finish()["status"] == "converged" and "second total" in newcomer.exit.reason
    assert set(totals) == {4}


def test_an_older_agent_is_refused_by_name():
    world = masked_world(agents_started="012")
    world.start("3", features=ALL_FEATURES - {"masking"})
    assert 'agent 3 lacks the feature "masking"' in world.finish()["message"]
