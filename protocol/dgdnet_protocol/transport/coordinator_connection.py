"""A client's connection to the coordinator's request port, and what is known of why it is silent."""

import secrets

import zmq

from dgdnet_protocol.keys import Credentials
from dgdnet_protocol.negotiation import ALL_FEATURES, incarnation_with
from dgdnet_protocol.transport.addresses import Address
from dgdnet_protocol.transport.connect import ProbeResult, probe
from dgdnet_protocol.transport.handshakes import handshake_failures, monitor_handshakes
from dgdnet_protocol.transport.sockets import Socket, Sockets

# One failed handshake may be a coordinator that is just stopping.
FAILED_HANDSHAKES = 3


class CoordinatorConnection:
    """A client without an incarnation `shows_features` in its routing id, which a coordinator of any release takes."""

    def __init__(
        self, sockets: Sockets, address: Address, credentials: Credentials | None, shows_features: bool = False
    ) -> None:
        self._shows_features = shows_features
        self._sockets, self.address, self._credentials = sockets, address, credentials
        self.target: Address | None = None
        self.requests: Socket | None = None
        self.trouble = "it has not answered yet"
        self.refusal: str | None = None
        self.is_open = False  # the last look found a ZeroMQ socket there
        self._failed_handshakes = 0

    def connect(self, made: Socket, target: Address) -> Socket:
        own, server_key = self._credentials or (None, None)
        self._sockets.connect(made, target, own, server_key)
        return made

    async def reconnect(self) -> bool:
        """Look again at what is there, and connect anew. False if the name does not resolve."""
        if self.requests is None and self.address.ip is not None:
            probed = ProbeResult(self.address, self.trouble)  # most often all is well, so the first try does not wait
        else:
            probed = await probe(self.address)
        self.trouble = probed.trouble or "it is there, but does not answer"
        self.is_open = probed.trouble is None
        if self.is_open:
            self._explain_handshakes(probed)
        if probed.target is None:
            return False
        if self.requests is not None:
            self.requests.disable_monitor()
            self._sockets.close(self._monitor)
            self._sockets.close(self.requests)
        self.target, self.requests = probed.target, self._sockets.watch(self._sockets.open(zmq.DEALER))
        if self._shows_features:
            self.requests.routing_id = incarnation_with(ALL_FEATURES, secrets.token_hex(8)).encode()
        self._monitor: Socket = monitor_handshakes(self._sockets, self.requests)
        self.connect(self.requests, self.target)
        return True

    def poll_handshake_failures(self) -> bool:
        """Whether a handshake has failed since the last call."""
        failed = handshake_failures(self._monitor) if self.requests is not None else []
        if any(each.event == zmq.EVENT_HANDSHAKE_FAILED_AUTH for each in failed):
            self.refusal = (
                "it does not admit this key, which has been revoked or was never admitted; "
                "admit the public half of a new one there with `dgdnet keys --admit`"
            )
        self._failed_handshakes += bool(failed)
        return bool(failed)

    def reset_handshake_failures(self) -> None:
        self._failed_handshakes = 0

    def _explain_handshakes(self, probed: ProbeResult) -> None:
        if probed.mechanism == "CURVE" and self._credentials is None:
            self.refusal = "it requires keys; give --keys DIR"
        elif probed.mechanism == "NULL" and self._credentials is not None:
            self.refusal = "it runs without keys; start both sides with --keys, or both without"
        elif self._failed_handshakes >= FAILED_HANDSHAKES and self._credentials is not None:
            self.refusal = "its key is not the one in this key folder; use keys from the same `dgdnet keys`"
        elif self._failed_handshakes:
            self.trouble = "the handshake fails; is that the coordinator's first port?"
