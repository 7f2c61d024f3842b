"""Which method can run a problem, with which preconditioner, and why."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from dgdnet_optim.methods import METHODS
from dgdnet_optim.methods.base import Method
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.messages import MethodChoice
from dgdnet_protocol.schema import Traits
from dgdnet_protocol.settings import AgentSettings, Curvature

# Up to here, a p × p sum costs no more bytes than the rounds that follow it.
AUTO_FULL_DIMENSION = 512
MAX_FULL_DIMENSION = 2048
# A proximal step without a formula keeps a few p × p matrices.
MAX_PROXIMAL_DIMENSION = 3000
# A matrix for each link is worth its bytes up to this dimension, and fits a simulator up to this many entries.
LINK_METRIC_DIMENSION, LINK_METRIC_ENTRIES = 128, 10**7
SUBGRADIENT_DECAY = 0.5


def obstacle(method: Method[Any], settings: AgentSettings, traits: Traits, dim: int, directed: bool) -> str | None:
    """Why the method cannot work here, or None if it can."""
    problem = settings.problem
    if directed and method.needs_symmetry:
        return "needs symmetric weights, and the graph is directed"
    if settings.rounds.period and method.needs_every_message:
        return "keeps a sum that one missed message breaks, and paced rounds (rounds.period) do not resend"
    if not traits.smooth and not method.takes_subgradients:
        return f"needs a gradient, which the {problem.kind} loss lacks"
    if settings.method.decay and not method.takes_subgradients:
        return "needs a fixed step, and method.decay is set"
    if problem.is_constrained and not method.takes_penalty:
        return "has no proximal step for l1, lower or upper"
    if problem.is_constrained and settings.method.curvature == "full" and not method.needs_prox:
        return 'cannot keep l1 or bounds under curvature = "full"'
    has_formula = traits.has_prox and not problem.is_constrained
    if method.needs_prox and dim > MAX_PROXIMAL_DIMENSION and not has_formula:
        return f"solves a dense system on each agent, which is limited to {MAX_PROXIMAL_DIMENSION:,} coordinates"
    return None


def method_named(name: str, own: Method[Any] | None = None) -> Method[Any]:
    """A built-in method, or the user's `own` one if it has that name."""
    if own is not None and own.name == name:
        return own
    if name not in METHODS:
        near = get_close_matches(name.lower(), ["auto", *METHODS], n=1)
        hint = f'did you mean "{near[0]}"?' if near else f"choose auto, {', '.join(METHODS)}, or FILE.py:NAME"
        raise InputError(f'method.name: there is no method "{name}"; {hint}')
    return METHODS[name]


def choose_method(
    settings: AgentSettings,
    traits: Traits,
    dim: int,
    directed: bool,
    links: int,
    own: Method[Any] | None,
    unavailable: Mapping[str, str],
) -> MethodChoice:
    """Choose the method for a problem, or refuse with the reason and a method that can.

    `auto` passes over the methods in `unavailable`, and gives their reasons in its own.
    """
    obstacles = {name: obstacle(method, settings, traits, dim, directed) for name, method in METHODS.items()}
    suitable = [name for name, why in obstacles.items() if why is None]
    able = [name for name in suitable if name not in unavailable]
    automatic = settings.method.name == "auto"
    if automatic and not able:
        nearest = suitable[0] if suitable else "push-diging" if directed else "dgd"
        why_not = obstacles[nearest] or unavailable[nearest]
        raise InputError(f"no method can run this: the nearest is {nearest}, which {why_not}")
    method = method_named(able[0] if automatic else settings.method.name, own)
    if why := obstacle(method, settings, traits, dim, directed):
        way_out = f'use name = "{able[0]}"' if able else "no other method can either, so change that setting"
        raise InputError(f"method.name: {method.name} {why}; {way_out}")

    curvature = _curvature(method, settings, traits, dim)
    standardize = settings.problem.is_regression and (settings.problem.standardize or curvature != "none")
    undecided = automatic and not traits.smooth and "decay" not in settings.method.model_fields_set
    if not automatic:
        reason = "asked for by name"
    elif method.name == "admm":
        reason = "exact, fast on raw columns, and robust to packet loss"
    elif why_not_admm := obstacles["admm"]:
        reason = f"the best that can run here, since admm {why_not_admm}"
    else:
        reason = "the best that can run here"
    if automatic and suitable[0] != method.name:
        reason += f"; {suitable[0]} would be better, but {unavailable[suitable[0]]}"
    affordable = dim <= LINK_METRIC_DIMENSION and links * dim**2 <= LINK_METRIC_ENTRIES
    decay = SUBGRADIENT_DECAY if undecided else settings.method.decay
    return MethodChoice(
        method=method.name,
        curvature=curvature,
        link_metrics=method.needs_prox and curvature == "full" and affordable,
        standardize=standardize,
        decay=decay,
        reason=reason,
    )


def _curvature(method: Method[Any], settings: AgentSettings, traits: Traits, dim: int) -> Curvature:
    asked = settings.method.curvature
    if settings.problem.kind == "average":
        return "none"
    if asked == "full" and dim > MAX_FULL_DIMENSION:
        raise InputError(
            f'method.curvature = "full" is limited to {MAX_FULL_DIMENSION:,} coordinates, and the problem has '
            f'{dim:,}; use "diagonal"'
        )
    if asked != "auto":
        return asked
    # Where even the step has to be guessed, there is no published run to keep to.
    guessed = method.exact and settings.method.step == "auto" and not traits.has_lipschitz
    as_published = settings.method.name != "auto" and not method.needs_prox and not guessed
    # An objective with a prox but no Hessian may have kinks, where differences of gradients mean nothing.
    unmeasurable = not traits.has_hessian and (traits.has_prox or dim > MAX_PROXIMAL_DIMENSION)
    if as_published or unmeasurable:
        return "none"
    rotatable = method.needs_prox or not settings.problem.is_constrained
    return "full" if dim <= AUTO_FULL_DIMENSION and rotatable else "diagonal"
