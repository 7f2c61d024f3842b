"""Masked sums on the wire: integers side by side in one long one, plus streams that cancel in the total.

Gupta, Katz and Chopra, "Information-Theoretic Privacy in Distributed Average Consensus". Each agent adds a stream for
each neighbour that it has given a seed, and subtracts one for each that it has had a seed from.
"""

import hashlib
import secrets
from collections.abc import Iterable, Sequence

from dgdnet_protocol.errors import MaskError
from dgdnet_protocol.limits import MAX_AGENTS

SEED_BYTES, WORD_BYTES = 32, 40
# Each agent's integers lie strictly within ± this, so that those of all agents fit a word.
WORD_LIMIT: int = 2 ** (8 * WORD_BYTES - 1 - MAX_AGENTS.bit_length())


def new_seed() -> bytes:
    return secrets.token_bytes(SEED_BYTES)


def masked_bytes(count: int) -> int:
    """For so many integers. One more word counts the agents."""
    return (count + 1) * WORD_BYTES


def stream(seed: bytes, serial: int, length: int) -> bytes:
    return hashlib.shake_256(seed + serial.to_bytes(8, "little")).digest(length)


def added(parts: Iterable[bytes], length: int, less: Iterable[bytes] = ()) -> bytes:
    """As little-endian integers, modulo 2^(8 length)."""
    total = sum(int.from_bytes(each, "little") for each in parts) - sum(int.from_bytes(each, "little") for each in less)
    return (total & ((1 << 8 * length) - 1)).to_bytes(length, "little")


def masked(integers: Sequence[int], serial: int, given: Iterable[bytes], taken: Iterable[bytes]) -> bytes:
    """An agent's part of the sum with this serial. A seed serves one epoch, and a serial one sum of it."""
    words = b"".join(each.to_bytes(WORD_BYTES, "little") for each in (1, *(each + WORD_LIMIT for each in integers)))
    plus, minus = ([stream(seed, serial, len(words)) for seed in seeds] for seeds in (given, taken))
    return added([words, *plus], len(words), minus)


def totals_in(total: bytes, agents: int) -> list[int]:
    """From the sum of all agents' parts."""
    count, *words = (int.from_bytes(total[at : at + WORD_BYTES], "little") for at in range(0, len(total), WORD_BYTES))
    if count != agents:
        raise MaskError("the masks of a sum did not cancel, so some agent has other neighbours than it was told")
    return [word - agents * WORD_LIMIT for word in words]
