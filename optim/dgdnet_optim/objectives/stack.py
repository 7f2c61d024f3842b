"""The losses of a block of agents, evaluated together. Points and gradients have one row for each agent."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from dgdnet_optim.arrays import Array, norms
from dgdnet_optim.objectives.change_of_basis import Basis
from dgdnet_protocol.schema import Traits

# Below this share of the largest eigenvalue, a direction cannot be told from a flat one.
FLAT = 1e-14


class Extremes(NamedTuple):
    """Each agent's largest curvature, its smallest that is not zero, and whether no direction is flat."""

    largest: Array
    smallest: Array
    definite: Array


def extremes_of(eigenvalues: Array, diagonals: Array) -> Extremes:
    """The extremes of matrices with these eigenvalues, which may leave out zeros, and these diagonals."""
    largest = eigenvalues.max(axis=1, initial=0.0)
    real = eigenvalues > FLAT * largest[:, None]
    # A column in tiny units has an eigenvalue lost in rounding, but it still shows on the diagonal.
    smallest = np.minimum(
        eigenvalues.min(axis=1, where=real, initial=np.inf),
        diagonals.min(axis=1, where=diagonals > 0, initial=np.inf),
    )
    return Extremes(largest, np.minimum(smallest, largest), real.sum(axis=1) == diagonals.shape[1])


class Stack(ABC):
    """The smooth losses f_i of `count` agents, on `dim` coordinates."""

    count: int
    dim: int
    traits: Traits

    @abstractmethod
    def value(self, points: Array) -> Array: ...

    @abstractmethod
    def gradient(self, points: Array) -> Array: ...

    @abstractmethod
    def hessian(self, points: Array) -> Array: ...

    @abstractmethod
    def extremes(self, points: Array) -> Extremes: ...

    @abstractmethod
    def in_basis(self, basis: Basis) -> "Stack":
        """The same losses in other coordinates. Only a stack in the user's units is asked for this."""

    def metric(self, points: Array) -> Array:
        """The matrix to precondition by."""
        return self.hessian(points)

    def metric_diagonal(self, points: Array) -> Array:
        return np.diagonal(self.metric(points), axis1=1, axis2=2)

    def size(self, points: Array) -> Array:
        """The length against which an error in each point is relative."""
        return norms(points)

    def rmse(self, points: Array) -> Array:
        """Of each agent's rows; for a logistic loss, their mean deviance. NaN where there is none."""
        return np.full(self.count, np.nan)

    def moments(self, with_targets: bool) -> Array:
        """For each agent: its number of rows, then each column's mean, then each one's centred sum of squares.

        The targets may count as one more column.
        """
        raise NotImplementedError

    def prox(self, centres: Array, steps: Array) -> Array:
        """The minimizers of f_i(x) + |x − centre_i|²/(2 step_i), where `traits.has_prox`."""
        raise NotImplementedError
