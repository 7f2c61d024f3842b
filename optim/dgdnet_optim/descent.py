"""One epoch of a block of agents, as a program that asks for what it cannot compute alone.

The program is a generator. An agent answers its requests from sockets, and the simulator from arrays, so both
run the same lines.
"""

from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from dgdnet_optim.arrays import Array, Indices, norms
from dgdnet_optim.coordinates import Share, Total, equilibrated, link_metrics, standardized, whitened
from dgdnet_optim.methods.base import Block, Inbox, Method
from dgdnet_optim.objectives.local import LocalObjective
from dgdnet_optim.objectives.stack import Extremes, Stack
from dgdnet_protocol.messages import MethodChoice

SHORTEST_GAP_ROUNDS = 5
LONGEST_GAP_ROUNDS = 200
PACED_GAP_S = 2.0
FIRST_REFRESH_ROUND = 15
FOLLOWING_REFRESH_ROUNDS = 100


class Memory(NamedTuple):
    """What outlives an epoch, in the user's units: each agent's estimate, and perhaps a dual for each link."""

    x: Array
    duals: Array | None = None


class Exchange(NamedTuple):
    """A request to send this round's vectors to the neighbours. The answer is an `Inbox`."""

    values: Array


class Survey(NamedTuple):
    """A request for the step, given each agent's curvature."""

    extremes: Extremes
    flat: list[int]


class Check(NamedTuple):
    """Each agent's scalars after a check round, for the stopping rule. Lengths are in the user's units."""

    loss: Array
    size: Array  # |x|
    drift: Array  # how far x has moved since the last check
    stride: Array  # how far it moved in the last round
    disagreement: Array
    flat_columns: int


Request = Exchange | Share | Total | Survey | Check


def check_rounds(first: int, last: int, period_s: float) -> Iterator[int]:
    """The rounds after `first` at which agents report: each a twentieth further in, and always the last."""
    longest = min(LONGEST_GAP_ROUNDS, max(1, int(PACED_GAP_S / period_s))) if period_s else LONGEST_GAP_ROUNDS
    done = 0
    while first + done < last:
        gap = SHORTEST_GAP_ROUNDS * max(1, done // (20 * SHORTEST_GAP_ROUNDS))
        done = min(done + min(gap, longest), last - first)
        yield first + done


class Descent:
    """Runs `method` on a block for the rounds after `first`, starting from `memory`."""

    def __init__(
        self,
        method: Method[Any],
        choice: MethodChoice,
        objective: LocalObjective,
        owners: Indices,
        memory: Memory,
        first: int,
        following: bool = False,
    ) -> None:
        self.method, self.choice, self.following = method, choice, following
        self.block = Block(objective, 0.0, owners)
        self.first = self.round = first
        self._memory = memory  # stands in for the state while coordinates are being agreed
        self._state: Any = None
        self._flat: list[int] = []

    def memory(self) -> Memory:
        if self._state is None:
            return self._memory
        objective, duals = self.block.objective, self.method.duals(self.block, self._state)
        return Memory(self.estimates(), None if duals is None else objective.basis.gradients_to_user(duals))

    def estimates(self) -> Array:
        return self._memory.x if self._state is None else self.block.objective.to_user(self._state.x)

    def take_data(self, losses: Stack) -> None:
        """Go on with other rows, in the same coordinates."""
        old = self.block.objective
        self.block.objective = LocalObjective(losses, old.problem, old.agents, old.basis)

    def lipschitz(self) -> Array:
        return self._extremes(self.estimates()).largest

    def run(self, checks: Iterator[int]) -> Generator[Request, Any, None]:
        method, block, decay = self.method, self.block, self.choice.decay
        if self.choice.standardize:
            basis = yield from standardized(block.objective)
            block.objective = block.objective.in_basis(basis)
        if self.choice.curvature != "none":
            yield from self._reshape(self._memory.x)
        step = block.step = yield Survey(self._extremes(self._memory.x), self._flat)
        self._start(self._memory)

        checked, refresh_at = self._memory.x, self._first_refresh()
        for check in checks:
            while self.round < check:
                if self.round == refresh_at:
                    refresh_at = yield from self._refresh()
                if decay:
                    block.step = step / (self.round + 1) ** decay
                if (parts := method.summands(block, self._state)) is not None:
                    self._state = method.with_sum(block, self._state, (yield Total(parts)))
                before = self._state
                inbox = yield Exchange(method.send(block, before))
                self._state = method.update(block, before, inbox)
                self.round += 1
            estimates = self.estimates()
            yield self._check(before.x, inbox, estimates, checked)
            checked = estimates

    def _start(self, memory: Memory) -> None:
        basis = self.block.objective.basis
        self.block.duals = None if memory.duals is None else basis.gradients_from_user(memory.duals)
        self._state = self.method.start(self.block, basis.from_user(memory.x))

    def _extremes(self, estimates: Array) -> Extremes:
        if self.method.needs_prox and self.choice.curvature == "full":  # round by construction
            return Extremes(*np.ones((3, len(estimates))))
        return self.block.objective.extremes(self.block.objective.basis.from_user(estimates))

    def _reshape(self, estimates: Array) -> Generator[Share | Total, Array, bool]:
        """Move to coordinates that fit the curvature at the estimates. True if the old ones still did."""
        objective = self.block.objective
        # A gradient step must be safe everywhere, so it goes by the curvature at zero, which is the steepest.
        points = objective.basis.from_user(estimates if self.method.needs_prox else np.zeros_like(estimates))
        fit = whitened if self.choice.curvature == "full" else equilibrated
        basis, self._flat, settled = yield from fit(objective, points)
        self.block.objective = self.block.objective.in_basis(basis)
        if self.choice.link_metrics:
            self.block.metrics = yield from link_metrics(self.block, basis.from_user(estimates))
        return settled

    def _first_refresh(self) -> int | None:
        changes = self.following or not self.block.objective.traits.quadratic
        wanted = changes and self.method.needs_prox and self.choice.curvature != "none"
        return self.first + FIRST_REFRESH_ROUND if wanted else None

    def _refresh(self) -> Generator[Share | Total, Array, int | None]:
        """Follow a curvature that has changed with the estimates or the data; give the next round to do so."""
        self._memory, self._state = self.memory(), None
        settled = yield from self._reshape(self._memory.x)
        self._start(self._memory)
        done = self.round - self.first
        if self.following:
            return self.round + min(done, FOLLOWING_REFRESH_ROUNDS)
        return None if settled else self.round + 2 * done

    def _check(self, before: Array, inbox: Inbox, estimates: Array, checked: Array) -> Check:
        objective, state = self.block.objective, self._state
        move = objective.basis.to_user(state.x - before)
        return Check(
            loss=objective.value(state.x),
            size=objective.raw.size(estimates),
            drift=norms(estimates - checked),
            stride=np.maximum(norms(move), np.abs(move).max(axis=1)),  # the square of a tiny move is zero
            disagreement=norms(objective.basis.to_user(self.method.disagreement(self.block, state, inbox))),
            flat_columns=len(self._flat),
        )
