"""Rows whose first cell is a number behind #, as with orders or channels. Other such lines are comments."""

import re

HASH_IDS_NOTE = "A # with a number at the start of a row was taken for an id, not for a comment."
_HASH_ID = re.compile(r"^#\d+(?=[,;\t|])", re.MULTILINE)
_NUMBER_FIRST = re.compile(r'^\s*"?[-+]?[\d.]+"?\s*[,;\t|]', re.MULTILINE)


def has_hash_ids(top: str) -> bool:
    """Where other rows begin with a number, such a line is one of them that has been commented out."""
    return _HASH_ID.search(top) is not None and _NUMBER_FIRST.search(top) is None


def with_quoted_ids(text: str) -> str:
    return _HASH_ID.sub(r'"\g<0>"', text)
