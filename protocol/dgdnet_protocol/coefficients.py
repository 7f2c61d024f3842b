"""How the coordinates of x follow from the columns, their levels and the labels."""

from collections.abc import Mapping, Sequence

from dgdnet_protocol.schema import SharedSchema
from dgdnet_protocol.settings import Problem

INTERCEPT = "intercept"


def label_text(label: float | str) -> str:
    return label if isinstance(label, str) else str(label).removesuffix(".0")


def design_names(columns: Sequence[str], levels: Mapping[str, Sequence[str]], has_intercept: bool) -> list[str]:
    """The columns of the design matrix. A category has one for each level but the first."""
    names = []
    for column in columns:
        names += [f"{column}={level}" for level in levels[column][1:]] if column in levels else [column]
    return names + [INTERCEPT] * has_intercept


def has_reference_label(problem: Problem) -> bool:
    """Whether the first multinomial label goes without coefficients. A penalty would then treat it unlike the rest."""
    return not problem.is_penalized


def fitted_labels(labels: Sequence[float | str], problem: Problem) -> Sequence[float | str]:
    """Those that have coefficients of their own in a multinomial model."""
    return labels[has_reference_label(problem) :]


def block_count(labels: Sequence[float | str], problem: Problem) -> int:
    """How many coefficients each column of the design matrix has."""
    return len(fitted_labels(labels, problem)) if problem.kind == "multinomial" else 1


def coefficient_names(schema: SharedSchema, problem: Problem) -> list[str]:
    width = schema.dim // block_count(schema.labels, problem)
    names = design_names(schema.names, schema.levels, problem.has_intercept)
    if len(names) != width:
        names = [f"x{index}" for index in range(width)]
    if problem.kind != "multinomial":
        return names
    return [f"{label_text(label)}:{name}" for label in fitted_labels(schema.labels, problem) for name in names]
