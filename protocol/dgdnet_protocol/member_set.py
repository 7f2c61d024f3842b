"""A set of agents as bytes: a bit for each, by its rank in the coordinator's list, least significant first."""

from collections.abc import Sequence


def pack_members(bits: int) -> bytes:
    return bits.to_bytes(-(-bits.bit_length() // 8), "little")


def member_count(members: bytes) -> int:
    return int.from_bytes(members, "little").bit_count()


def members_among(members: bytes, ids: Sequence[str]) -> list[str]:
    bits = int.from_bytes(members, "little")
    return [agent for rank, agent in enumerate(ids) if bits >> rank & 1]
