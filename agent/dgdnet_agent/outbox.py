"""An agent's outgoing frames, with the run file's packet loss and delay put on them, and its traffic counters."""

import heapq
import itertools
import math

import numpy as np

from dgdnet_optim.packet_loss import delivered, link_seeds
from dgdnet_protocol.codec import encode
from dgdnet_protocol.errors import InputError, MissingFeatureError, lacks_feature
from dgdnet_protocol.messages import Message, Peer
from dgdnet_protocol.negotiation import NO_FEATURES
from dgdnet_protocol.settings import Links


class Outbox:
    """The driver empties `frames`. A recipient of None is the coordinator.

    Each frame is encoded for the features that its recipient is known to have.
    """

    def __init__(self, agent: str) -> None:
        self.agent = agent
        self.now = 0.0
        self.links = Links()
        self.coordinator_features = self.neighbour_features = NO_FEATURES
        self.frames: list[tuple[str | None, bytes]] = []
        self.messages_sent = self.bytes_sent = self.dropped = 0
        self.delayed: list[tuple[float, int, str, bytes]] = []  # a heap
        self._numbers = itertools.count()

    def send_control(self, recipient: str | None, message: Message) -> None:
        """Send a control message. It is neither impaired nor counted."""
        frame = self.encode_for_coordinator(message) if recipient is None else encode(message, self.neighbour_features)
        self.frames.append((recipient, frame))

    def encode_for_coordinator(self, message: Message) -> bytes:
        try:
            return encode(message, self.coordinator_features)
        except MissingFeatureError as error:
            raise InputError(lacks_feature("the coordinator", error.feature, error.use)) from None

    def send_iterate(self, peer: Peer, frame: bytes, draw: int | None = None, after_s: float = 0.0) -> bool:
        """False if it is lost, which depends on the link and `draw` alone; by default each try has its own draw."""
        self.messages_sent += 1
        self.bytes_sent += len(frame)
        if peer.delivery < 1:
            seeds = link_seeds(self.links.seed, [(self.agent, peer.id)])
            if not delivered(seeds, np.array(peer.delivery), -self.messages_sent if draw is None else draw)[0]:
                return False
        self.send_delayed(peer, frame, after_s)
        return True

    def send_delayed(self, peer: Peer, frame: bytes, after_s: float = 0.0) -> None:
        if delay_s := self.links.delay + after_s:
            heapq.heappush(self.delayed, (self.now + delay_s, next(self._numbers), peer.id, frame))
        else:
            self.frames.append((peer.id, frame))

    @property
    def deadline(self) -> float:
        return self.delayed[0][0] if self.delayed else math.inf

    def release_delayed(self) -> None:
        while self.deadline <= self.now:
            self.frames.append(heapq.heappop(self.delayed)[2:])
