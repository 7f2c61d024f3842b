"""An agent's totals as integers, and the network's from their sums."""

import numpy as np

from dgdnet_optim.additive import gram
from dgdnet_optim.additive.fixed_point import LARGEST, compensated_of, floats_of, integers_of
from dgdnet_optim.additive.power_sums import POWERS, largest_in, power_sums
from dgdnet_optim.newton.queries import NOTHING, Totals, TotalsShapes
from dgdnet_protocol.masks import WORD_LIMIT


def _lengths(shapes: TotalsShapes) -> list[int]:
    """Of the failures, the sums, the power sums, the accurate sums and the Gram matrix."""
    size = 0 if shapes.factor_dim is None else shapes.factor_dim + 1
    return [1, shapes.sums, len(POWERS) * shapes.maxima, shapes.accurate_sums, size * (size + 1) // 2]


def as_integers(totals: Totals) -> list[int]:
    """Numbers out of range count as a failure."""
    sums = np.clip(totals.sums, -LARGEST, LARGEST) if totals.may_saturate else totals.sums.copy()
    sums[totals.by_agent] = 0.0
    plain = np.concatenate([sums, *map(power_sums, totals.row_values)])
    factor = NOTHING if totals.factor is None else totals.factor.packed()
    if not totals.failures and (np.abs(np.concatenate([plain, *totals.accurate_sums, factor])) <= LARGEST).all():
        accurate = map(sum, zip(*map(integers_of, totals.accurate_sums), strict=True))
        integers = [0, *integers_of(plain), *accurate, *(gram.gram_of(totals.factor) if totals.factor else ())]
        if max(map(abs, integers)) < WORD_LIMIT:
            return integers
    return [1] + [0] * (sum(_lengths(totals.shapes)) - 1)


def totals_of(integers: list[int], shapes: TotalsShapes) -> Totals:
    ends = np.cumsum(_lengths(shapes)).tolist()
    (failures,), sums, powers, accurate, triangle = (integers[a:b] for a, b in zip([0, *ends], ends, strict=False))
    maxima = np.array([largest_in(each) for each in floats_of(powers).reshape(-1, len(POWERS))], float)
    factor = None if shapes.factor_dim is None else gram.factor_in(triangle, shapes.factor_dim)
    return Totals(floats_of(sums), maxima, compensated_of(accurate), factor, float(failures))
