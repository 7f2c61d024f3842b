"""The links of a simulated network: what arrives, when, and what it costs."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dgdnet_coordinator.control.controller import RunController
from dgdnet_optim.arrays import Array, Indices, Mask
from dgdnet_optim.graphs.mixing_matrix import MixingMatrix
from dgdnet_optim.methods.base import Inbox
from dgdnet_optim.packet_loss import delivered, link_seeds
from dgdnet_optim.quantization import dequantize, quantize
from dgdnet_optim.solver_requests import AllReduce, MaskedSum
from dgdnet_protocol.codec import encode
from dgdnet_protocol.masks import SEED_BYTES, masked_bytes
from dgdnet_protocol.messages import Coding, Iterate
from dgdnet_protocol.run_state import new_run_id
from dgdnet_protocol.settings import Settings
from dgdnet_protocol.vectors import packed_bytes

MAX_MODELLED_RESENDS = 200


def frame_bytes(sender: str, length: int, bits: int) -> int:
    """The size of one iterate as an agent would send it."""
    coding = None if bits == 64 else Coding(base=128, span=1.0)
    values = bytes(packed_bytes(length, bits))
    return len(
        encode(Iterate(run=new_run_id(), sender=sender, epoch=1, round=128, serial=128, coding=coding, values=values))
    )


class SynchronousLinks:
    """Every message arrives in the end, so packet loss and delay cost only bytes and time.

    Links are in the mixing matrix's order, and link l carries what `senders[l]` tells `receivers[l]`.
    """

    def __init__(
        self, mixing: MixingMatrix, per_link: bool, settings: Settings, delivery: Callable[[str, str], float]
    ) -> None:
        self.mixing, self._per_link, self._impairments = mixing, per_link, settings.links
        self._matrix = None if per_link else mixing.matrix()
        self._reverse: Indices = np.lexsort((mixing.receivers, mixing.senders))
        self._chances = np.array([delivery(*pair) for pair in self._pairs()])
        self._tries = 1 / self._chances
        self._held: Array | None = None
        self._uncounted_rounds, self._length, self._exact_due = 0, 0, False
        self.messages, self.bytes = np.zeros((2, len(mixing.ids)))
        self.seconds, self.sums = 0.0, 0
        self._hop_s = self._round_s = self._impairments.delay * (1 + 2 * self._slowest_resends())

    def _pairs(self) -> list[tuple[str, str]]:
        ids = self.mixing.ids
        return [
            (ids[a], ids[b]) for a, b in zip(self.mixing.senders.tolist(), self.mixing.receivers.tolist(), strict=True)
        ]

    def _slowest_resends(self) -> float:
        """The expected number of resends on the unluckiest link of a round."""
        loss_rates = 1 - self._chances[self._chances < 1]
        return (
            sum(1 - float(np.prod(1 - loss_rates**tries)) for tries in range(1, MAX_MODELLED_RESENDS))
            if loss_rates.size
            else 0.0
        )

    def exchange(self, values: Array, round: int) -> Inbox:
        self._uncounted_rounds += 1
        self._length = values.shape[1]
        if self._impairments.bits == 64:
            return Inbox(values, values[self._reverse] if self._matrix is None else self._matrix @ values)
        if self._held is None:
            self._held, self._exact_due = values, True
        else:
            self._held = self._held + dequantize(
                *quantize(values - self._held, self._impairments.bits), self._impairments.bits
            )
        if self._matrix is None:
            return Inbox(values, self._held[self._reverse])
        return Inbox(values, values + (self._matrix @ self._held - self._held))

    def neighbour_exchange(self, values: Array) -> Array:
        self._count(np.bincount(self.mixing.senders, 1 / self._chances, len(values)), values.shape[1], 64)
        self.seconds += self._hop_s
        return values[self.mixing.senders]

    def share_seeds(self) -> None:
        """What the first masked sum of an epoch needs."""
        self.neighbour_exchange(np.zeros((len(self.mixing.ids), SEED_BYTES // 8)))

    def all_reduce(self, request: AllReduce | MaskedSum) -> Array:
        """One sum along the tree. What was held from before it is in other coordinates."""
        self.count_traffic()
        self._held = None
        return self.sum_aside(request)

    def sum_aside(self, request: AllReduce | MaskedSum) -> Array:
        """One sum along the tree that leaves the rounds as they are. Masks would cancel, so they only cost bytes."""
        tree, agents = self.mixing.tree, len(self.mixing.ids)
        tries = float(np.mean(1 / self._chances)) if agents > 1 else 1.0
        if isinstance(request, MaskedSum):
            answer, length = request.answer_to(request.integers), masked_bytes(len(request.integers)) // 8
        else:
            answer, length = request.answer_to(request.merge(request.parts)), request.parts.shape[1]
        self._count((tree.up >= 0) * tries, length, 64)
        self._count(np.bincount(tree.down[tree.down >= 0], minlength=agents) * tries, len(answer), 64)
        self.seconds += tree.rounds * self._hop_s
        self.sums += 1
        return answer

    def unheard_rounds(self, round: int) -> int:
        return 0

    def count_traffic(self) -> None:
        """Add the rounds since the last call to the counters."""
        if not self._uncounted_rounds:
            return
        each_round = np.bincount(self.mixing.senders, self._tries, len(self.mixing.ids))
        self._count(each_round * (self._uncounted_rounds - self._exact_due), self._length, self._impairments.bits)
        if self._exact_due:
            self._count(each_round, self._length, 64)
        self.seconds += self._uncounted_rounds * self._round_s
        self._uncounted_rounds, self._exact_due = 0, False

    def _count(self, messages: Array | Indices, length: int, bits: int) -> None:
        self.messages += messages
        self.bytes += messages * frame_bytes(self.mixing.ids[-1], length, bits)


class _InFlight(NamedTuple):
    """One round's messages on their way. Each also tells its receiver what the sender holds from it."""

    round: int
    arrives: Mask
    values: Array
    holds: Array
    holds_any: Mask


class PacedLinks(SynchronousLinks):
    """Paced links: a round goes on with whatever has arrived, and nothing is sent twice."""

    def __init__(
        self, mixing: MixingMatrix, per_link: bool, settings: Settings, delivery: Callable[[str, str], float]
    ) -> None:
        super().__init__(mixing, per_link, settings, delivery)
        self._seeds = link_seeds(settings.links.seed, self._pairs())
        self._lag = math.floor(settings.links.delay / settings.rounds.period)
        self._round_s, self._tries = settings.rounds.period, np.ones(len(mixing.senders))
        self._heard_in: Indices | None = None

    def _begin(self, outgoing: Array, round: int) -> None:
        self._in_flight: deque[_InFlight] = deque()
        self._held = self._base = np.zeros_like(outgoing)
        self._has_held = self._has_base = np.zeros(len(outgoing), dtype=bool)
        self._exact_due = self._impairments.bits < 64
        if self._heard_in is None:
            self._heard_in = np.full(len(outgoing), round - 1)

    def exchange(self, values: Array, round: int) -> Inbox:
        mixing, reverse, bits = self.mixing, self._reverse, self._impairments.bits
        self._uncounted_rounds += 1
        self._length = values.shape[1]
        outgoing = values[reverse] if self._per_link else values[mixing.senders]
        if self._held is None:
            self._begin(outgoing, round)
        assert self._held is not None and self._heard_in is not None
        if bits < 64:
            coded = self._base + dequantize(*quantize(outgoing - self._base, bits), bits)
            outgoing = np.where(self._has_base[:, None], coded, outgoing)
        arrives = delivered(self._seeds, self._chances, round)
        self._in_flight.append(_InFlight(round, arrives, outgoing, self._held[reverse], self._has_held[reverse]))

        fresh = np.zeros_like(arrives)
        if len(self._in_flight) > self._lag:
            arrived = self._in_flight.popleft()
            fresh = arrived.arrives
            self._held, self._has_held = (
                np.where(fresh[:, None], arrived.values, self._held),
                self._has_held | fresh,
            )
            self._heard_in = np.where(fresh, round, self._heard_in)
            confirmed = (fresh & arrived.holds_any)[reverse]
            self._base = np.where(confirmed[:, None], arrived.holds[reverse], self._base)
            self._has_base = self._has_base | confirmed

        own = values if self._per_link else values[mixing.receivers]
        heard = np.where(self._has_held[:, None], self._held, own)
        if self._per_link:
            return Inbox(values, heard, fresh)
        mixed = mixing.own[:, None] * values
        np.add.at(mixed, mixing.receivers, mixing.weights[:, None] * heard)
        return Inbox(values, mixed)

    def unheard_rounds(self, round: int) -> int:
        return 0 if self._heard_in is None else round - int(self._heard_in.min(initial=round))


def links_of(controller: RunController, mixing: MixingMatrix) -> SynchronousLinks:
    kind = PacedLinks if controller.settings.rounds.period else SynchronousLinks
    return kind(mixing, controller.method.per_link, controller.settings, controller.membership.delivery)
