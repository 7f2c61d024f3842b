"""Agents' ids: which are allowed, and how they appear in messages and in file names."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable

from dgdnet_protocol.errors import InputError
from dgdnet_protocol.limits import MAX_ID_LENGTH

# A leading dot hides a file, a leading dash reads as a flag, and Windows drops a trailing dot.
_UNSAFE = re.compile(r"[^A-Za-z0-9_.-]|\A[.-]|\.\Z")


def check_id(text: str) -> str:
    """The id itself, if it is allowed."""
    if len(text) > MAX_ID_LENGTH:
        raise InputError(f"the agent id {text[:20]!r}... is too long; use at most {MAX_ID_LENGTH} characters")
    if not text.strip():
        raise InputError("an agent id is empty; give every agent a name or a number")
    if not text.isprintable():
        raise InputError(f"the agent id {text!r} has a character that cannot be printed; remove it")
    return text


def check_ids(names: Iterable[object], source: str) -> list[str]:
    """The names as ids, if each is allowed and none is repeated. `source` says where they come from."""
    try:
        ids = [check_id(str(name)) for name in names]
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if not ids:
        raise InputError(f"{source} names no agent; a run needs at least one")
    if len(set(ids)) < len(ids):
        repeated = [name for name, count in Counter(ids).items() if count > 1]
        raise InputError(f"{source} repeats the id {listed(repeated)}; give each agent its own")
    return ids


def listed(ids: Iterable[str], most: int = 6) -> str:
    """The first few ids for a message, such as `a, b and 98 more`."""
    names = list(ids)
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def folder_name(id: str) -> str:
    """A file name that no other id shares. Each byte that is unsafe in one becomes `+` and two hex digits."""
    name = _UNSAFE.sub(lambda found: "".join(f"+{byte:02X}" for byte in found[0].encode()), id)
    if len(name) <= MAX_ID_LENGTH:
        return name
    # No escape yields "++", so a shortened name cannot meet a whole one.
    return f"{name[:60]}++{hashlib.sha256(id.encode()).hexdigest()}"


def check_run_name(name: str | None) -> str | None:
    if name is not None and not (0 < len(name) <= MAX_ID_LENGTH and name.isprintable()):
        raise InputError(f"--run {name!r:.140} is no name for a run; give 1 to {MAX_ID_LENGTH} printable characters")
    return name
