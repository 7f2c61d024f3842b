"""Compression on one link: each vector goes as its rounded change from one that the other end holds."""

from dgdnet_optim.arrays import Array
from dgdnet_optim.radio import dequantize, quantize
from dgdnet_protocol.errors import ProtocolError
from dgdnet_protocol.limits import MAX_QUEUED_ROUNDS
from dgdnet_protocol.messages import Coding, Iterate
from dgdnet_protocol.vectors import is_finite, pack_codes, pack_vector, unpack_codes, unpack_vector


class _Versions:
    """Recent vectors by their serial. The one that serves as the base is never forgotten."""

    def __init__(self, most: int) -> None:
        self.vectors: dict[int, Array] = {}
        self.base: int | None = None
        self._most = most

    def add(self, serial: int, vector: Array) -> None:
        self.vectors[serial] = vector
        if len(self.vectors) > self._most:
            del self.vectors[next(each for each in self.vectors if each != self.base)]

    def rebase(self, serial: int) -> None:
        if serial in self.vectors:
            self.base = serial
            self.vectors = {each: vector for each, vector in self.vectors.items() if each >= serial}


class Coder:
    """Both directions of a link. Until the other end is known to hold a vector, whole ones are sent."""

    def __init__(self, bits: int) -> None:
        self._bits = bits
        self._told, self._heard = _Versions(MAX_QUEUED_ROUNDS), _Versions(2 * MAX_QUEUED_ROUNDS)
        self.last_heard: int | None = None

    def encode(self, serial: int, vector: Array) -> tuple[Coding | None, bytes, Array]:
        """The message's coding and values, and the vector that the other end will make of them."""
        base = self._told.base
        if base is None:
            self._told.add(serial, vector)
            return None, pack_vector(vector), vector
        codes, span = quantize(vector - self._told.vectors[base], self._bits)
        told = self._told.vectors[base] + dequantize(codes, span, self._bits)
        self._told.add(serial, told)
        return Coding(base=base, span=float(span[0])), pack_codes(codes, self._bits), told

    def confirm(self, serial: int) -> None:
        """The other end holds this vector, or in lockstep is sure to get it."""
        self._told.rebase(serial)

    def decode(self, message: Iterate, length: int) -> Array:
        if message.coding is None:
            vector = unpack_vector(message.values, length)
        elif message.coding.base in self._heard.vectors:
            change = dequantize(unpack_codes(message.values, length, self._bits), message.coding.span, self._bits)
            vector = self._heard.vectors[message.coding.base] + change
            if not is_finite(vector):
                raise ProtocolError("a vector is not finite")
            self._heard.rebase(message.coding.base)
        else:
            raise ProtocolError("a vector is coded against one that never arrived")
        self._heard.add(message.serial, vector)
        self.last_heard = message.serial
        if message.ack is not None:
            self.confirm(message.ack)
        return vector
