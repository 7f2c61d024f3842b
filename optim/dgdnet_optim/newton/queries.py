"""What the root asks of all agents, and the totals with which they answer."""

from collections.abc import Callable, Generator, Mapping
from enum import IntEnum
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from dgdnet_optim import compensated
from dgdnet_optim.arrays import Array
from dgdnet_optim.compensated import Compensated
from dgdnet_optim.newton import row_factor
from dgdnet_optim.newton.row_factor import RowFactor
from dgdnet_protocol.messages import SearchStatus
from dgdnet_protocol.statistics import CrossValidation, Statistics

NOTHING: Array = np.zeros(0)
# A vector may travel only while its squared length is finite.
LARGEST_TOTAL = 1e140


class Topic(IntEnum):
    """The numbers travel, so topics are only ever appended."""

    DONE = 0
    EVALUATE = 1
    SLOPES = 2
    UNMOVED_ROWS = 3
    LEAST_SQUARES = 4
    INTERIOR_START = 5
    INTERIOR_SYSTEM = 6
    INTERIOR_PREDICTOR = 7
    INTERIOR_CORRECTOR = 8
    GRADIENT = 9
    NORMALIZED_ROWS = 10
    SUBPROBLEM = 11
    HELD_OUT = 12
    WHITENED_ROWS = 13


class Query(NamedTuple):
    """`x` is the estimate that all agents hold from now on, and `error` its relative error if that is known."""

    topic: Topic
    x: Array
    arguments: Array = NOTHING
    error: float | None = None

    def packed(self) -> Array:
        error = -1.0 if self.error is None else min(self.error, LARGEST_TOTAL)
        return np.concatenate([[self.topic, error], self.x, self.arguments])

    @staticmethod
    def unpacked(vector: Array, dim: int) -> "Query":
        error = None if vector[1] < 0 else float(vector[1])
        return Query(Topic(int(vector[0])), vector[2 : 2 + dim], vector[2 + dim :], error)


class Totals(NamedTuple):
    """The answer of some agents to a query. Each field is merged in its own way."""

    sums: Array = NOTHING
    maxima: Array = NOTHING
    accurate_sums: Compensated = Compensated(NOTHING, NOTHING)
    factor: RowFactor | None = None
    failures: float = 0.0  # how many of them could not answer, as where an objective overflows
    # These do not travel. They say how to make a masked sum of the rest.
    row_values: tuple[Array, ...] = ()  # for each of the maxima, what it is the largest of
    by_agent: slice = slice(0)  # the sums that would tell how the rows are spread over the agents, and only help
    may_saturate: bool = False  # a sum that is out of range need only be known as huge

    def with_maxima_of(self, *row_values: Array) -> "Totals":
        """None is below zero."""
        return self._replace(maxima=np.array([each.max(initial=0.0) for each in row_values]), row_values=row_values)

    def packed(self) -> Array:
        factor = NOTHING if self.factor is None else self.factor.packed()
        vector = np.concatenate([[self.failures], self.sums, self.maxima, *self.accurate_sums, factor])
        if not max(vector.max(), -vector.min()) <= LARGEST_TOTAL:
            vector[0], vector[1:] = 1.0, 0.0
        return vector

    @property
    def shapes(self) -> "TotalsShapes":
        factor_dim = None if self.factor is None else len(self.factor.centre)
        return TotalsShapes(len(self.sums), len(self.maxima), len(self.accurate_sums.leading), factor_dim)


class TotalsShapes(NamedTuple):
    """The length of each field. All answers to one query have the same."""

    sums: int
    maxima: int
    accurate_sums: int
    factor_dim: int | None

    def unpack(self, vector: Array) -> Totals:
        totals, rest = self._split(vector)
        return totals if self.factor_dim is None else totals._replace(factor=RowFactor.unpacked(rest, self.factor_dim))

    def _split(self, vector: Array) -> tuple[Totals, Array]:
        """All but the factor, and the factor still packed."""
        ends = np.cumsum([1, self.sums, self.maxima, self.accurate_sums, self.accurate_sums])
        failures, sums, maxima, leading, correction = np.split(vector[: ends[-1]].copy(), ends[:-1])
        return Totals(sums, maxima, Compensated(leading, correction), None, float(failures[0])), vector[ends[-1] :]

    def merge(self, vectors: Array) -> Array:
        if len(vectors) == 1:
            return np.asarray(vectors[0])
        parts, factors = zip(*map(self._split, vectors), strict=True)
        return Totals(
            np.sum([each.sums for each in parts], axis=0),
            np.max([each.maxima for each in parts], axis=0),
            compensated.total(Compensated(*np.stack([each.accurate_sums for each in parts], axis=1))),
            None if self.factor_dim is None else row_factor.merged(factors, self.factor_dim),
            sum(each.failures for each in parts),
        ).packed()


class Conclusion(NamedTuple):
    """How a search ended. An error in a coefficient is relative to its entry in `sizes`."""

    status: SearchStatus
    x: Array
    error: float | None = None
    sizes: Array | None = None
    flat: list[int] = []  # the coordinates that take part in a direction without curvature
    statistics: Statistics | None = None
    cross_validation: CrossValidation | None = None


class Responder(NamedTuple):
    """How a block of agents answers one topic, and how many arguments a query on it may have, or a test of them."""

    answer: Callable[[Query], Totals]
    argument_counts: tuple[int, ...] = (0,)
    accepts: Callable[[Array], bool] | None = None


Value = TypeVar("Value")
# A part of the algorithm at the root.
Asking: TypeAlias = Generator[Query, Totals, Value]
Responders: TypeAlias = Mapping[Topic, Responder]


def is_answerable(vector: Array, dim: int, responders: Responders) -> bool:
    """Whether a vector is a packed query that one of the responders can take."""
    if len(vector) < 2 + dim or (responder := responders.get(vector[0])) is None:
        return False
    arguments = vector[2 + dim :]
    return responder.accepts(arguments) if responder.accepts else len(arguments) in responder.argument_counts
