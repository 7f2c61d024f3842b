"""Standard errors from the factor of the summed curvature."""

import numpy as np

from dgdnet_optim import compensated
from dgdnet_optim.arrays import Array, norms, symmetric_matrices, upper_triangles
from dgdnet_optim.newton.queries import Asking, Query, Responder, Topic, Totals
from dgdnet_optim.newton.regularization import Regularization
from dgdnet_optim.newton.row_factor import RowFactor
from dgdnet_optim.newton.table import RowModel
from dgdnet_optim.objectives.rows import RowStack
from dgdnet_protocol.settings import Problem

# A factor loses the digits of its condition number. Beyond this one, a further sum wins them back,
CONDITION_TO_REFINE = 100.0
# while rows times coefficients squared are so few that it costs nothing; or at any cost, beyond the second.
CHEAP_WORK, CONDITION_TO_REFINE_AT_ANY_COST = 1e6, 1e8
# Its query has a whole matrix, which must fit a message.
MAX_REFINED = 1024


def _model_of(factor: RowFactor) -> RowModel:
    return RowModel(factor, Regularization.of(Problem(), len(factor.centre)))


def standard_errors(factor: RowFactor) -> Array | None:
    """The roots of the diagonal of the inverse Hessian, unless that has a flat direction."""
    inverse = _model_of(factor).quadratic.inverse_root()
    return None if inverse is None else norms(inverse[0])


def refined_standard_errors(factor: RowFactor, rows: float, x: Array) -> Asking[Array | None]:
    """Of least squares. Rows times an approximate root W of the inverse have a Gram matrix G near I; then W G⁻¹ Wᵀ."""
    if (inverse := _model_of(factor).quadratic.inverse_root()) is None:
        return None
    root, condition = inverse
    is_cheap = rows * len(x) ** 2 <= CHEAP_WORK
    if condition > (CONDITION_TO_REFINE if is_cheap else CONDITION_TO_REFINE_AT_ANY_COST) and len(x) <= MAX_REFINED:
        totals = yield Query(Topic.WHITENED_ROWS, x, root.T.ravel())
        if not totals.failures:
            root = np.linalg.solve(np.linalg.cholesky(symmetric_matrices(totals.sums, len(x))), root.T).T
    return norms(root)


def whitened_rows_responder(stack: RowStack) -> Responder:
    def answer(query: Query) -> Totals:
        gram = np.zeros((stack.dim, stack.dim))
        for group in stack.groups:
            rows, axes = group.rows.reshape(-1, stack.dim), query.arguments.reshape(stack.dim, -1)
            whitened = np.array([compensated.scores(rows, axis).rounded() for axis in axes])
            gram += (whitened if group.weights is None else whitened * group.weights.ravel()) @ whitened.T
        return Totals(upper_triangles(gram))

    return Responder(answer, (stack.dim**2,))
