"""A search for the lowest point on a line, in which one sum gives the slope at many points."""

import math
from collections.abc import Callable

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_optim.newton.queries import Asking, Query, Responder, Topic, Totals

POINTS = 16
MAX_REFINEMENTS = 5
# A point is near the lowest if its slope is within this share of that at the start.
NEAR = 0.1
SLOPE_ROUNDING = 1e-12
# Shares of a step that has gone too far, most of them near the whole.
BACKTRACKING: Array = 2.0 ** -np.array([200, 100, 60, 40, 26, 16, 10, 7, 5, 4, 3, 2, 1.5, 1, 0.5, 0])
# Shares of a step whose length means nothing.
EITHER_WAY: Array = 2.0 ** np.array([-200, -100, -70, -50, -35, -20, -8, -2, 0, 1, 2, 4, 8, 20, 40, 80])


def slopes_responder(dim: int, gains: Callable[[Array, Array, Array], Array]) -> Responder:
    """`gains(x, move, shares)` is how much the slope along the move has risen at each share of it."""

    def answer(query: Query) -> Totals:
        found = gains(query.x, query.arguments[:dim], query.arguments[dim:])
        is_defined = np.abs(found) < 1e130
        return Totals(np.concatenate([np.where(is_defined, found, 0.0), ~is_defined]), may_saturate=True)

    return Responder(answer, (dim + POINTS,))


def line_search(x: Array, move: Array, decrement: float, ridge: Array, longest: float, error: float) -> Asking[float]:
    """The share of the move to take, which is 0 if none goes down."""
    shares = np.minimum(EITHER_WAY, longest) if longest > 1 else BACKTRACKING
    short, long = 0.0, math.inf
    for _ in range(MAX_REFINEMENTS):
        totals = yield Query(Topic.SLOPES, x, np.concatenate([move, shares]), error)
        gains, undefined = np.split(totals.sums, 2)
        slopes = np.where(undefined > 0, np.inf, gains + shares * (ridge @ move**2) - decrement)
        falling = int(np.cumprod(slopes <= 0).sum())
        # The slopes are differences from that at the start, so those far below it are all alike.
        nearest = int(np.maximum(np.abs(slopes[: falling + 1]), SLOPE_ROUNDING * decrement).argmin())
        if abs(slopes[nearest]) <= NEAR * decrement:
            return float(shares[nearest])
        if falling == POINTS and long == math.inf:
            return float(shares[-1])
        short = float(shares[falling - 1]) if falling else short
        long = float(shares[falling]) if falling < POINTS else long
        if not short:
            break
        shares = np.geomspace(short, long, POINTS + 2)[1:-1]
    return short
