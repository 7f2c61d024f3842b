"""The columns that a site lets a run read. To the readers, the others are not there."""

from collections.abc import Sequence

from dgdnet_data.tables.names import NameIndex
from dgdnet_data.tables.table import quoted
from dgdnet_protocol.settings import Problem, TableOptions


class RestrictedProblem(Problem):
    """It stays with the agent, and never travels."""

    allowed_columns: tuple[str, ...]


def restricted(problem: Problem, columns: Sequence[str]) -> Problem:
    return RestrictedProblem.model_construct(problem.model_fields_set, **vars(problem), allowed_columns=tuple(columns))


def hidden_columns(options: TableOptions, names: Sequence[str]) -> set[int]:
    """Among the columns with these names. A name that may mean several allows none of them."""
    if not isinstance(options, RestrictedProblem):
        return set()
    index = NameIndex(names)
    by_name = (found[0] for found in map(index.find, options.allowed_columns) if len(found) == 1)
    return set(range(len(names))).difference(by_name, map(index.numbered, options.allowed_columns))


def notes_on_unknown(options: TableOptions, names: Sequence[str]) -> list[str]:
    """A slip in the list would otherwise take a default feature away in silence."""
    if not isinstance(options, RestrictedProblem):
        return []
    index = NameIndex(names)
    unknown = [name for name in options.allowed_columns if not index.has(name)]
    return [f"--columns lists {quoted(unknown)}, which the table does not have."] if unknown else []
