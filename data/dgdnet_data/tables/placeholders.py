"""Words that commonly stand for no value, though only `missing` makes them so."""

_PLACEHOLDERS = {"n/a", "n.a.", "nan", "na", "null", "missing", "unknown", "err", "error", "nd", "n.d."}


def is_placeholder(word: str) -> bool:
    """Whether a word commonly stands for no value: n/a, a spreadsheet's error, or signs alone such as ? and --."""
    key = word.strip().casefold()
    is_pythons = word.strip() == "None"  # in lower case it is rather an amount, as of a dose
    is_error = key.startswith("#") and not key[1:].isdecimal()
    return key in _PLACEHOLDERS or is_pythons or is_error or all(sign in "?-–—.*_/\\" for sign in key)
