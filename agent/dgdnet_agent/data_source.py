"""Where an agent's data comes from: a file, a file that grows, a pipe, or an objective."""

import time
from contextlib import nullcontext
from functools import partial
from pathlib import Path

from dgdnet_data import plugins
from dgdnet_data.objectives import Data
from dgdnet_data.sharding import check_followable, read_own, read_table
from dgdnet_data.tables.follow import Follower
from dgdnet_data.tables.pipe_reader import StandardInput, saved_standard_input
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Problem

DASH = Path("-")


class DataSource:
    """Data that is at hand already, as when a launcher has sharded a table."""

    following = False
    newest_at: float | None = None  # by time.monotonic, when the newest usable row of live data arrived
    trouble: str | None = None  # while live rows cannot come or cannot be used, the cause and the way out

    def __init__(self, data: Data) -> None:
        self._data = data

    def load(self, problem: Problem, state: Path | None = None) -> Data:
        """`state` is a folder in which live data may keep what it needs after a restart."""
        return self._data

    def use_features(self, names: list[str]) -> None:
        """The run has agreed on these columns. Live rows give them from now on, whatever else they have."""

    def close(self) -> None:
        """Stop reading."""

    def poll(self) -> Data | None:
        """All of the data, if it has changed."""
        return None


class FileSource(DataSource):
    """A table or an objective. The path "-" is standard input."""

    def __init__(self, agent: str, path: Path | None, objective: str | None, following: bool) -> None:
        if path is None and (objective is None or following):
            raise InputError("give the agent its table with --data FILE, or its objective with --objective")
        if path == DASH and objective is not None:
            raise InputError("--objective is handed the path of its data, so it cannot take --data -; name a file")
        if path is not None and path != DASH and not following and not path.exists():
            raise InputError(f"--data {path}: there is no such file")
        self._agent, self._path, self.following = agent, path, following
        self._objective = plugins.load(objective) if objective else None
        self._follower: Follower | None = None

    def load(self, problem: Problem, state: Path | None = None) -> Data:
        if (problem.kind == "custom") != (self._objective is not None):
            needs = "needs" if problem.kind == "custom" else "takes no"
            raise InputError(f'the run has kind = "{problem.kind}", which {needs} --objective FILE.py:NAME')
        if self.following:
            check_followable(problem)
        if self._objective is not None:
            objective: Data = plugins.make_objective(self._objective, self._agent, self._path)
            return objective
        assert self._path is not None
        if not self.following:
            with saved_standard_input() if self._path == DASH else nullcontext(self._path) as path:
                return read_own(partial(read_table, path), problem, self._agent)
        source = StandardInput(problem.encoding) if self._path == DASH else self._path
        self._follower = Follower(source, problem, self._agent, state)
        dataset = self._follower.start(time.monotonic())
        self._update_status(self._follower)
        return dataset

    def use_features(self, names: list[str]) -> None:
        if self._follower:
            self._follower.table.use_features(names, time.monotonic())

    def close(self) -> None:
        if self._follower:
            self._follower.close()
        self._follower = None

    def poll(self) -> Data | None:
        if self._follower is None:
            return None
        dataset = self._follower.poll(time.monotonic())
        self._update_status(self._follower)
        return dataset

    def _update_status(self, follower: Follower) -> None:
        self.newest_at, self.trouble = follower.table.newest_at, follower.trouble
