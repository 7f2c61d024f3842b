"""Small runs to look at."""

import json
import re

import networkx as nx
import numpy as np

import dgdnet
from dgdnet_coordinator.control.controller import RunController
from dgdnet_coordinator.core import CoordinatorCore
from dgdnet_data.graphs.build import adopt_graph
from dgdnet_protocol.run_state import RunState
from dgdnet_protocol.settings import Settings

HOSTILE_IDS = ["<b>x</b>", "</script><img src=a.png>", '"q" \\ $view', "<!--<script>", "a&amp;b", "zoë"]


def parts_for(agents, rows=4, dim=2):
    """Rows for each agent. The first agents' rows do not depend on how many follow."""
    random = np.random.default_rng(0)
    matrices = ((str(agent), random.normal(size=(rows, dim))) for agent in agents)
    return {agent: (A, A.sum(axis=1) + random.normal(size=rows) / 4) for agent, A in matrices}


def optimum_of(parts):
    A, b = map(np.concatenate, zip(*parts.values(), strict=True))
    return np.linalg.lstsq(A, b)[0]


def simulated(out, graph, dim=2, **options):
    objectives = [dgdnet.LeastSquares(*part) for part in parts_for(graph, dim=dim).values()]
    return dgdnet.simulate(objectives, graph, out=out, **options)


def failing(*agents, round=10):
    return [{"round": round, "action": "fail", "agent": str(agent)} for agent in agents]


def view_in(page):
    return json.loads(re.search(r'<script id="view" type="application/json">(.*?)</script>', page, re.DOTALL)[1])


def gathering(graph):
    """A coordinator's core that no agent has joined."""
    return CoordinatorCore(RunController(Settings(), adopt_graph(graph), RunState(run="test")), now=0.0)


def scattered(agents):
    return nx.random_geometric_graph(agents, 2.06 / agents**0.5, seed=1)
