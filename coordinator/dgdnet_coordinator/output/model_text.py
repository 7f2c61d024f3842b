"""A fitted model in words, as the summary and the report both give it. Older run folders lack its keys."""

from collections.abc import Mapping
from typing import Any

from dgdnet_protocol.coefficients import label_text
from dgdnet_protocol.ids import listed
from dgdnet_protocol.spelling import toml_value

MOST_CATEGORIES = 8


def ratio_name(result: Mapping[str, Any]) -> str:
    """Of a coefficient to its standard error."""
    return "t" if result["kind"] == "least-squares" else "z"


def model_facts(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each with its label."""
    if not (model := result.get("model")):
        return []
    facts = [
        ("model", _model(result, model)),
        ("positive", _positive(result, model)),
        ("reference", _references(result, model)),
        ("penalty", _penalty(result)),
        ("fit", _fit(result["fit"]) if result["fit"] else None),
        ("std. errors", result["standard_errors_reason"] and f"none: {result['standard_errors_reason']}"),
    ]
    return [(label, text) for label, text in facts if text]


def _model(result: Mapping[str, Any], model: Mapping[str, Any]) -> str:
    roles = {"target": result["target"], "weight": model["weight"], "offset": model["offset"]}
    return ", ".join([result["kind"], *(f"{role} {toml_value(name)}" for role, name in roles.items() if name)])


def _positive(result: Mapping[str, Any], model: Mapping[str, Any]) -> str | None:
    if result["positive"] is None:
        return None
    negative, positive = map(toml_value, model["labels"])
    return f"{positive}: a coefficient above 0 makes it more likely. For the other label, set positive = {negative}"


def _references(result: Mapping[str, Any], model: Mapping[str, Any]) -> str:
    references = [f"{name}={levels[0]}" for name, levels in model["levels"].items() if levels]
    if result["kind"] == "multinomial":
        first = label_text(model["labels"][0])
        if not result["names"][0].startswith(f"{first}:"):
            references.insert(0, f"the label {first}")
    return listed(references, MOST_CATEGORIES)


def _penalty(result: Mapping[str, Any]) -> str:
    validation = result["cross_validation"]
    varied = [key for key in ("l1", "l2") if validation and any(point[key] for point in validation["curve"])]
    text = ", ".join(f"{key} = {result[key]:g}" for key in ("l1", "l2") if result[key] or key in varied)
    if not validation:
        return text
    return f"{text}: the lowest {validation['metric']} on held-out rows, in {validation['folds']} folds"


def _fit(fit: Mapping[str, Any]) -> str:
    names = {
        "rmse": "RMSE",
        "r2": "R²",
        "residual_standard_error": "residual standard error",
        "null_deviance": "null deviance",
        "deviance": "deviance",
    }
    text = ", ".join(f"{name} {fit[key]:.6g}" for key, name in names.items() if fit.get(key) is not None)
    return f"{text} on {fit['df_residual']:,} degrees of freedom" if "df_residual" in fit else text
