"""Prints a method's estimates after some rounds, as JSON. It uses the public API alone, so any version runs it."""

import json
import sys

import networkx as nx
import numpy as np

import dgdnet

ROUNDS = (1, 2, 20, 120)
METHODS = ("dgd", "extra", "nids", "gradient-tracking", "push-diging", "admm")
RANDOM = np.random.default_rng(0)
A = RANDOM.normal(size=(5, 12, 3)) * [1, 3, 0.5]
B = A @ [2.0, -1.0, 0.5] + RANDOM.normal(size=(5, 12))
SQUARES = list(map(dgdnet.LeastSquares, A, B))
CASES = {
    "least squares": (SQUARES, {}),
    "logistic": (list(map(dgdnet.Logistic, A, B > 0)), {"l2": 1.0}),
    "huber": (list(map(dgdnet.Huber, A, B)), {"curvature": "full"}),
    "absolute": (list(map(dgdnet.Absolute, A, B)), {"decay": 0.5}),
    "average": (list(map(dgdnet.Average, A)), {"closing_average": True}),
    "basis pursuit": ([dgdnet.BasisPursuit(rows[:4], B[0, :4]) for rows in A], {}),
    "lasso within bounds": (SQUARES, {"l1": 20.0, "upper": 1.5}),
    "directed": (SQUARES, {"graph": nx.cycle_graph(5, nx.DiGraph)}),
    "quantized": (SQUARES, {"bits": 8}),
    "packet loss": (SQUARES, {"period": 0.1, "loss": 0.3}),
    "schedule": (SQUARES, {"schedule": [{"round": 10, "action": "fail", "agent": 1, "until": 15}]}),
}


def estimates(objectives, **options):
    return [x.tolist() for x in dgdnet.simulate(objectives, tolerance=0, **options).estimates.values()]


def iterates(method):
    """By case, leaving out those that the method refuses."""
    found = {}
    for case, (objectives, options) in CASES.items():
        try:
            found[case] = [estimates(objectives, method=method, max_rounds=rounds, **options) for rounds in ROUNDS]
        except dgdnet.InputError:
            continue
    return found


if __name__ == "__main__":
    print(json.dumps(iterates(sys.argv[1])))
