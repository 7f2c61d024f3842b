"""One line of a plan."""

from typing import NamedTuple


class Unknown(str):
    """The reason for a gap where the quantity may well exist, but has not been worked out."""


class Quantity(NamedTuple):
    """`meaning` says what the value means, or if that is None, why there is none."""

    key: str
    value: float | str | dict[str, int] | None
    meaning: str


def missing(reason: str, *keys: str) -> list[Quantity]:
    return [Quantity(key, None, reason) for key in keys]
