"""Seeded packet loss. Agents and the simulator share it, so they lose the same messages."""

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dgdnet_optim.arrays import Array, Mask

Words = NDArray[np.uint64]


def link_seeds(seed: int, links: Iterable[tuple[str, str]]) -> Words:
    """One seed for each (sender, receiver)."""
    digests = (hashlib.blake2b(f"{seed}\n{a}\n{b}".encode(), digest_size=8).digest() for a, b in links)
    return np.frombuffer(b"".join(digests), dtype="<u8")


def delivered(seeds: Words, chances: Array, draw: int) -> Mask:
    """Which links deliver in their draw of this number, by the SplitMix64 generator."""
    mixed = seeds + np.uint64(draw * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray((mixed ^ (mixed >> np.uint64(31))) / 2.0**64 < chances)
