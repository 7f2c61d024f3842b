"""Runs a job's epochs, answering the program's requests from arrays."""

from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any

import numpy as np

from dgdnet.simulator.medium import Medium, PacedMedium
from dgdnet_coordinator.course import Course, Turn
from dgdnet_coordinator.result import Answer, result_of
from dgdnet_coordinator.roster import Blocked
from dgdnet_data.job import Job
from dgdnet_data.objectives import objective_of
from dgdnet_optim.arrays import Array, Indices
from dgdnet_optim.closing import Closed, as_they_are, close
from dgdnet_optim.coordinates import Share, Total
from dgdnet_optim.descent import Check, Descent, Exchange, Memory, Survey
from dgdnet_optim.errors import ObjectiveError
from dgdnet_optim.graphs.mesh import Mesh
from dgdnet_optim.objectives.local import LocalObjective, stack_of
from dgdnet_protocol.run_state import RunState, new_run_id

# Called with a round's number and every running agent's estimate after it.
Watcher = Callable[[int, Array], None]


class Simulation:
    """Making one checks the job; `run` does the rounds."""

    def __init__(self, job: Job) -> None:
        self.settings = job.settings
        self.course = course = Course(job.settings, job.graph, RunState(run=new_run_id()), job.own_method)
        course.settle(job.holdings())
        self.objectives = [objective_of(data, job.settings.problem, course.layout) for data in job.data.values()]
        self._ids = list(job.data)
        self._place = {agent: index for index, agent in enumerate(self._ids)}
        self._x = self._starts()
        self._restarts = np.zeros(len(self._ids), dtype=int)
        self._duals: dict[tuple[int, int], Array] = {}
        self._messages, self._bytes = np.zeros((2, len(self._ids)))
        self._seconds = 0.0
        self._rows: Indices = np.arange(0)

    def run(self, on_check: Callable[[Course], None] | None = None, watch: Watcher | None = None) -> dict[str, Any]:
        """Run to the end and give the contents of result.json. An interrupt ends the run as `stopped`."""
        self._on_check, self._watch = on_check, watch
        course, closed = self.course, None
        try:
            with np.errstate(all="ignore"):  # an overflow is divergence, which the course reports
                while course.record.ending is None:
                    mesh = course.next_mesh()
                    if isinstance(mesh, Blocked):
                        course.end(mesh.ending.outcome, mesh.ending.message)
                    else:
                        closed = self._epoch(mesh)
        except KeyboardInterrupt:
            course.end("stopped", "interrupted")
        with np.errstate(all="ignore"):
            return self._result(closed)

    def _epoch(self, mesh: Mesh) -> Closed | None:
        course, settings = self.course, self.settings
        course.open_epoch("iterate")
        self._rows = rows = np.array([self._place[agent] for agent in mesh.ids])
        objectives = [self.objectives[row] for row in rows]
        objective = LocalObjective(stack_of(objectives, len(rows)), settings.problem, len(rows))
        descent = Descent(
            course.method, course.choice, objective, mesh.receivers, self._recall(mesh), course.record.round
        )
        kind = PacedMedium if settings.rounds.period else Medium
        medium = kind(mesh, course.method.per_link, settings, course.roster.delivery)
        try:
            turn = self._iterate(descent, medium)
            if turn == "end" and course.wants_closing():
                return self._close(close(settings, objectives, descent.estimates(), len(rows)), medium)
        except ObjectiveError as error:
            course.lose(mesh.ids[error.row], str(error))
        finally:
            self._remember(mesh, descent.memory(), medium)
        return None

    def _iterate(self, descent: Descent, medium: Medium) -> Turn:
        course, watch = self.course, self._watch
        program = descent.run(course.checks())
        answer: Any = None
        while True:
            request: Any = program.send(answer)
            if type(request) is Exchange:
                if watch:
                    watch(descent.round, descent.estimates())
                answer = medium.exchange(request.values, descent.round + 1)
            elif type(request) is Total:
                answer = self._total(request, medium)
            elif type(request) is Share:
                answer = medium.share(request.values)
                course.record.progress.setup_rounds += len(medium.mesh.ids) > 1
            elif type(request) is Survey:
                answer = course.set_step(request, medium.mesh.spectrum)
            elif (turn := self._judge(descent, request, medium)) != "go on":
                if watch and turn == "end":
                    watch(descent.round, descent.estimates())
                return turn

    def _total(self, request: Total, medium: Medium) -> Array:
        medium.total(request.parts.shape[1])
        self.course.record.progress.setup_rounds += medium.mesh.tree.rounds
        return request.merge(request.parts)

    def _judge(self, descent: Descent, check: Check, medium: Medium) -> Turn:
        medium.bill()
        messages = round(self._messages.sum() + medium.messages.sum())
        bytes_sent = round(self._bytes.sum() + medium.bytes.sum())
        turn = self.course.judge(descent.round, check, medium.unheard_rounds(descent.round), messages, bytes_sent)
        if self._on_check:
            self._on_check(self.course)
        return turn

    def _close(self, program: Generator[Total, Array, Closed], medium: Medium) -> Closed:
        try:
            request = next(program)
            while True:
                request = program.send(self._total(request, medium))
        except StopIteration as finished:
            closed: Closed = finished.value
            return closed

    def _links(self, mesh: Mesh) -> Iterator[tuple[int, int]]:
        return zip(self._rows[mesh.receivers].tolist(), self._rows[mesh.senders].tolist(), strict=True)

    def _starts(self) -> Array:
        starts = self.course.starts()
        return np.array(list(starts.values())) if starts else np.zeros((len(self._ids), self.course.layout.dim))

    def _recall(self, mesh: Mesh) -> Memory:
        restarts = np.array(list(self.course.restarts().values()))
        forgetful, self._restarts = restarts != self._restarts, restarts
        self._x[forgetful] = self._starts()[forgetful]
        if not self._duals:
            return Memory(self._x[self._rows])
        self._duals = {link: dual for link, dual in self._duals.items() if not forgetful[link[0]]}
        none = np.zeros(self._x.shape[1])
        duals = np.array([self._duals.get(link, none) for link in self._links(mesh)]).reshape(-1, len(none))
        return Memory(self._x[self._rows], duals)

    def _remember(self, mesh: Mesh, memory: Memory, medium: Medium) -> None:
        medium.bill()
        self._x[self._rows] = memory.x
        self._messages[self._rows] += medium.messages
        self._bytes[self._rows] += medium.bytes
        self._seconds += medium.seconds
        if memory.duals is not None and self.course.record.ending is None:
            self._duals.update(zip(self._links(mesh), memory.duals, strict=True))

    def _result(self, closed: Closed | None) -> dict[str, Any]:
        course, missing = self.course, self.course.roster.missing()
        rows = [row for row, agent in enumerate(self._ids) if agent not in missing]
        if closed is None and rows:
            closed = as_they_are([self.objectives[row] for row in rows], self._x[rows])
        answers = {self._ids[row]: Answer() for row in rows}
        if closed is not None and self.settings.output.collect:
            primals: Sequence[Array | None] = closed.primals or [None for _ in rows]
            answers = dict(zip(answers, map(Answer, closed.x, primals), strict=True))
        traffic = np.rint([self._messages, self._bytes]).astype(int).T.tolist()
        course.record.traffic = dict(zip(self._ids, traffic, strict=True))
        return result_of(course, answers, closed and closed.fit, self._seconds or None)
