"""Messages to frames and back, and vectors to bytes and back."""

import math
from typing import Any, get_args

import msgpack
import numpy as np
from pydantic import BaseModel, ValidationError

from dgdnet_optim.arrays import Array
from dgdnet_optim.radio import Codes
from dgdnet_protocol.limits import MAX_LIST_LENGTH, MAX_MESSAGE_BYTES, MAX_TEXT_LENGTH, VERSION
from dgdnet_protocol.messages import AnyMessage, Message

MODELS: dict[str, type[Message]] = {model.model_fields["type"].default: model for model in get_args(AnyMessage)}
_FLOAT64 = np.dtype("<f8")


class ProtocolError(Exception):
    """A peer's violation. The message is dropped and counted, and the process goes on."""


def _fields(model: BaseModel) -> dict[str, Any]:
    return model.__dict__


def encode(model: BaseModel) -> bytes:
    """A msgpack map of the fields, in the order in which the model declares them."""
    frame: bytes = msgpack.packb(model.__dict__, default=_fields, buf_size=1024)
    return frame


class Stencil:
    """Encodes a stream of messages that differ from `model` in a few fields, without building each. For one thread."""

    def __init__(self, model: Message) -> None:
        self.fields = dict(model.__dict__)
        self._pack = msgpack.Packer(default=_fields, buf_size=1024).pack

    def encode(self) -> bytes:
        frame: bytes = self._pack(self.fields)
        return frame


def decode(frame: bytes | memoryview) -> Message:
    if len(frame) > MAX_MESSAGE_BYTES:
        raise ProtocolError(f"a frame of {len(frame):,} bytes is over the limit")
    try:
        fields = msgpack.unpackb(
            frame, max_str_len=MAX_TEXT_LENGTH, max_array_len=min(MAX_LIST_LENGTH, len(frame)), max_ext_len=0
        )
        version, name = fields["v"], fields["type"]
        if type(version) is not int or version != VERSION:
            raise ProtocolError(f"the peer speaks another version of the protocol than {VERSION}")
        message: Message = MODELS[name].__pydantic_validator__.validate_python(fields)
        return message
    except ValidationError as error:
        first = error.errors()[0]
        raise ProtocolError(f"{name}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    except (ValueError, TypeError, KeyError, msgpack.UnpackException):
        raise ProtocolError("the frame is not a dgdnet message") from None


def is_finite(vector: Array) -> bool:
    """Whether the vector and its squared length are finite. One product is quicker than a test of each entry."""
    return math.isfinite(vector.dot(vector))


def pack_vector(vector: Array) -> bytes:
    return vector.astype(_FLOAT64, copy=False).tobytes()


def unpack_vector(values: bytes, length: int) -> Array:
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
