"""The terms on which an agent takes part. They are its own, and it holds to them whatever the coordinator says."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dgdnet_agent.small_groups import groupings, is_in_small_group, without_small_groups
from dgdnet_data.objectives import Data
from dgdnet_data.schema import check_range_of_masks
from dgdnet_data.tables.allowed_columns import restricted
from dgdnet_data.tables.dataset import Dataset
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import is_number
from dgdnet_data.tables.table import quoted
from dgdnet_optim.methods.newton import Newton
from dgdnet_optim.objectives.stack import rows_in_fold
from dgdnet_protocol import maskability
from dgdnet_protocol.errors import ConditionError, InputError
from dgdnet_protocol.messages import Topology
from dgdnet_protocol.settings import AgentSettings, Problem


@dataclass(frozen=True)
class SiteConditions:
    """The flags of `dgdnet agent` with these names."""

    min_rows: int = 0
    columns: tuple[str, ...] | None = None
    masked_only: bool = False
    run: str | None = None


class Guard:
    """Raises `ConditionError` at what goes against the site's conditions, or against the masks of a masked run."""

    def __init__(self, agent: str, conditions: SiteConditions, has_keys: bool, following: bool) -> None:
        self._agent, self.conditions, self._has_keys, self._following = agent, conditions, has_keys, following
        self._is_masked, self._problem = False, Problem()
        self._masked_agents: int | None = None  # in the first epoch that took sums

    @property
    def keeps_remarks(self) -> bool:
        """Notes and errors about its file may quote cells, so then they go to its own log alone."""
        conditions = self.conditions
        return self._is_masked or conditions.masked_only or bool(conditions.min_rows) or conditions.columns is not None

    def for_reading(self) -> Problem:
        columns = self.conditions.columns
        return self._problem if columns is None else restricted(self._problem, columns)

    def check_settings(self, settings: AgentSettings) -> None:
        if not settings.privacy.masked and (self.conditions.masked_only or self._is_masked):
            why = "it was started with --masked-only" if self.conditions.masked_only else "the run began masked"
            raise ConditionError(f"the run is not masked, and {why}; set masked = true under [privacy]")
        self._is_masked, self._problem = settings.privacy.masked, settings.problem
        if self._is_masked:
            self._refuse_masks(maskability.obstacle_to_masks(settings))
            self._refuse_masks(maskability.LIVE_DATA if self._following else None)
            self._refuse_masks(None if self._has_keys else maskability.NEEDS_KEYS)
        self._check_columns(settings.problem.named_columns)

    def _refuse_masks(self, why: str | None) -> None:
        if why:
            raise ConditionError(f"masks would not protect it: {why}")

    def _check_columns(self, names: Sequence[str]) -> None:
        if (columns := self.conditions.columns) is None:
            return
        allowed = set(map(column_key, columns))
        if others := [name for name in dict.fromkeys(names) if column_key(name) not in allowed]:
            raise ConditionError(
                f"the run asks for the column {quoted(others)}, and its --columns lists only {quoted(columns)}; "
                "leave that out of the run file, or have the site allow it"
            )

    def check_topology(self, topology: Topology, settings: AgentSettings) -> None:
        if self._following:  # then the run's columns are read, and not only matched
            self._check_columns(topology.layout.names)
        if not self._is_masked:
            return
        if topology.choice.method != Newton.name or topology.task == "close" or topology.autonomy or topology.following:
            self._refuse_masks("the coordinator asks for exchanges other than the masked sums of newton")
        if topology.task == "iterate":
            masking = [peer for peer in topology.peers if peer.gives or peer.takes]
            distinct = len({peer.key for peer in masking} - {None})
            self._refuse_masks(maskability.obstacle_in_network(topology.agents, {self._agent: distinct}))
            self._masked_agents = self._masked_agents or topology.agents
            if topology.agents != self._masked_agents and settings.faults.on_loss != "continue":
                self._refuse_masks("a second total, of other agents, would give away the part of those that differ")

    def check_data(self, data: Data) -> None:
        """Under the latest settings."""
        problem = self._problem
        if self._is_masked:
            _check_range(data)
        if self.keeps_remarks and isinstance(data, Dataset) and problem.header and any(map(is_number, data.names)):
            raise ConditionError("problem.header may take a row of its data for the columns' names; leave that key out")
        if not self.conditions.min_rows and self.conditions.columns is None:
            return
        if not isinstance(data, Dataset):
            raise ConditionError("--min-rows and --columns are for a table, and cannot see what an objective does")
        self._check_columns(data.names)
        if not self._following:
            self._check_rows(data, problem)

    def large_groups_of(self, live: Data) -> Data:
        """Live rows may yet become enough, so they wait."""
        if not self.conditions.min_rows or not isinstance(live, Dataset):
            return live
        return without_small_groups(live, self._problem, self.conditions.min_rows)

    def _check_rows(self, data: Dataset, problem: Problem) -> None:
        """Sums over a fold travel too, so each must be as large."""
        least, rows = self.conditions.min_rows, len(data.features)
        parts = {"": np.ones(rows, bool)}
        if problem.is_cross_validated:
            parts |= {f" in fold {fold + 1}": rows_in_fold(rows, fold, problem.folds) for fold in range(problem.folds)}
        for where, part in parts.items():
            way_out = "lower problem.folds, or give l1 and l2 one number each" if where else None
            if part.sum() < least:
                way_out = way_out or "run without this agent, or with columns that have fewer gaps"
                raise ConditionError(f"it has fewer usable rows{where} than its --min-rows {least}; {way_out}")
            for name, groups in groupings(data, problem):
                if is_in_small_group(groups[part], least).any():
                    way_out = way_out or "leave that column out, or merge its rare levels"
                    raise ConditionError(
                        f"a level of {name} has fewer rows{where} than its --min-rows {least}; {way_out}"
                    )


def _check_range(data: Data) -> None:
    try:
        check_range_of_masks(data)
    except InputError as error:
        raise ConditionError(str(error)) from None
