"""The model in a result, and its predictions for a design matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dgdnet_data.design import design_matrix
from dgdnet_data.tables.dataset import Dataset
from dgdnet_data.tables.levels import Label
from dgdnet_optim import compensated
from dgdnet_optim.arrays import Array
from dgdnet_optim.objectives.multinomial import label_scores, log_softmax
from dgdnet_protocol.coefficients import INTERCEPT, design_names
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Problem


@dataclass(frozen=True)
class FittedModel:
    """One that was fitted to objectives has no `features`. `doubts` is what a user of it should be told."""

    kind: str
    solution: Array
    features: list[str]
    levels: Mapping[str, list[str]]
    truths: list[str]
    has_intercept: bool
    labels: list[Label]
    offset: str | None
    missing: list[float | str]
    width: int  # of the design matrix
    doubts: list[str]

    def predict_rows(self, rows: Dataset) -> Array:
        """NaN for a row that lacks a value."""
        is_whole = np.asarray(np.isfinite(rows.features).all(axis=1))
        if rows.offsets is not None:
            is_whole &= np.isfinite(rows.offsets)
        whole = rows.take(is_whole)
        known = self.predict(design_matrix(whole, self.levels, self.has_intercept), whole.offsets)
        predictions = np.full((len(is_whole), *known.shape[1:]), np.nan)
        predictions[is_whole] = known
        return predictions

    def predict(self, design: Array, offsets: Array | None) -> Array:
        with np.errstate(all="ignore"):
            if self.kind == "multinomial":
                return np.asarray(np.exp(log_softmax(label_scores(design, self.solution, len(self.labels)))))
            scores = compensated.scores(design, self.solution).rounded() + (0.0 if offsets is None else offsets)
            if self.kind == "logistic":
                return np.asarray(np.exp(-np.logaddexp(0.0, -scores)))
            return np.asarray(np.exp(scores)) if self.kind == "poisson" else scores


def model_in(details: Mapping[str, Any]) -> FittedModel:
    """From the contents of result.json."""
    kind, status = details["kind"], details["status"]
    if not Problem.model_construct(kind=kind).is_supervised:
        raise InputError(f'the run has kind = "{kind}", which predicts no target; its answer is the solution itself')
    if why := _why_no_model(details):
        raise InputError(f"the run has no model to predict with, since {why}: {details['message']}")
    doubts = [] if status in ("converged", "completed") else [f"The run did not converge, but ended as {status}."]
    model = details.get("model") or _first_release_model(details, doubts)
    features, levels, has_intercept = model["features"], model["levels"], model["intercept"]
    width = len(design_names(features, levels, has_intercept)) or len(
        {name.rpartition(":")[2] for name in details["names"]}
    )
    solution = np.array(details["solution"], float)
    return FittedModel(
        kind,
        solution,
        features,
        levels,
        model["truths"],
        has_intercept,
        model["labels"],
        model["offset"],
        model["missing"],
        width,
        doubts,
    )


def _why_no_model(details: Mapping[str, Any]) -> str | None:
    if details["solution"] is None:
        return "it collected no estimate"
    if details["status"] == "diverged" or None in details["solution"]:
        return "it diverged"
    has_no_penalty_yet = details.get("l1", 0.0) is None
    return "it ended before it had fitted one" if not details["rounds"] or has_no_penalty_yet else None


def _first_release_model(details: Mapping[str, Any], doubts: list[str]) -> dict[str, Any]:
    """Its names are columns of numbers, and the intercept is the last."""
    names = details["names"]
    has_intercept = names[-1] == INTERCEPT
    doubts.append("The run folder does not say which values the fit took for missing.")
    if details["kind"] == "logistic":
        doubts.append("Nor does it name the labels; the probability is that of the greater, the later in sorted order.")
    features = names[: len(names) - has_intercept]
    return {
        "features": features,
        "levels": {},
        "truths": [],
        "intercept": has_intercept,
        "labels": [],
        "offset": None,
        "missing": [],
    }
