"""Spectra of large graphs, from a fixed number of sparse products."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal
from scipy.sparse.linalg import LinearOperator, splu

from dgdnet_optim.arrays import EPSILON, Array, Indices
from dgdnet_optim.graphs.spanning_tree import adjacency_lists, breadth_first

_STEPS = 200
_INVERSE_STEPS = 20
# A tree with no more extra links than this factorizes with little fill.
_FEW_CYCLES = 2000


def sparse_matrix(diagonal: Array, senders: Indices, receivers: Indices, entries: Array) -> Any:
    """The csr_array with `entries` at [receivers, senders]."""
    n = len(diagonal)
    links = sparse.csr_array((entries, (receivers.astype(np.int32), senders.astype(np.int32))), shape=(n, n))
    return links + sparse.diags_array(diagonal, format="csr")


class SparseSpectrum:
    """What `spectrum.DenseSpectrum` works out, for the graph whose links a–b are listed in both directions."""

    def __init__(self, n: int, a: Indices, b: Indices) -> None:
        self._n, self._a, self._b = n, a, b
        self._noise = np.random.default_rng(0).standard_normal(n)

    @cached_property
    def _hop_distances(self) -> Array:
        """Hops from an outlying agent. On a graph that mixes slowly this resembles the slowest mode."""
        links = adjacency_lists(self._n, self._a, self._b)
        return breadth_first(links, int(breadth_first(links, 0).hops.argmax())).hops.astype(float)

    def laplacian(self, a: Indices, b: Indices, weights: Array) -> tuple[float, float]:
        """The second smallest and the largest eigenvalue, both of which err high."""
        n = self._n
        degrees = np.bincount(a, weights, n).astype(float)
        matrix = sparse_matrix(degrees, a, b, -weights)
        values = _ritz_values(matrix, self._noise, _STEPS)
        low, high = values[0], values[-1]
        if len(values) < _STEPS:  # the search ran out of directions, so these are eigenvalues
            return float(low), float(high)
        # From a random start, Lanczos misses an end of the spectrum by about (log n / steps)² of its width.
        uncertainty = high * (math.log(1e6 * math.sqrt(n)) / (2 * _STEPS)) ** 2
        if low < uncertainty and len(a) // 2 - n < _FEW_CYCLES:
            low = 1 / _ritz_values(_inverse(matrix), self._noise, _INVERSE_STEPS)[-1]
        elif low < uncertainty:
            low = min(low, _ritz_values(matrix, self._hop_distances, _STEPS)[0])
        return float(low), float(min(high + uncertainty, (degrees[a] + degrees[b]).max()))

    def directed(self, own: Array, senders: Indices, receivers: Indices, weights: Array) -> tuple[float, float, float]:
        """The rate at which push-sum is seen to settle, Gershgorin's bound and the least share reached."""
        matrix = sparse_matrix(own, senders, receivers, weights)
        shares = np.ones(self._n)
        errors = np.array([self._noise, self._hop_distances])
        rates = []
        for _ in range(_STEPS):
            shares = np.maximum(matrix @ shares, EPSILON)
            errors = np.array([matrix @ error for error in errors])
            errors -= errors.mean(axis=1, keepdims=True) * shares
            # Mixing never lengthens an error in this norm, though it can in the Euclidean one.
            lengths = np.maximum(np.sqrt(errors**2 @ (1 / shares)), EPSILON)
            errors /= lengths[:, None]
            rates.append(np.log(lengths))
        beta = math.exp(np.mean(rates[_STEPS // 2 :], axis=0).max())
        return min(beta, 1 - EPSILON), float(2 * own.min() - 1), float(shares.min())


def _ritz_values(operator: Any, start: Array, steps: int) -> Array:
    """Lanczos' estimates of the eigenvalues on vectors that sum to zero, in rising order."""
    vector = start - start.mean()
    vector /= np.linalg.norm(vector)
    previous, diagonal, beside = np.zeros_like(vector), [], [0.0]
    for _ in range(steps):
        ahead = operator @ vector - beside[-1] * previous
        diagonal.append(float(ahead @ vector))
        ahead -= diagonal[-1] * vector
        ahead -= ahead.mean()  # last, or the recurrence would amplify what rounding leaves of the mean
        beside.append(float(np.linalg.norm(ahead)))
        if beside[-1] <= 1e-10 * max(diagonal):
            break
        previous, vector = vector, ahead / beside[-1]
    values: Array = eigvalsh_tridiagonal(np.array(diagonal), np.array(beside[1:-1]))
    return values


def _inverse(laplacian: Any) -> Any:
    """The pseudo-inverse up to a constant, by holding the agent with the most links at zero."""
    free = np.arange(laplacian.shape[0]) != np.diff(laplacian.indptr).argmax()
    factors = splu(
        laplacian[free][:, free].tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )

    def solve(vector: Array) -> Array:
        solution = np.zeros_like(vector)
        solution[free] = factors.solve(vector[free])
        return solution

    return LinearOperator(laplacian.shape, solve, dtype=float)
