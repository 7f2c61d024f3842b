"""Shortest-path trees, along which neighbours work out an exact sum."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from dgdnet_optim.arrays import Indices

Neighbours: TypeAlias = list[list[int]]

_EXACT_CENTRE_AGENTS = 256
_SWEEPS = 3


@dataclass(frozen=True, eq=False)
class Tree:
    """Partial sums climb to a root, and the total comes back down, in `rounds` exchanges altogether.

    Agent i sends its partial sum to `up[i]` and gets the total from `down[i]`. Both are −1 at the root.
    """

    up: Indices
    down: Indices
    rounds: int


class Search(NamedTuple):
    """From where a breadth-first search reached each agent, and after how many hops."""

    parents: Indices
    hops: Indices


def neighbours(n: int, starts: Indices, ends: Indices) -> Neighbours:
    """For each agent, the ends of the links that start at it."""
    order = np.argsort(starts, kind="stable")
    flat = ends[order].tolist()
    return [flat[a:b] for a, b in pairwise(np.searchsorted(starts[order], np.arange(n + 1)).tolist())]


def search(links: Neighbours, root: int) -> Search:
    """Breadth first from the root, which must be able to reach every agent."""
    n = len(links)
    parents, hops, queue = [-1] * n, [-1] * n, [root]
    hops[root] = 0
    for agent in queue:
        for other in links[agent]:
            if hops[other] < 0:
                parents[other], hops[other] = agent, hops[agent] + 1
                queue.append(other)
        if len(queue) == n:
            return Search(np.array(parents, np.intp), np.array(hops, np.intp))
    raise ValueError("the graph is not connected")


def central_tree(n: int, senders: Indices, receivers: Indices, directed: bool) -> Tree:
    """The trees of the root that needs the fewest rounds; on a large graph, of the best among a few.

    The hops to and from any one agent bound every root's depths from below. Each sweep tries the root with
    the lowest bound, and then tightens the bounds with the agents that lie farthest from it.
    """
    inward = neighbours(n, receivers, senders)
    outward = neighbours(n, senders, receivers) if directed else inward
    least_up, least_down = np.zeros((2, n), np.intp)

    def explore(agent: int) -> tuple[Search, Search]:
        up = search(inward, agent)
        down = search(outward, agent) if directed else up
        np.maximum(least_up, down.hops, out=least_up)
        np.maximum(least_down, up.hops, out=least_down)
        least_up[agent], least_down[agent] = up.hops.max(), down.hops.max()
        return up, down

    trees = []
    for _ in range(n if n <= _EXACT_CENTRE_AGENTS else _SWEEPS + 1):
        up, down = explore(int((least_up + least_down).argmin()))
        trees.append(Tree(up.parents, down.parents, int(up.hops.max() + down.hops.max())))
        for farthest in {int(up.hops.argmax()), int(down.hops.argmax())}:
            explore(farthest)
        best = min(trees, key=lambda tree: tree.rounds)
        if best.rounds <= (least_up + least_down).min():
            break
    return best
