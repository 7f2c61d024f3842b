"""Messages to frames and back."""

from typing import Any, get_args

import msgpack
from pydantic import BaseModel, ValidationError

from dgdnet_protocol.errors import ProtocolError
from dgdnet_protocol.limits import MAX_LIST_LENGTH, MAX_MESSAGE_BYTES, MAX_TEXT_LENGTH, VERSION
from dgdnet_protocol.messages import AnyMessage, Message

MODELS: dict[str, type[Message]] = {model.model_fields["type"].default: model for model in get_args(AnyMessage)}


def _fields(model: BaseModel) -> dict[str, Any]:
    return model.__dict__


def encode(model: BaseModel) -> bytes:
    """A msgpack map of the fields, in the order in which the model declares them."""
    frame: bytes = msgpack.packb(model.__dict__, default=_fields, buf_size=1024)
    return frame


class FrameTemplate:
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
