"""The keys under [problem] that say how to read a table and which of its columns to use."""

import unicodedata
from typing import Annotated, Literal, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field

from dgdnet_optim.model import Model


def column_key(name: str) -> str:
    """What is left of a column's name once letter case and stray spaces are set aside."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").casefold().split())


def _number_as_name(value: object) -> object:
    return str(value) if type(value) is int else value


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError('not a known encoding; examples are "utf-8", "utf-16" and "cp1252"') from None
    return name


ColumnName: TypeAlias = Annotated[str, BeforeValidator(_number_as_name)]
Decimal: TypeAlias = Literal[".", ","]
Target: TypeAlias = Literal["number", "label", "none"]


class TableOptions(Model):
    """What to take from a table, and how it was written. A None among the latter is detected."""

    target: ColumnName | None = None
    features: list[ColumnName] | None = None
    missing: list[float | str] = Field(default_factory=list)
    split_by: ColumnName | None = None

    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    decimal: Decimal | None = None
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    header: bool | Annotated[int, Field(ge=1)] | None = None
    sheet: ColumnName | None = None
    ragged: Literal["error", "skip"] = "error"

    @property
    def named_columns(self) -> list[str]:
        """Every column that these options mention."""
        return [name for name in (self.target, self.split_by, *(self.features or ())) if name is not None]
