"""One search as a sequence of all-reduces: totals go up the tree, and the root's next query comes down."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from contextlib import suppress

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.newton.conclusions import conclusion_in, is_conclusion, query_of
from dgdnet_optim.newton.queries import Asking, Conclusion, Query, Topic, Totals, is_answerable
from dgdnet_optim.newton.searches import Search
from dgdnet_optim.solver_requests import AllReduce, MaskedSum, RootAnswer
from dgdnet_protocol.vectors import is_finite


class BaseSession(ABC):
    """Only the root decides, so agents cannot part ways over a last digit. `query` is the latest to have come."""

    def __init__(self, search: Search, start: Array) -> None:
        self.search, self._dim = search, len(start)
        self._algorithm: Asking[Conclusion] = search.run(start)
        self.query = next(self._algorithm)
        self.conclusion: Conclusion | None = None

    @abstractmethod
    def next_sum(self) -> AllReduce | MaskedSum:
        """To be asked for while there is no conclusion, and answered by `receive`."""

    def receive(self, answer: Array) -> None:
        self.query = Query.unpacked(answer, self._dim)
        if self.query.topic == Topic.DONE:
            self.conclusion = conclusion_in(self.query)

    def _own_totals(self) -> Totals:
        return self.search.responders[self.query.topic].answer(self.query)

    def _is_a_query(self, vector: Array) -> bool:
        return is_conclusion(vector, self._dim) or is_answerable(vector, self._dim, self.search.responders)

    def _decide(self, totals: Totals) -> Array:
        try:
            with suppress(np.linalg.LinAlgError):  # from numbers that are no longer finite
                if is_finite(query := self._algorithm.send(totals).packed()):
                    return query
        except StopIteration as finished:
            if is_finite(query := query_of(finished.value).packed()):
                return query
        return query_of(Conclusion("overflow", self.query.x)).packed()


class Session(BaseSession):
    """The first sum shows the range of the agents' starts. If they differ, it is taken again from their middle."""

    def __init__(self, search: Search, starts: Array, starts_may_agree: bool) -> None:
        super().__init__(search, starts[0])
        self._starts, self._starts_may_agree, self._is_first = starts, starts_may_agree, True

    def next_sum(self) -> AllReduce:
        own = self._own_totals() if self._starts_may_agree or not self._is_first else Totals()
        decide = self._decide_first if self._is_first else self._decide
        if self._is_first:
            own = own._replace(maxima=np.concatenate([own.maxima, self._starts.max(axis=0), -self._starts.min(axis=0)]))
        shapes = own.shapes
        answer = RootAnswer(lambda total: decide(shapes.unpack(total)), self._is_a_query)
        return AllReduce(own.packed()[None], shapes.merge, answer)

    def receive(self, answer: Array) -> None:
        super().receive(answer)
        self._is_first = False

    def _decide_first(self, totals: Totals) -> Array:
        maxima, highest, negated_lowest = np.split(totals.maxima, [-2 * self._dim, -self._dim])
        # Totals that have overflowed are all zeros, and so say nothing of the starts.
        if self._starts_may_agree and np.array_equal(highest, -negated_lowest) and not totals.failures:
            return self._decide(totals._replace(maxima=maxima))
        self._algorithm = self.search.run((highest - negated_lowest) / 2)
        return next(self._algorithm).packed()


def concluded(search: Search, starts: Array, starts_may_agree: bool) -> Generator[AllReduce, Array, Conclusion]:
    """A whole session."""
    session = Session(search, starts, starts_may_agree)
    while session.conclusion is None:
        session.receive((yield session.next_sum()))
    return session.conclusion
