"""The base of every setting, message and stored record."""

from pydantic import BaseModel, ConfigDict


class Model(BaseModel):
    """Strict, frozen and finite. Strictness does not reach nested models, so all of them derive from this."""

    model_config = ConfigDict(strict=True, frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
