"""Where each block of a live table has the columns that are in use."""

from collections import defaultdict
from collections.abc import Sequence

from dgdnet_data.tables.allowed_columns import hidden_columns
from dgdnet_data.tables.columns import Target
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.table import Table, quoted
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import TableOptions


def check_named_columns(source: str, options: TableOptions, target: Target) -> None:
    """Refuse what no header could put right."""
    if options.target is None and target != "none":
        raise InputError(f"{source}: set target under [problem] to the column that is to be predicted.")
    taken = {} if target == "none" else {options.target: "is the target"}
    for name in options.features or ():
        if name in taken:
            raise InputError(f'{source}: "{name}" {taken[name]}. Remove it from features.')
        taken[name] = "is listed twice"


class ColumnPositions:
    """Finds one block's columns by name or by number. `aliases` has the names that numbers once stood for."""

    def __init__(self, table: Table, from_records: bool, aliases: dict[str, str], options: TableOptions) -> None:
        self.table, self.from_records, self._aliases = table, from_records, aliases
        self.names = table.layout.names
        self._by_key, self._hidden = defaultdict(list), hidden_columns(options, self.names)
        for column, name in enumerate(self.names):
            self._by_key[column_key(name)].append(column)

    def current_name(self, name: str) -> str:
        return self._aliases.get(name, name)

    def find(self, name: str | None) -> int | None:
        if name is None:
            return None
        name = self.current_name(name).strip()
        found = self._by_key.get(column_key(name), [])
        if len(found) > 1:
            found = [column for column in found if self.names[column] == name]
        elif not found and not self.from_records and name.isdecimal() and 0 < float(name) <= len(self.names):
            found = [int(name) - 1]
        return found[0] if len(found) == 1 and found[0] not in self._hidden else None

    def aliases_for(self, names: Sequence[str]) -> dict[str, str]:
        """The header's names for those of these columns that are given by number."""
        named = {name: self.names[column] for name in names if (column := self.find(name)) is not None}
        return {name: own for name, own in named.items() if name.isdecimal() and own and self.find(own) is not None}

    def why_lacking(self, names: Sequence[str]) -> str:
        path, shown = self.table.path, quoted(list(map(self.current_name, names)))
        if self.table.layout.header is None:
            return (
                f"{path} has no column {shown}: it has no header, and none that fits its rows is remembered. Have a "
                "header written to it, or give target and features by number under [problem]. With --state, an "
                "agent remembers the header across restarts."
            )
        if self.from_records:
            return (
                f"The rows of {path} have no {shown}, and are skipped. Give every row a value for it, or correct "
                "target and features under [problem]."
            )
        return (
            f"{path} has no column {shown}, or more than one, so its rows are skipped. Its columns are "
            f"{quoted(self.names)}. Have the column written, or correct target and features under [problem]."
        )
