"""The spectrum of a weighted graph: exact for a small one, estimated for a large one."""

import numpy as np

from dgdnet_optim.arrays import EPSILON, Array, Indices
from dgdnet_protocol.landscape import Spectrum

EXACT_AGENTS = 1000


SINGLE_AGENT = Spectrum(
    lambda_2=0.0, lambda_n=1.0, beta=0.0, laplacian_2=0.0, laplacian_max=0.0, mean_degree=0.0, least_share=1.0
)


def spectrum_of(own: Array, senders: Indices, receivers: Indices, weights: Array, directed: bool) -> Spectrum:
    """The spectrum of the matrix with this diagonal and these weights on the links of a connected graph."""
    n = len(own)
    if n == 1:
        return SINGLE_AGENT
    a, b = senders, receivers
    if directed:
        a, b = np.divmod(np.union1d(a * n + b, b * n + a), n)
    if n > EXACT_AGENTS:
        from dgdnet_optim.graphs import sparse_spectrum
    solver = sparse_spectrum.SparseSpectrum(n, a, b) if n > EXACT_AGENTS else DenseSpectrum(n)

    laplacian_2, laplacian_max = solver.laplacian(a, b, np.ones(len(a)))
    if directed:
        lambda_2, lambda_n, least_share = solver.directed(own, senders, receivers, weights)
    else:
        # I − W is a weighted Laplacian, and a multiple of the plain one when the weights are all alike.
        if np.ptp(weights) == 0:
            gap, width = weights[0] * laplacian_2, weights[0] * laplacian_max
        else:
            gap, width = solver.laplacian(a, b, weights)
        lambda_2, lambda_n, least_share = 1 - gap, 1 - width, 1.0
    return Spectrum(
        lambda_2=float(lambda_2),
        lambda_n=float(lambda_n),
        beta=float(max(abs(lambda_2), abs(lambda_n))),
        laplacian_2=laplacian_2,
        laplacian_max=laplacian_max,
        mean_degree=len(a) / n,
        # A share can be too small to resolve, but it is never zero, and steps are scaled by it.
        least_share=min(max(least_share, EPSILON), 1.0),
    )


class DenseSpectrum:
    """Eigenvalues of dense matrices."""

    def __init__(self, n: int) -> None:
        self._n = n

    def laplacian(self, a: Indices, b: Indices, weights: Array) -> tuple[float, float]:
        """The second smallest and the largest eigenvalue of the Laplacian with these symmetric weights."""
        matrix = np.diag(np.bincount(a, weights, self._n))
        matrix[a, b] = -weights
        values = np.linalg.eigvalsh(matrix)
        return float(values[1]), float(values[-1])

    def directed(self, own: Array, senders: Indices, receivers: Indices, weights: Array) -> tuple[float, float, float]:
        """The second largest modulus, the smallest real part and the least share."""
        matrix = np.diag(own)
        matrix[receivers, senders] = weights
        values = np.linalg.eigvals(matrix)
        shares = np.linalg.solve(np.eye(self._n) - matrix + 1 / self._n, np.ones(self._n))
        return float(np.sort(abs(values))[-2]), float(values.real.min()), float(shares.min())
