"""Services on the network in memory, and what their agents hold."""

import math

import networkx as nx
import numpy as np

import dgdnet
from dgdnet_agent.snapshot import status_of
from tests import problems
from tests.faults.world import World

PERIOD_S = 0.02


def service(source, graph=None, **options):
    return World(source, graph, **{"max_rounds": math.inf, "period": PERIOD_S, "following": True} | options)


def estimate(world, agent):
    kept = world.core(agent).estimate()
    return kept and kept[1].x


def status(world, agent):
    return status_of(world.core(agent), world.processes[agent].clock(world.now))


def error(world, agents, answer):
    estimates = [estimate(world, agent) for agent in agents]
    if any(each is None for each in estimates):
        return math.inf
    return np.linalg.norm(np.array(estimates) - answer, axis=1).max() / np.linalg.norm(answer)


def settles(world, agents, answer, tolerance=1e-6, within_s=60):
    """Runs until these agents are at the answer, and sees that they stay there."""
    for _ in range(round(within_s / 0.25)):
        world.run_for(0.25)
        if error(world, agents, answer) < tolerance:
            world.run_for(0.25)
            if error(world, agents, answer) < tolerance:
                return
    holding = {agent: world.core(agent).autonomy.why_holding() for agent in agents}
    raise AssertionError(f"at {world.now:.1f} s the error is {error(world, agents, answer):.1e}; {holding}")


def settles_on(world, parts, agents=None, **options):
    settles(world, agents or parts, problems.optimum(parts, agents), **options)


def mixing_matrix(world, agents):
    """That of the whole graph, in which the weight of each link that is not used stays with its ends."""
    ids, W = list(world.job.graph), problems.metropolis(world.job.graph)
    used = [[other in world.core(agent).epoch.exchanges.in_neighbours for other in agents] for agent in agents]
    W = W[np.ix_(*[[ids.index(agent) for agent in agents]] * 2)] * np.array(used)
    return W + np.diag(1 - W.sum(axis=1))


def running_parts(world):
    """A link carries unless blocked, if both ends have been told of each other, and one knows where to call."""

    def can_meet(a, b):
        (a_of_b, at_b), (b_of_a, at_a) = (
            (world.core(one).neighbours.peers.get(other), world.core(other).address) for one, other in ((a, b), (b, a))
        )
        return a_of_b and b_of_a and (a_of_b.address == at_b or b_of_a.address == at_a)

    running = [name for name, each in world.processes.items() if name and each.alive and each.backlog is None]
    graph = world.job.graph.subgraph(name for name in running if world.core(name).topology).copy()
    graph.remove_edges_from([*world.network.blocked, *(link for link in graph.edges if not can_meet(*link))])
    return [sorted(part) for part in nx.connected_components(graph)]


def settles_in_each_part(world, parts):
    def limit(agents):
        if world.job.settings.method.name == "admm":
            return np.tile(problems.optimum(parts, agents), (len(agents), 1))
        step = getattr(getattr(world.core(agents[0]).epoch, "state", None), "step", None)
        own = {agent: parts[agent] for agent in agents}
        return problems.dgd_fixed_point(own, mixing_matrix(world, agents), step or 1.0)

    def has_settled(agents):
        told = {(status(world, agent), world.core(agent).autonomy.agents) for agent in agents}
        if told != {("running", len(agents))}:
            return False
        return np.allclose([estimate(world, agent) for agent in agents], limit(agents), rtol=0, atol=1e-4)

    for _ in range(120):
        world.run_for(1)
        if all(map(has_settled, running_parts(world))):
            return
    raise AssertionError(f"the parts {running_parts(world)} do not settle")


def feed(world, parts):
    for agent, (A, b) in parts.items():
        world.feed(agent, dgdnet.LeastSquares(A, b))


def largest_move(world, agents, seconds):
    """Relative to where each agent is now, after any event of this stretch."""
    before, worst, end = {agent: estimate(world, agent) for agent in agents}, 0.0, world.now + seconds

    def is_over():
        nonlocal worst
        worst = max(worst, *(error(world, [agent], x) for agent, x in before.items()))
        return world.now >= end

    world.run_until(is_over)
    return worst
