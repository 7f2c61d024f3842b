"""Where an agent's data comes from: a file, a file that grows, or an objective."""

from pathlib import Path

from dgdnet_data import plugins
from dgdnet_data.objectives import Data
from dgdnet_data.schema import target_type
from dgdnet_data.sharding import check_followable, own_rows, read_own, read_table
from dgdnet_data.tables.dataset import Dataset
from dgdnet_data.tables.follow import Follower
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Problem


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
    def __init__(self, agent: str, path: Path | None, objective: str | None, following: bool) -> None:
        if path is None and (objective is None or following):
            raise InputError("give the agent its table with --data FILE, or its objective with --objective")
        if path is not None and not path.exists():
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
        return read_own(self._read, problem, self._agent)

    def _read(self, problem: Problem) -> Dataset:
        assert self._path is not None
        if not self.following:
            return read_table(self._path, problem)
        self._follower = Follower(self._path, problem, target=target_type(problem), window=problem.window)
        table = self._follower.poll()
        assert table is not None
        return table

    def poll(self) -> Data | None:
        table = self._follower.poll() if self._follower else None
        return own_rows(table, self._agent) if table else None
