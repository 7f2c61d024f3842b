"""Describes each agent's data, and finds the schema that all agents share."""

import hashlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from dgdnet_data.objectives import Data
from dgdnet_data.tables.dataset import Dataset
from dgdnet_data.tables.names import unmatched
from dgdnet_data.tables.table import quoted
from dgdnet_optim.objectives import builtin
from dgdnet_optim.objectives.custom import traits_of
from dgdnet_optim.objectives.derivative_checks import check_objective
from dgdnet_optim.objectives.local import kind_of
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.ids import listed
from dgdnet_protocol.limits import MAX_DIMENSION
from dgdnet_protocol.schema import LocalSchema, SharedSchema, Traits
from dgdnet_protocol.settings import Kind, Problem

# Squares of larger numbers, summed over many rows, overflow.
LARGEST_VALUE = 1e100

_TRAITS: dict[Kind, Traits] = {
    "least-squares": Traits(quadratic=True),
    "average": Traits(quadratic=True, has_prox=True),
    "absolute": Traits(smooth=False),
    "quantile": Traits(smooth=False),
}
_PLAIN = Traits()


def target_type(problem: Problem) -> Literal["number", "label", "none"]:
    return "label" if problem.kind == "logistic" else "none" if problem.kind == "average" else "number"


def traits_of_kind(kind: Kind) -> Traits:
    return _TRAITS.get(kind, _PLAIN)


def describe(data: Data, problem: Problem) -> LocalSchema:
    """Check an agent's data, and say what it is."""
    if not isinstance(data, Dataset):
        return _describe_objective(data, problem)
    if data.features.size and max(data.features.max(), -data.features.min()) > LARGEST_VALUE:
        raise InputError(f"the data has a value beyond {LARGEST_VALUE:g}; rescale it, or list it in problem.missing")
    pursuit, rows = problem.kind == "basis-pursuit", len(data.features)
    labels = np.unique(data.target).tolist() if problem.kind == "logistic" and data.target is not None else []
    if len(labels) > 2:
        raise _not_two_labels(problem, f"it has {len(labels):,}: {listed(map(str, labels))}")
    if not (pursuit or data.sparse or data.skipped or data.notes or data.marks or data.numbered_header):
        return _plain_schema(problem.kind, len(data.names) + problem.has_intercept, data.names, tuple(labels), rows)
    return LocalSchema(
        dim=rows if pursuit else len(data.names) + problem.has_intercept,
        traits=traits_of_kind(problem.kind),
        names=list(data.names),
        labels=labels,
        rows_used=rows,
        rows_skipped=data.skipped,
        sparse=data.sparse,
        columns=len(data.names) if pursuit else 0,
        signal=_digest(data.target) if pursuit else "",
        notes=list(data.notes),
        skipped_by_column=dict(data.skipped_by_column),
        rows_unassigned=data.unassigned,
        marks=dict(data.marks),
        header=list(data.numbered_header),
    )


@lru_cache(maxsize=256)
def _plain_schema(
    kind: Kind, dim: int, names: tuple[str, ...], labels: tuple[float | str, ...], rows: int
) -> LocalSchema:
    """Of a simulation's many agents, most have nothing to remark and can share one."""
    return LocalSchema(dim=dim, traits=traits_of_kind(kind), names=list(names), labels=list(labels), rows_used=rows)


def _describe_objective(objective: Any, problem: Problem) -> LocalSchema:
    if kind_of([objective]) == "custom":
        check_objective(objective)
        return LocalSchema(dim=int(objective.dim), traits=traits_of(objective))
    pursuit = problem.kind == "basis-pursuit"
    return LocalSchema(
        dim=objective.dim,
        traits=traits_of_kind(objective.kind),
        rows_used=len(objective.points if isinstance(objective, builtin.Average) else objective.b),
        columns=objective.A.shape[1] if pursuit else 0,
        signal=_digest(objective.b) if pursuit else "",
    )


def _digest(values: Any) -> str:
    return hashlib.sha256((np.asarray(values, "<f8") + 0.0).tobytes()).hexdigest()[:16]


def _not_two_labels(problem: Problem, found: str) -> InputError:
    return InputError(
        f'problem.kind = "logistic" needs exactly two labels in the target {problem.target or "column"}, and '
        f"{found}; choose another target or kind, or list stray values in problem.missing"
    )


def agree_on_schema(schemas: Mapping[str, LocalSchema], problem: Problem) -> SharedSchema:
    """The schema that all agents share: that of the first with rows. Agents that differ are refused."""
    everyone = schemas.values()
    reference_agent = max(schemas, key=lambda agent: (schemas[agent].rows_used > 0, bool(schemas[agent].names)))
    reference = schemas[reference_agent]
    if reference.sparse:  # a sparse file need not mention the last columns
        reference = max(everyone, key=lambda each: each.dim)
    labels = sorted({label for each in everyone for label in each.labels}, key=lambda v: (isinstance(v, str), v))
    if problem.kind == "logistic" and reference.names and len(labels) != 2:
        raise _not_two_labels(problem, f"the agents hold {listed(map(str, labels)) or 'none'}")
    if not 1 <= reference.dim <= MAX_DIMENSION:
        raise InputError(
            f"the problem has {reference.dim:,} coordinates, and it needs 1 to {MAX_DIMENSION:,}; "
            "check problem.features and the data"
        )
    shared_schema = SharedSchema(
        dim=reference.dim,
        traits=Traits.common(list({each.traits for each in everyone})),
        names=[] if problem.kind == "basis-pursuit" else reference.names,
        labels=labels,
        signal=reference.signal,
    )
    for agent, own_schema in schemas.items():
        if why := mismatch(own_schema, shared_schema):
            raise InputError(f"agent {agent} does not fit agent {reference_agent}: {why}")
    return shared_schema


def mismatch(own_schema: LocalSchema, shared_schema: SharedSchema) -> str | None:
    """Why an agent cannot take part under the shared schema, or None if it can."""
    if shared_schema.names and own_schema.names != shared_schema.names and own_schema.rows_used:
        lacking = [] if own_schema.sparse else unmatched(shared_schema.names, own_schema.names)
        extra = unmatched(own_schema.names, shared_schema.names)
        if lacking or extra:
            found = [f"{verb} {listed(names)}" for verb, names in (("lacks", lacking), ("adds", extra)) if names]
            causes = [note for note in own_schema.notes if any(quoted([name]) in note for name in lacking)]
            differ = f"their columns differ: it {' and '.join(found)}."
            return " ".join([differ, *causes, "List the shared columns in problem.features"])
    if not shared_schema.names and own_schema.dim != shared_schema.dim:
        return f"its dimension is {own_schema.dim:,}, not {shared_schema.dim:,}. Every agent must have the same"
    if own_schema.signal != shared_schema.signal:
        return "its b differs. In basis pursuit every agent holds the same target, on the same rows"
    if stray := [str(label) for label in own_schema.labels if label not in shared_schema.labels]:
        return f"it has a third label, {listed(stray)}. A logistic problem has two"
    return None
