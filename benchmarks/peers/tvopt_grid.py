"""tvopt's exact methods, each over a grid of steps, and stopped by an oracle as soon as every agent is near enough.

Its own logistic cost penalizes the intercept, and has a rough proximal step that stalls on raw columns. So it gets
a cost of its own kind with a vectorized gradient and an exact proximal step.
"""

import contextlib
import time
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy.special import expit
from tvopt import costs, distributed_solvers, networks, sets

from dgdnet_optim.arrays import Array

HEAT_ROUNDS, FINAL_ROUNDS = 1_000, 20_000
STEP_SHARES = (0.125, 0.25, 0.5, 1.0, 1.9)  # of 1/L
PENALTIES = np.logspace(-1, 4, 11)
RELAXATION = 0.9


class Attempt(NamedTuple):
    method: str
    error: float
    rounds: int
    bytes: int
    seconds: float


class Logistic(costs.Cost):
    def __init__(self, A: Array, labels: Array, ridge: Array) -> None:
        super().__init__(sets.R(A.shape[1], 1))
        self.smooth, self._rows, self._ridge = 2, A * labels[:, None], ridge[:, None]
        self._last = np.zeros(self.dom.shape)

    def function(self, x: Array) -> float:
        return float(np.logaddexp(0, -self._rows @ x).sum() + (self._ridge * x * x).sum() / 2)

    def gradient(self, x: Array) -> Array:
        return self._ridge * x - self._rows.T @ expit(-self._rows @ x)

    def hessian(self, x: Array) -> Array:
        chances = expit(self._rows @ x)
        return self._rows.T @ (chances * (1 - chances) * self._rows) + np.diagflat(self._ridge)

    def proximal(self, x: Array, penalty: float = 1) -> Array:
        """Damped Newton steps from the last answer."""

        def height(point: Array) -> float:
            return self.function(point) + float(((point - x) ** 2).sum()) / (2 * penalty)

        here, decrement = self._last, np.inf
        while decrement > 1e-10:
            slope = self.gradient(here) + (here - x) / penalty
            move = np.linalg.solve(self.hessian(here) + np.eye(len(x)) / penalty, slope)
            decrement = float((slope * move).sum())
            while decrement > 1e-3 and height(here - move) > height(here):
                move /= 2
            here = here - move
        self._last = here
        return here


class _Over(Exception):
    pass


class _Oracle(costs.SeparableCost):
    """Sees each round's estimates, since every method evaluates its cost once a round."""

    def __init__(self, losses: list[Any], optimum: Array, accuracy: float) -> None:
        super().__init__(losses)
        self._optimum, self._accuracy, self._estimates = optimum[:, None, None], accuracy, np.zeros(self.dom.shape)
        self.error = 1.0

    def _see(self, estimates: Array) -> None:
        self.error = float(np.linalg.norm(estimates - self._optimum, axis=0).max() / np.linalg.norm(self._optimum))
        if not self._accuracy < self.error < 1e6:
            raise _Over

    def gradient(self, x: Array) -> Any:
        self._see(x)
        return super().gradient(x)

    def proximal(self, x: Array, penalty: float, i: int) -> Any:
        self._estimates[..., i] = estimate = super().proximal(x, penalty=penalty, i=i)
        if i == self.N - 1:
            self._see(self._estimates)
        return estimate


class _Counting(networks.Network):
    messages = 0

    def send(self, sender: int, receiver: int, packet: Array) -> None:
        self.messages += sender != receiver
        super().send(sender, receiver, packet)


def _candidates(lipschitz: float) -> Iterator[tuple[str, Any]]:
    for name in ("pg_extra", "nids", "aug_dgm"):
        for share in STEP_SHARES:
            yield f"{name} with step {share}/L", partial(getattr(distributed_solvers, name), step=share / lipschitz)
    for penalty in PENALTIES:
        yield f"admm with penalty {penalty:.3g}", partial(distributed_solvers.admm, penalty=penalty, rel=RELAXATION)


def best_attempt(losses: list[Any], graph: nx.Graph, optimum: Array, accuracy: float) -> Attempt:
    """Every candidate runs a heat. The first to arrive wins, or else the nearest runs again for much longer."""

    def attempt(name: str, solver: Any, rounds: int) -> Attempt:
        oracle, network = _Oracle(losses, optimum, accuracy), _Counting(nx.to_numpy_array(graph))
        began = time.perf_counter()
        with contextlib.suppress(_Over):
            solver({"f": oracle, "network": network}, num_iter=rounds)
        seconds, exchanges = time.perf_counter() - began, network.messages // (2 * graph.size())
        return Attempt(name, oracle.error, exchanges, 8 * len(optimum) * network.messages, seconds)

    zero = np.zeros((len(optimum), 1))
    solvers = dict(_candidates(max(np.linalg.norm(loss.hessian(zero), 2) for loss in losses)))
    heats = [attempt(name, solver, HEAT_ROUNDS) for name, solver in solvers.items()]
    best = min(heats, key=lambda heat: (max(heat.error, accuracy), heat.rounds))
    return best if best.error <= accuracy else attempt(best.method, solvers[best.method], FINAL_ROUNDS)


def losses_of(kind: str, shards: list[tuple[Array, Array]], l2: float) -> list[Any]:
    """Each agent's cost. The last column is the intercept's, which bears no penalty."""
    if kind == "least-squares":
        return [costs.LinearRegression(A, b[:, None]) for A, b in shards]
    ridge = np.append(np.full(shards[0][0].shape[1] - 1, l2 / len(shards)), 0.0)
    return [Logistic(A, 2 * b - 1, ridge) for A, b in shards]
