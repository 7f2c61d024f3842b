"""Files that survive a crash: atomic writes, and checkpoints that show when they are damaged."""

import hashlib
import json
import math
import os
from pathlib import Path
from typing import Any, TypeVar

import msgpack
from pydantic import BaseModel

from dgdnet_protocol.codec import encode
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.negotiation import ALL_FEATURES

CHECKPOINT_FORMAT = 1
_MAGIC = b"dgdnet checkpoint "

Stored = TypeVar("Stored", bound=BaseModel)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be made a folder ({error.strerror}); choose another path") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"{path} cannot be written to; change its permissions or choose another path")


def write_atomically(path: Path, content: bytes, mode: int = 0o644, durable: bool = True) -> None:
    """A reader sees the old content or the new, never a part. Durable content also survives a power cut."""
    partial = path.with_name(f".{path.name}.partial")
    partial.unlink(missing_ok=True)
    with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(content)
        if durable:
            file.flush()
            os.fsync(file.fileno())
    partial.replace(path)


def strict_json(value: Any) -> str:
    """JSON in which a number that is not finite is null."""
    try:
        return json.dumps(value, allow_nan=False)
    except ValueError:
        return json.dumps(_finite(value), allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_checkpoint(path: Path, state: BaseModel) -> None:
    """One line with the format and the SHA-256 of the rest, then the state as msgpack."""
    body = encode(state, ALL_FEATURES)
    header = f"{CHECKPOINT_FORMAT} {hashlib.sha256(body).hexdigest()}\n".encode()
    write_atomically(path, _MAGIC + header + body, mode=0o600)


def read_checkpoint(path: Path, model: type[Stored]) -> Stored | None:
    """The stored state, or None if there is no such file."""
    try:
        header, _, body = path.read_bytes().partition(b"\n")
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"the checkpoint {path} cannot be read ({error.strerror})") from None
    version, _, digest = header.removeprefix(_MAGIC).partition(b" ")
    if not header.startswith(_MAGIC) or digest != hashlib.sha256(body).hexdigest().encode():
        raise InputError(f"the checkpoint {path} is damaged")
    if version != str(CHECKPOINT_FORMAT).encode():
        raise InputError(f"the checkpoint {path} has format {version.decode(errors='replace')}, of a later dgdnet")
    try:
        return model.model_validate(msgpack.unpackb(body))
    except ValueError:
        raise InputError(f"the checkpoint {path} belongs to another kind of process") from None


def fingerprint(*parts: bytes | BaseModel) -> str:
    """Settings count only where they differ from their defaults, so a later release may add keys."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part if isinstance(part, bytes) else msgpack.packb(part.model_dump(exclude_defaults=True)))
    return digest.hexdigest()[:32]
