"""What a network file holds, whatever its format, and what a run says of it."""

from dataclasses import dataclass, field
from typing import TypeAlias

Position: TypeAlias = tuple[float, ...]
Edge: TypeAlias = tuple[str, str, float | None]


@dataclass
class Report:
    """Sentences on what was taken from a file, guessed or left out. The file's name is put before each."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class GraphDescription:
    """A graph's agents, and its edges: from, to and the probability of delivery where one is given.

    `origin` says where in a file they stand, as in `columns "from", "to"`.
    """

    ids: list[str]
    edges: list[Edge]
    positions: dict[str, Position] = field(default_factory=dict)
    origin: str = ""
    report: Report = field(default_factory=Report)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
