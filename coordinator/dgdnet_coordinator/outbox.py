"""The frames that the coordinator has yet to send."""

from dgdnet_protocol.codec import encode
from dgdnet_protocol.messages import Message


class CoordinatorOutbox(list[tuple[bytes | None, bytes]]):
    """Pairs of a route and a frame. A frame without a route is published."""

    def tell(self, route: bytes | None, message: Message | bytes) -> None:
        """To one process. One that has not been heard since a restart has no route yet, and will ask."""
        if route is not None:
            self.append((route, message if isinstance(message, bytes) else encode(message)))

    def publish(self, message: Message) -> None:
        self.append((None, encode(message)))
