"""A search's conclusion as the last query, and back.

Its arguments are the sizes, a mark for each flat coordinate and the status. Any statistics and scores follow, after
their counts.
"""

from typing import get_args

import numpy as np
from pydantic import ValidationError

from dgdnet_optim.arrays import Array
from dgdnet_optim.newton.queries import LARGEST_TOTAL, Conclusion, Query, Topic
from dgdnet_protocol.messages import SearchStatus
from dgdnet_protocol.statistics import CrossValidation, Statistics

STATUSES: tuple[SearchStatus, ...] = get_args(SearchStatus)
# Stands for None among numbers that are never negative.
UNKNOWN = -1.0


def query_of(conclusion: Conclusion) -> Query:
    x = conclusion.x
    sizes, is_flat = np.zeros_like(x) if conclusion.sizes is None else conclusion.sizes, np.zeros_like(x)
    is_flat[conclusion.flat] = 1.0
    status = [STATUSES.index(conclusion.status)]
    extras = _packed_extras(conclusion.statistics, conclusion.cross_validation)
    return Query(
        Topic.DONE, x, np.concatenate([np.minimum(sizes, LARGEST_TOTAL), is_flat, status, extras]), conclusion.error
    )


def _packed_extras(statistics: Statistics | None, validation: CrossValidation | None) -> list[float]:
    of_fit: list[float | None] = []
    of_folds: list[float | None] = []
    if statistics:
        scalars = (statistics.rows, statistics.weight, statistics.deviance, statistics.null_deviance)
        of_fit = [*scalars, *statistics.standard_errors]
    if validation:
        of_folds = [validation.chosen, len(validation.scores), *(each for row in validation.scores for each in row)]
    numbers = [len(of_fit), *of_fit, *of_folds] if of_fit or of_folds else []
    return [UNKNOWN if each is None else each for each in numbers]


def _extras_in(numbers: Array) -> tuple[Statistics | None, CrossValidation | None]:
    count, *rest = numbers.tolist() or [0]
    known = [None if each == UNKNOWN else each for each in rest]
    of_fit, of_folds = known[: int(count)], known[int(count) :]
    statistics = validation = None
    if of_fit:
        rows, weight, deviance, null_deviance, *errors = of_fit
        fields = {"weight": weight, "deviance": deviance, "null_deviance": null_deviance, "standard_errors": errors}
        statistics = Statistics.model_validate(fields | {"rows": int(rows or 0)})
    if of_folds:
        chosen, candidates, *scores = of_folds
        table = np.array(scores, object).reshape(int(candidates or 0), -1).tolist()
        validation = CrossValidation(chosen=range(len(table))[int(chosen or 0)], scores=table)
    return statistics, validation


def conclusion_in(query: Query) -> Conclusion:
    dim = len(query.x)
    sizes, is_flat, (status,), extras = np.split(query.arguments, [dim, 2 * dim, 2 * dim + 1])
    flat = np.flatnonzero(is_flat).tolist()
    return Conclusion(STATUSES[int(status)], query.x, query.error, sizes, flat, *_extras_in(extras))


def is_conclusion(vector: Array, dim: int) -> bool:
    if len(vector) < 3 + 3 * dim or vector[0] != Topic.DONE or vector[2 + 3 * dim] not in range(len(STATUSES)):
        return False
    try:
        statistics, _ = _extras_in(vector[3 + 3 * dim :])
    except (ValidationError, ValueError, IndexError, OverflowError):
        return False
    return statistics is None or len(statistics.standard_errors) in (0, dim)
