"""When two spellings name the same column."""

import unicodedata


def column_key(name: str) -> str:
    """What is left of a column's name once letter case and stray spaces are set aside."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").casefold().split())
