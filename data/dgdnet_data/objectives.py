"""From an agent's table to its objective."""

from typing import TypeAlias

import numpy as np

from dgdnet_data.design import design_matrix, label_places
from dgdnet_data.tables.dataset import Dataset
from dgdnet_optim.objectives import builtin
from dgdnet_optim.objectives.multinomial import Multinomial
from dgdnet_protocol.coefficients import has_reference_label
from dgdnet_protocol.schema import SharedSchema
from dgdnet_protocol.settings import Problem

Data: TypeAlias = Dataset | builtin.AnyObjective


def objective_of(data: Data, problem: Problem, schema: SharedSchema) -> builtin.AnyObjective:
    """An agent's objective, with its columns in the agreed order."""
    if isinstance(data, Multinomial) and problem.kind == "multinomial":
        return data.in_run(schema.labels, has_reference_label(problem))
    if not isinstance(data, Dataset):
        return data
    if problem.kind == "basis-pursuit":
        return builtin.BasisPursuit(data.features, np.asarray(data.target), problem.gamma)
    data = data.arranged(schema.names)
    rows, target = design_matrix(data, schema.levels, problem.has_intercept), np.asarray(data.target)
    terms = {"weight": data.weights, "offset": data.offsets}
    match problem.kind:
        case "average":
            return builtin.Average(rows)
        case "logistic":
            return builtin.Logistic(rows, label_places(target, schema.labels) == 1, **terms)
        case "multinomial":
            objective = Multinomial(rows, label_places(target, schema.labels), weight=data.weights)
            return objective.in_run(range(len(schema.labels)), has_reference_label(problem), problem.has_intercept)
        case "poisson":
            return builtin.Poisson(rows, target, **terms)
        case "huber":
            return builtin.Huber(rows, target, problem.delta, **terms)
        case "absolute":
            return builtin.Absolute(rows, target, **terms)
        case "quantile":
            return builtin.Quantile(rows, target, problem.quantile, **terms)
        case _:
            return builtin.LeastSquares(rows, target, **terms)
