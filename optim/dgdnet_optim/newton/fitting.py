"""The whole search of a run: cross-validation if there is a choice of penalties, the optimum, and its statistics."""

from functools import partial

from dgdnet_optim.arrays import Array
from dgdnet_optim.newton.cross_validation import CrossValidator
from dgdnet_optim.newton.inference import inference_for
from dgdnet_optim.newton.queries import Asking, Conclusion, Responders, Topic
from dgdnet_optim.newton.regularization import Regularization
from dgdnet_optim.newton.searches import Search, search_for
from dgdnet_optim.newton.subproblems import NULL_MODEL, subproblem_responder
from dgdnet_optim.objectives.stack import Stack
from dgdnet_protocol.settings import AgentSettings


class Fitting:
    """`has_statistics` says that all agents have that feature."""

    def __init__(self, stack: Stack, settings: AgentSettings, has_statistics: bool) -> None:
        self._stack, self._problem, self._tolerance = stack, settings.problem, settings.rounds.tolerance
        self._may_have_errors = settings.output.collect  # they would tell the coordinator of the curvature
        self._inference = inference_for(stack) if has_statistics and self._problem.is_supervised else None
        self._validator = CrossValidator(stack, self._problem, self._tolerance)

    def search(self, is_near: bool) -> Search:
        """`is_near` says that the start should be near the optimum already."""
        strongest = self._plain_search(0, is_near)
        responders = self._responders(strongest.responders)
        if not self._problem.is_cross_validated:
            return strongest._replace(responders=responders, run=partial(self._fit, strongest, 0))

        def refit(candidate: int, start: Array) -> Asking[Conclusion]:
            return self._fit(self._plain_search(candidate, is_near), candidate, start)

        return strongest._replace(responders=responders, run=partial(self._validator.run, refit=refit))

    def statistics_search(self) -> Search | None:
        """Stays at its start, and gives only the fit there. None if there is no such thing."""
        if (inference := self._inference) is None:
            return None

        def run(x: Array) -> Asking[Conclusion]:
            return Conclusion("searching", x, statistics=(yield from inference.at(x)))

        return Search(self._responders(self._plain_search(0, is_near=True).responders), run)

    def _plain_search(self, candidate: int, is_near: bool) -> Search:
        return search_for(self._stack, self._problem.with_candidate(candidate), self._tolerance, is_near)

    def _fit(self, search: Search, candidate: int, start: Array) -> Asking[Conclusion]:
        if self._inference is None:
            return search.run(start)
        regularization = Regularization.of(self._problem.with_candidate(candidate), self._stack.dim, self._stack.blocks)
        return self._inference.after(search.run(start), regularization, self._may_have_errors)

    def _responders(self, of_search: Responders) -> Responders:
        responders = dict(self._inference.responders(of_search) if self._inference else of_search)
        dims = {NULL_MODEL: 1}
        if self._problem.is_cross_validated:
            dims |= dict.fromkeys(range(self._problem.folds), self._stack.dim)
            responders[Topic.HELD_OUT] = self._validator.held_out_responder
        return responders | {Topic.SUBPROBLEM: subproblem_responder(dims, self._responders_of_subproblem)}

    def _responders_of_subproblem(self, number: int) -> Responders:
        if number != NULL_MODEL:
            return self._validator.training_search(number).responders
        search = self._inference and self._inference.null_search()
        return search.responders if search else {}
