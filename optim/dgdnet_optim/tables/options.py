"""The keys under [problem] that say how to read a table and which of its columns to use."""

from dgdnet_optim.model import Model


class TableOptions(Model):
    """What to take from a table."""

    target: str | None = None
    features: list[str] | None = None
    missing: list[float | str] = []
    split_by: str | None = None
