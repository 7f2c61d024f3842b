"""The three ways in which an agent talks to its neighbours: a round, a share, and a sum along the tree."""

import math

import numpy as np

from dgdnet_agent.coding import Coder
from dgdnet_agent.mailbox import Mailbox, Reader, Waiting
from dgdnet_optim.arrays import Array
from dgdnet_optim.coordinates import Total
from dgdnet_optim.methods.base import Inbox
from dgdnet_protocol.messages import Topology
from dgdnet_protocol.settings import AgentSettings
from dgdnet_protocol.vectors import is_finite, pack_vector, unpack_vector


class Overflow(Exception):
    """The agent's own numbers are no longer finite. It sends none of them."""


class Exchanges:
    """Arrays come and go as a block of one agent. Sums run in the topology's order, so runs repeat exactly."""

    def __init__(self, mailbox: Mailbox, topology: Topology, rules: AgentSettings, per_link: bool) -> None:
        self._mailbox, self._branch, self._per_link = mailbox, topology.branch, per_link
        self._bits, self._period_s = rules.links.bits, rules.rounds.period
        self.givers = [peer.id for peer in topology.peers if peer.gives]
        self._takers = [peer.id for peer in topology.peers if peer.takes]
        # As arrays, the weights need no conversion in each product.
        self._own_weight = np.array(topology.own_weight)
        self._weights = [np.array(peer.weight) for peer in topology.peers if peer.gives]
        self._heard_in = dict.fromkeys(self.givers, topology.first)
        self.setup_rounds = 0
        self._begin_afresh()

    def _begin_afresh(self) -> None:
        """After set-up the coordinates have changed, so what was heard before means nothing."""
        self._mailbox.forget_earlier()
        self._coders = {peer: Coder(self._bits) for peer in self._mailbox.peers if self._bits < 64}
        self._heard: dict[str, Array] = {}

    def unheard_rounds(self) -> int:
        return self._mailbox.round - min(self._heard_in.values()) if self._period_s and self.givers else 0

    def _whole(self, length: int) -> Reader:
        return lambda iterate: unpack_vector(iterate.values, length)

    def _reader(self, length: int) -> Reader:
        return (lambda each: self._coders[each.sender].decode(each, length)) if self._coders else self._whole(length)

    def _send_whole(self, recipients: list[str], vector: Array) -> None:
        if not is_finite(vector):
            raise Overflow
        self._mailbox.send_surely(recipients, self._mailbox.frame(pack_vector(vector)))

    def share(self, values: Array) -> Waiting[Array]:
        self._send_whole(self._takers, values[0])
        rows = yield from self._mailbox.gather(self.givers, self._whole(values.shape[1]))
        self._mailbox.serial += 1
        self.setup_rounds += bool(rows)
        self._begin_afresh()
        return np.array(rows).reshape(len(rows), values.shape[1])

    def total(self, request: Total) -> Waiting[Array]:
        """Parts climb the tree in one exchange, and the total comes down in the next."""
        mailbox, branch, read = self._mailbox, self._branch, self._whole(request.parts.shape[1])
        below = yield from mailbox.gather(branch.children, read)
        total = request.merge(np.array([request.parts[0], *below]))
        self._send_whole([branch.parent] if branch.parent else [], total)
        mailbox.serial += 1
        if branch.source:
            (total,) = yield from mailbox.gather([branch.source], read)
        self._send_whole(branch.heirs, total)
        mailbox.serial += 1
        self.setup_rounds += branch.rounds
        self._begin_afresh()
        return total

    def _frames(self, values: Array) -> tuple[list[bytes], Array]:
        """A frame for each taker, and a broadcast vector as they will have it."""
        mailbox, told = self._mailbox, values[0] if len(values) else values
        if not is_finite(values.ravel()):
            raise Overflow
        if not self._coders and not self._per_link:
            return [mailbox.frame(pack_vector(told))] * len(self._takers), told
        frames = []
        for link, taker in enumerate(self._takers):
            vector, coder = values[link if self._per_link else 0], self._coders.get(taker)
            coding, packed, told = (
                coder.encode(mailbox.serial, vector) if coder else (None, pack_vector(vector), vector)
            )
            frames.append(mailbox.frame(packed, coding, coder.last_heard if coder and self._period_s else None))
            if coder and not self._period_s:
                coder.confirm(mailbox.serial)
        return frames, told

    def _inbox(self, values: Array, vectors: list[Array], own: Array) -> Inbox:
        if self._per_link:
            return Inbox(values, np.array(vectors).reshape(values.shape))
        mixed = self._own_weight * own
        for weight, vector in zip(self._weights, vectors, strict=False):
            mixed += weight * vector
        return Inbox(values, mixed[None])

    def lockstep_round(self, values: Array) -> Waiting[Inbox]:
        if self._coders or self._per_link:
            frames, told = self._frames(values)
            for taker, frame in zip(self._takers, frames, strict=True):
                self._mailbox.send_surely((taker,), frame)
        else:
            self._send_whole(self._takers, told := values[0])
        vectors = yield from self._mailbox.gather(self.givers, self._reader(values.shape[1]))
        self._mailbox.serial += 1
        inbox = self._inbox(values, vectors, told)
        if self._coders and not self._per_link:
            # Mixing what the neighbours were told keeps the network's sum; the agent's own rounding stays home.
            return Inbox(values, values + (inbox.received - told))
        return inbox

    def paced_round(self, values: Array, tick: Waiting[None]) -> Waiting[Inbox]:
        mailbox, post = self._mailbox, self._mailbox.post
        for taker, frame in zip(self._takers, self._frames(values)[0], strict=True):
            post.transmit(mailbox.peers[taker], frame, draw=mailbox.round)
        # An agent that has fallen behind the ticks catches up at twice their pace, and still hears its neighbours.
        enough_at = post.now + self._period_s / 2
        yield from tick
        while post.now < enough_at and not all(map(mailbox.holds, self.givers)):
            mailbox.deadline = enough_at
            yield
        mailbox.deadline = math.inf

        read = self._reader(values.shape[1])
        for giver in self.givers:
            if (vector := mailbox.take_latest(giver, read)) is not None:
                self._heard[giver], self._heard_in[giver] = vector, mailbox.round
        mailbox.serial += 1
        vectors = [
            self._heard.get(giver, values[link if self._per_link else 0]) for link, giver in enumerate(self.givers)
        ]
        fresh = np.array([self._heard_in[giver] == mailbox.round for giver in self.givers], dtype=bool)
        return self._inbox(values, vectors, values[0] if len(values) else values)._replace(fresh=fresh)
