"""Vectors, whole or quantized, to bytes and back."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dgdnet_protocol.errors import ProtocolError

Vector: TypeAlias = NDArray[np.floating[Any]]
Codes: TypeAlias = NDArray[np.uint32]

_FLOAT64 = np.dtype("<f8")


def is_finite(vector: Vector) -> bool:
    """Whether the vector and its squared length are finite. One product is quicker than a test of each entry."""
    return math.isfinite(vector.dot(vector))


def pack_vector(vector: Vector) -> bytes:
    return vector.astype(_FLOAT64, copy=False).tobytes()


def unpack_vector(values: bytes, length: int) -> Vector:
    if len(values) != 8 * length:
        raise ProtocolError(f"a vector has {len(values):,} bytes, not those of {length:,} numbers")
    vector = np.frombuffer(values, _FLOAT64)
    if not is_finite(vector):
        raise ProtocolError("a vector is not finite")
    return vector


def packed_bytes(length: int, bits: int) -> int:
    return -(-length * bits // 8)


def pack_codes(codes: Codes, bits: int) -> bytes:
    """Each code in `bits` bits, the least significant first, with no gaps."""
    digits = np.unpackbits(codes.astype("<u4").view(np.uint8).reshape(-1, 4), axis=1, count=bits, bitorder="little")
    return np.packbits(digits, bitorder="little").tobytes()


def unpack_codes(values: bytes, length: int, bits: int) -> Codes:
    if len(values) != packed_bytes(length, bits):
        raise ProtocolError(f"a vector has {len(values):,} bytes, not those of {length:,} codes")
    digits = np.zeros((length, 32), np.uint8)
    stream = np.unpackbits(np.frombuffer(values, np.uint8), count=length * bits, bitorder="little")
    digits[:, :bits] = stream.reshape(length, bits)
    return np.packbits(digits, bitorder="little").view("<u4")
