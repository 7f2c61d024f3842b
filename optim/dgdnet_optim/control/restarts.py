"""When the estimates start again."""

from dgdnet_optim import stopping
from dgdnet_optim.control import convergence
from dgdnet_optim.methods.base import Algorithm
from dgdnet_protocol.run_state import RunState
from dgdnet_protocol.settings import AgentSettings


def restart_with_smaller_step(state: RunState) -> None:
    state.backoffs += 1
    state.note("restart", "step", f"{state.step:.3g} was too large; starting again with a smaller one")


def rounding_hides_the_answer(state: RunState, settings: AgentSettings, method: Algorithm, converged: bool) -> bool:
    """Whether estimates that were once far larger keep this epoch from reaching the tolerance."""
    if not settings.rounds.tolerance:
        return False
    progress = state.progress
    if stopping.has_vanished(progress.history):
        return not convergence.peak_comes_from_the_data(state, settings)
    keeps_running_sums = method.exact and method.needs_every_message
    if not (converged and keeps_running_sums):
        return False
    return stopping.rounding_error(progress.history, progress.slowest_decay) > convergence.tolerance(settings, method)


def restart_for_precision(state: RunState) -> None:
    """The next epoch clears the method's running sums, and estimates that have vanished start again from zero."""
    if stopping.has_vanished(state.progress.history) and not state.following:
        state.cleared_epoch = state.epoch + 1
    state.note("restart", "estimates", "they have shrunk so far that earlier rounding could hide the answer")
