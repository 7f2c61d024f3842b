"""The frames that the coordinator has yet to send."""

from dgdnet_protocol.codec import encode
from dgdnet_protocol.messages import Message


class CoordinatorOutbox:
    """The driver empties `frames`, which are pairs of a route and a frame. A frame without a route is published."""

    def __init__(self) -> None:
        self.frames: list[tuple[bytes | None, bytes]] = []

    def send(self, route: bytes | None, message: Message | bytes) -> None:
        """To one process. One that has not been heard since a restart has no route yet, and will ask."""
        if route is not None:
            self.frames.append((route, message if isinstance(message, bytes) else encode(message)))

    def publish(self, message: Message) -> None:
        self.frames.append((None, encode(message)))
