"""From an agent's table to its objective."""

from typing import TypeAlias

import numpy as np

from dgdnet_data.tables.dataset import Dataset
from dgdnet_optim.objectives import builtin
from dgdnet_protocol.schema import SharedSchema
from dgdnet_protocol.settings import Problem

Data: TypeAlias = Dataset | builtin.AnyObjective


def objective_of(data: Data, problem: Problem, schema: SharedSchema) -> builtin.AnyObjective:
    """An agent's objective, with its columns in the agreed order."""
    if not isinstance(data, Dataset):
        return data
    if problem.kind == "basis-pursuit":
        return builtin.BasisPursuit(data.features, np.asarray(data.target), problem.gamma)
    data = data.arranged(schema.names)
    rows, target = data.features, np.asarray(data.target)
    if problem.has_intercept:
        rows = np.column_stack([rows, np.ones(len(rows))])
    match problem.kind:
        case "average":
            return builtin.Average(rows)
        case "logistic":
            return builtin.Logistic(rows, target == schema.labels[1])
        case "huber":
            return builtin.Huber(rows, target, problem.delta)
        case "absolute":
            return builtin.Absolute(rows, target)
        case "quantile":
            return builtin.Quantile(rows, target, problem.quantile)
        case _:
            return builtin.LeastSquares(rows, target)
