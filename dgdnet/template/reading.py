"""Settles how the tables are to be read, where the tables themselves show it."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from dgdnet.template.profile import TableProfile, merged, profile_table
from dgdnet_data.tables.header import EmptyTableError
from dgdnet_data.tables.placeholders import is_placeholder
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions

# Beyond this share of rows of another length, the file was more likely taken apart wrongly.
_RAGGED_SHARE = 0.2


def _has_few_ragged_rows(table: TableProfile) -> bool:
    return table.ragged_rows <= max(1, _RAGGED_SHARE * table.rows)


def _has_no_names(table: TableProfile) -> bool:
    """Read without a header, it has no word among its numbers but such as stand for no value."""
    numeric = [column for column in table.columns if column.numbers]
    has_gaps = any(column.spellings for column in numeric)
    return has_gaps and all(is_placeholder(word) for column in numeric for word in column.spellings)


_REMEDIES = (("ragged", "skip", _has_few_ragged_rows), ("header", False, _has_no_names))


def _profile(path: Path, options: TableOptions) -> tuple[TableProfile, TableOptions]:
    """A refusal names the key that settles it. That key is tried, and kept if the result bears it out."""
    try:
        return profile_table(path, options), options
    except InputError as error:
        for key, value, is_borne_out in _REMEDIES:
            if f"{key} = " in str(error) and key not in options.model_fields_set:
                with suppress(InputError):
                    table, settled = _profile(path, options.model_copy(update={key: value}))
                    if is_borne_out(table):
                        return table, settled
        raise


def profile_all(paths: Sequence[Path], options: TableOptions) -> tuple[TableProfile, TableOptions]:
    """The sites' tables as one, and the options under which all can be read."""
    tables = []
    for path in paths:
        try:
            table, options = _profile(path, options)
            tables.append(table)
        except EmptyTableError:  # the run says so of that site
            if not tables and path == paths[-1]:
                raise
    return merged(tables), options
