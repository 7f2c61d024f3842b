"""What result.json says of the fitted model: its definition, its fit, its standard errors and its penalties."""

import math
from typing import Any

import numpy as np

from dgdnet_coordinator.control.controller import RunController
from dgdnet_data.tables.names import NameIndex
from dgdnet_data.vocabulary import truth_columns
from dgdnet_optim.arrays import Array
from dgdnet_optim.methods.newton import Newton
from dgdnet_optim.methods.selection import MAX_FULL_DIMENSION
from dgdnet_optim.newton.regularization import Regularization
from dgdnet_protocol.coefficients import block_count
from dgdnet_protocol.messages import Finding
from dgdnet_protocol.settings import Kind, Problem
from dgdnet_protocol.statistics import CrossValidation, Statistics

CONFIDENCE = 0.95
_WITH_ERRORS: tuple[Kind, ...] = ("least-squares", "logistic", "poisson", "multinomial")
_METRICS: dict[Kind, str] = {
    "least-squares": "mean squared error",
    "logistic": "mean log loss",
    "multinomial": "mean log loss",
    "poisson": "mean Poisson deviance",
    "huber": "mean Huber loss",
    "absolute": "mean absolute error",
    "quantile": "mean pinball loss",
}


def model_entries(controller: RunController, solution: Array | None) -> dict[str, Any]:
    state, problem, finding = controller.state, controller.settings.problem, _final_finding(controller)
    labels = state.shared_schema.labels if state.has_started else []
    statistics, validation = (finding.statistics, finding.cross_validation) if finding else (None, None)
    chosen = problem.with_candidate(validation.chosen) if validation else problem
    why_none = _why_no_errors(controller, chosen, finding, solution)
    return {
        "target": problem.target if problem.is_supervised or problem.kind == "basis-pursuit" else None,
        "positive": labels[1] if problem.kind == "logistic" and labels else None,
        "model": _definition(controller) if problem.is_supervised and state.has_started else None,
        **_errors(problem, None if why_none else statistics, solution),
        "standard_errors_reason": why_none,
        "fit": _fit(problem, statistics, is_valid=not why_none) if statistics else None,
        **{key: None if chosen.is_cross_validated else getattr(chosen, key) for key in ("l1", "l2")},
        "cross_validation": _curve(problem, validation) if validation else None,
    }


def _final_finding(controller: RunController) -> Finding | None:
    """The latest, if its statistics are those of the solution. For an exact method they are the optimum's."""
    state, finding = controller.state, controller.state.finding
    if finding is None or finding.status != "optimum" or state.ending is None:
        return None
    is_there = state.ending.outcome == "converged" or isinstance(controller.method, Newton)
    return finding if is_there or not controller.exact else None


def _definition(controller: RunController) -> dict[str, Any]:
    """All that a prediction needs besides the solution."""
    schema, problem, holdings = controller.schema, controller.settings.problem, controller.state.holdings.values()
    header = next((each.header for each in holdings if each.header), [])
    index = NameIndex(header)

    def named(column: str) -> str:
        """New rows may have their columns in other places, so one that was given by number goes by its name."""
        place = index.numbered(column)
        return header[place] if place is not None and index.find(header[place]) == [place] and header[place] else column

    return {
        "features": list(map(named, schema.names)),
        "levels": {named(column): levels for column, levels in schema.levels.items()},
        "truths": [named(column) for column in truth_columns(holdings, schema.names) if column not in schema.levels],
        "intercept": problem.has_intercept,
        "labels": schema.labels,
        "weight": problem.weight,
        "offset": problem.offset and named(problem.offset),
        "missing": problem.missing,
    }


def _why_no_errors(
    controller: RunController, problem: Problem, finding: Finding | None, solution: Array | None
) -> str | None:
    state, settings = controller.state, controller.settings
    if problem.kind not in _WITH_ERRORS:
        return f"they are worked out only for the kinds {', '.join(_WITH_ERRORS)}"
    if problem.is_penalized:
        return "a penalty pulls the coefficients toward zero, so the usual formula does not hold; leave out l1 and l2"
    if settings.problem.is_cross_validated:
        return "the same rows have chosen the model, so the usual formula does not hold; give l1 and l2 one number each"
    if state.has_started and not controller.exact:
        return f'{controller.choice.method} does not end on the optimum; take name = "auto" under [method]'
    if not settings.output.collect:
        return "output.collect is false"
    if finding is None or solution is None:
        is_too_wide = state.has_started and controller.schema.dim > MAX_FULL_DIMENSION
        limit = f", which is limited to {MAX_FULL_DIMENSION:,} coordinates" if is_too_wide else ""
        return f"the run did not end on an optimum that a sum of the curvature has confirmed{limit}"
    blocks = block_count(controller.schema.labels, problem)
    if Regularization.of(problem, len(solution), blocks).has_active_bound(solution):
        return "a coefficient lies on its bound, where its error is not normal; loosen lower or upper"
    return _why_none_came(controller, finding)


def _why_none_came(controller: RunController, finding: Finding) -> str | None:
    if (statistics := finding.statistics) is None:
        is_known = "statistics" in controller.state.progress.features or controller.state.contacts
        return "their sums overflow; rescale the data" if is_known else "some agent's dgdnet is too old to sum them"
    if statistics.standard_errors:
        return None
    if statistics.rows <= controller.schema.dim and not finding.flat:
        return "there are no more rows than coefficients, so no residual shows the noise"
    return "some columns are constant or collinear, so their coefficients are not determined; leave one out"


def _errors(problem: Problem, statistics: Statistics | None, solution: Array | None) -> dict[str, Any]:
    """Student's t for least squares, and else the normal distribution."""
    if statistics is None or solution is None:
        return dict.fromkeys(("standard_errors", "intervals", "p_values"))
    from scipy import special  # it is slow to load, and most commands never get here

    errors = np.array(statistics.standard_errors)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = -np.abs(solution) / errors
    if problem.kind == "least-squares":
        freedom = statistics.rows - len(solution)
        reach, tails = special.stdtrit(freedom, (1 + CONFIDENCE) / 2), special.stdtr(freedom, ratios)
    else:
        reach, tails = special.ndtri((1 + CONFIDENCE) / 2), special.ndtr(ratios)
    return {
        "standard_errors": statistics.standard_errors,
        "intervals": np.column_stack([solution - reach * errors, solution + reach * errors]).tolist(),
        "p_values": [None if math.isnan(each) else 2 * each for each in tails.tolist()],
    }


def _fit(problem: Problem, statistics: Statistics, is_valid: bool) -> dict[str, Any]:
    """Degrees of freedom are given only where standard errors are valid."""
    deviance, null_deviance = statistics.deviance, statistics.null_deviance
    freedom = statistics.rows - len(statistics.standard_errors) if is_valid and problem.kind != "multinomial" else None
    fit: dict[str, Any] = {"deviance": deviance, "null_deviance": null_deviance}
    if not problem.has_labels and problem.kind != "poisson":
        r2 = 1 - deviance / null_deviance if null_deviance else None
        fit = {"rmse": math.sqrt(deviance / statistics.weight), "r2": r2}
        fit |= {"residual_standard_error": math.sqrt(deviance / freedom)} if freedom else {}
    return fit | ({} if freedom is None else {"df_residual": freedom})


def _curve(problem: Problem, validation: CrossValidation) -> dict[str, Any]:
    """The weakest penalties first."""
    points = []
    for (l1, l2), scores in zip(problem.candidates, validation.scores, strict=True):
        known = [each for each in scores if each is not None]
        mean, error = None, None
        if len(known) == len(scores) > 1:
            mean, error = float(np.mean(known)), float(np.std(known, ddof=1) / math.sqrt(len(known)))
        points.append({"l1": l1, "l2": l2, "score": mean, "standard_error": error, "fold_scores": scores})
    return {"metric": _METRICS[problem.kind], "folds": len(validation.scores[0]), "curve": points[::-1]}
