"""Random faults from a seed. `python -m tests.faults.chaos FIRST [COUNT]` runs seeds, or replays one."""

import random
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import networkx as nx
import numpy as np

import dgdnet
from dgdnet_protocol.member_set import members_among
from tests import problems
from tests.faults import services
from tests.faults.world import COORDINATOR, NetworkFaults, World
from tests.optim import central

TOLERANCE = 1e-6
METHODS = ["admm", "admm", "admm", "nids", "extra", "gradient-tracking", "push-diging", "dgd"]
# These seeds run Newton's method in place of the one that they draw, on the same graph, directed ones too.
# Half of them are masked, where a coordinator leads; a path then becomes a ring.
NEWTON_EVERY = 4
# Of each five seeds, one is a service, and in one a finite run's agents may go on without the coordinator.
KINDS = ["finite", "finite", "service", "finite", "autonomous"]


def _world(seed, draw, is_autonomous):
    agents, method = draw.randint(3, 5), draw.choice(METHODS)
    graph = draw.choice([nx.cycle_graph, nx.complete_graph, nx.path_graph])(agents)
    options = {"method": method, "tolerance": TOLERANCE, "on_loss": draw.choice(["continue"] * 4 + ["wait"])}
    if is_autonomous:
        options |= {"on_coordinator_loss": "continue", "on_split": draw.choice(["wait", "wait", "continue"])}
    elif method == "push-diging":
        graph = nx.DiGraph([(i, (i + hop) % agents) for hop in (1, 2) for i in range(agents)])
    if method in ("admm", "dgd") and draw.random() < 0.3:
        options |= {"period": 0.02, "max_rounds": 100_000}
    options |= draw.choice([{}, {}, {}, {"bits": 8}, {"closing_average": True}])
    parts = problems.shards(agents, dim=2, rows=12, seed=seed)
    objectives = problems.objectives(parts)
    if seed % NEWTON_EVERY == 1:
        options = {key: options[key] for key in options.keys() - {"period", "bits"}} | {"method": "newton"}
        if seed % (2 * NEWTON_EVERY) == 1 and not is_autonomous:
            options["masked"] = True
            graph = graph if min(dict(graph.degree).values()) > 1 else nx.cycle_graph(agents)
        kind = [dgdnet.LeastSquares, dgdnet.Huber, dgdnet.Absolute][seed // NEWTON_EVERY % 3]
        objectives = {agent: kind(*part) for agent, part in parts.items()}
    return parts, World(objectives, graph, seed=seed, network=_network(draw), drift=0.05 * is_autonomous, **options)


def _network(draw):
    return NetworkFaults(draw.choice([0, 0.02, 0.1]), draw.choice([0, 0.1]), draw.choice([0, 0.02, 0.1]))


def _fault(world, draw):
    """A fault, and what undoes it."""
    agents = list(world.job.data)
    victim, other = draw.sample(agents, 2)
    victim = COORDINATOR if draw.random() < 0.3 else victim
    side = draw.sample(agents, len(agents) // 2)

    def restart(*names):
        for name in names:
            world.processes[name].alive = False
            stays = world.job.settings.has_autonomous_agents and draw.random() < 0.6
            world.start(name, checkpoint=draw.random() < 0.7, moves=not stays)

    def kill_all():
        for name in world.processes:
            world.kill(name)

    return draw.choice(
        [
            (partial(world.kill, victim), partial(restart, victim)),
            (partial(world.kill, victim), partial(restart, victim)),
            (partial(world.terminate, victim), partial(restart, victim)),
            (partial(world.freeze, victim), partial(world.thaw, victim)),
            (partial(world.isolate, victim), world.heal),
            (partial(world.cut, [victim], [other]), world.heal),
            (partial(world.network.blocked.add, (victim, other)), world.heal),
            (partial(world.cut, side, [each for each in agents if each not in side]), world.heal),
            (kill_all, partial(restart, COORDINATOR, *agents)),
        ]
    )


def _restart_coordinator(world):
    world.kill(COORDINATOR)
    world.start(COORDINATOR)


def run_service(seed, draw):
    """Whatever has happened, each connected part of those that run must end on the optimum of its latest data."""
    agents, method = draw.randint(3, 6), draw.choice(["admm", "admm", "admm", "dgd"])
    graph = draw.choice([nx.cycle_graph, nx.cycle_graph, nx.complete_graph, nx.path_graph])(agents)
    options = draw.choice([{}, {}, {"bits": 8}, {"loss": 0.3}]) | {"method": method, "period": 0.05}
    parts, later = (problems.shards(agents, dim=2, rows=12, seed=seed + each) for each in (0, 10**6))
    world = services.service(problems.objectives(parts), graph, seed=seed, network=_network(draw), drift=0.1, **options)
    world.run_until(lambda: all(name in world.disks for name in parts))
    began_s, is_abandoned = world.now, draw.random() < 0.5
    for _ in range(draw.randint(1, 4)):
        (do, undo), begin_s = _fault(world, draw), began_s + draw.uniform(0, draw.choice([0.3, 2.0]))
        world.at(begin_s, do)
        if draw.random() < 0.8:
            world.at(begin_s + draw.uniform(0, draw.choice([0.5, 4.0])), undo)
    world.at(began_s + draw.uniform(0, 6), partial(services.feed, world, later))
    if is_abandoned:
        world.at(began_s + draw.uniform(0, 2), partial(world.abandon, COORDINATOR))
    world.run_for(9)
    services.settles_in_each_part(world, later)
    return {"status": "service without coordinator" if is_abandoned else "service", "events": []}


def run_seed(seed, kind=None):
    """Raises if the run hangs or lies. Gives its result, which is None if the coordinator stays dead."""
    draw, kind = random.Random(seed), kind or KINDS[seed % len(KINDS)]
    if kind == "service":
        return run_service(seed, draw)
    parts, world = _world(seed, draw, is_autonomous=kind == "autonomous")
    pace = 0.2 if world.job.settings.method.name == "newton" else 1.0  # or else it is over before the faults
    all_undone, last_s = draw.random() < 0.7, 0.0

    def unless_over(action):
        result = world.coordinator.result
        if result is None or result["status"] == "stopped":
            action()

    for number in range(draw.randint(1, 4) + (kind == "autonomous")):
        (do, undo), begin_s = _fault(world, draw), draw.uniform(0, draw.choice([0.3, 2.0]) * pace)
        if kind == "autonomous" and not number:
            do, undo = partial(world.kill, COORDINATOR), partial(_restart_coordinator, world)
        world.at(begin_s, partial(unless_over, do))
        if all_undone or draw.random() < 0.5:
            end_s = begin_s + draw.uniform(0, draw.choice([0.5, 4.0]))
            world.at(end_s, partial(unless_over, undo))
        last_s = max(last_s, begin_s + 4)
    world.run_for(last_s)
    result = world.finish()

    for ending, x in _agreed_endings(world):
        members = members_among(ending.members, list(parts))
        assert ending.outcome == "converged" and ending.finding.status == "optimum", ending.message
        if world.job.settings.method.name != "dgd":
            answer = _optimum(parts, members, world.job.settings.problem.kind)
            assert np.linalg.norm(x - answer) < 100 * TOLERANCE * np.linalg.norm(answer)
    status = result and result["status"]
    assert status == "converged" or not all_undone, f"every fault was undone, but: {result and result['message']}"
    assert status in (None, "converged", "partitioned", "failed", "stopped"), result["message"]
    if status == "converged":
        done = problems.done(result)
        assert result["checked"]
        counted = [agent for agent in parts if agent not in result["missing"]]
        was_agreed = world.coordinator.state.ending.members is not None  # then some may have gone since
        assert set(done) <= set(counted) if was_agreed else done == counted
        if done and not (was_agreed and len(done) < len(counted) and not result["exact"]):
            assert problems.worst_error(result, _limit(world, parts, counted, result)) < 100 * TOLERANCE
    return result


def _agreed_endings(world):
    cores = (world.core(agent) for agent in world.job.data)
    return [(core.autonomy.ending, core.estimate()[1].x) for core in cores if core.autonomy.ending]


def _optimum(parts, agents, kind):
    A, b = map(np.concatenate, zip(*(parts[agent] for agent in agents), strict=True))
    if kind == "huber":
        return central.huber(A, b, 1.0)
    return central.quantile(A, b, 0.5) if kind == "absolute" else problems.optimum(parts, agents)


def _limit(world, parts, done, result):
    if result["exact"]:
        return _optimum(parts, done, result["kind"])
    if world.coordinator.state.ending.members is None:
        W = problems.metropolis(world.coordinator.controller.membership.current_graph().subgraph(done).copy())
    else:
        W = services.mixing_matrix(world, done)
    limit = problems.dgd_fixed_point({agent: parts[agent] for agent in done}, W, result["step"])
    return limit.mean(axis=0) if world.job.settings.method.closing_average else limit


def _outcome(seed):
    try:
        result = run_seed(seed)
    except Exception as error:
        print(f"seed {seed} fails with {error!r:.300}; replay: python -m tests.faults.chaos {seed}", flush=True)
        return "FAULT"
    return result["status"] if result else "no coordinator"


def main(first, count=1):
    if count == 1:
        result = run_seed(first) or {"events": []}
        print(*(" ".join(map(str, event.values())) for event in result["events"]), sep="\n")
        return 0
    with ProcessPoolExecutor() as pool:
        outcomes = Counter(pool.map(_outcome, range(first, first + count), chunksize=10))
    print(dict(outcomes))
    print(f"{count - outcomes['FAULT']} passed, {outcomes['FAULT']} failed")
    return 1 if outcomes["FAULT"] else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
