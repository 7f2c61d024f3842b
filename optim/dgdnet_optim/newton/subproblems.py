"""Searches within a search, on other losses of the same rows. Their queries travel inside the outer one's."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.generators import answered
from dgdnet_optim.newton.queries import (
    Asking,
    Query,
    Responder,
    Responders,
    Topic,
    Totals,
    Value,
    is_answerable,
)

# The subproblem of the intercept alone. The folds of cross-validation are numbered from 0.
NULL_MODEL = -1


def as_subproblem(number: int, estimate: Array, algorithm: Asking[Value]) -> Asking[Value]:
    """The agents keep this estimate meanwhile."""

    def ask(inner: Query) -> Asking[Totals]:
        return (yield Query(Topic.SUBPROBLEM, estimate, np.concatenate([[number, len(inner.x)], inner.packed()])))

    return answered(algorithm, ask)


def subproblem_responder(dims: dict[int, int], responders_of: Callable[[int], Responders]) -> Responder:
    """`dims` has the dimension of each subproblem, by number. Only the latest one's rows are kept."""
    latest = lru_cache(maxsize=1)(responders_of)

    def answer(query: Query) -> Totals:
        inner = Query.unpacked(query.arguments[2:], int(query.arguments[1]))
        return latest(int(query.arguments[0]))[inner.topic].answer(inner)

    def accepts(arguments: Array) -> bool:
        if len(arguments) < 2 or dims.get(arguments[0]) != arguments[1]:
            return False
        return is_answerable(arguments[2:], int(arguments[1]), latest(int(arguments[0])))

    return Responder(answer, accepts=accepts)
