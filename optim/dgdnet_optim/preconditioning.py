"""Preconditioners, agreed between neighbours: standardized columns, and diagonal or full scaling by the Hessian."""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dgdnet_optim.arrays import Array, Mask, symmetric_matrices, upper_triangles
from dgdnet_optim.methods.base import Block
from dgdnet_optim.objectives.change_of_basis import Basis, Rotation
from dgdnet_optim.objectives.local import LocalObjective
from dgdnet_optim.objectives.stack import FLAT
from dgdnet_optim.solver_requests import AllReduce, NeighbourExchange

# Coordinates in which every curvature is within this factor of 1 are good enough to keep.
WELL_CONDITIONED = 2.0
# A column takes part in a flat direction if it holds this share of it.
INVOLVED = 1e-6
# Targets are centred if their mean is this many times their spread. A few wild ones cannot make it so.
OFFSET = 10.0
# The whole network's part in each link's metric. It covers directions of which a neighbourhood knows nothing.
NETWORK_SHARE = 0.07


class Resolution(NamedTuple):
    """Below `weak`, a share of the largest curvature needs a second sum, and below `flat` that counts as none."""

    weak: float
    flat: float
    stretch: float  # of the weak axes in the second sum


# Columns that are collinear to ten digits, the root of 1e-20, differ by no more than their rounding might.
OF_ROWS = Resolution(FLAT, 1e-20, 1.0)
# Differences of gradients have ten digits at best, and gain some where they reach further.
OF_DIFFERENCES = Resolution(1e-8, 1e-13, 1e4)


class Preconditioner(NamedTuple):
    basis: Basis
    flat: list[int]  # the columns that are constant or collinear
    old_one_fitted: bool  # the old preconditioner was nearly as good


def merge_moments(parts: Array) -> Array:
    """Merge rows of (count, means, centred squares) without the cancellation of raw sums of squares."""
    counts = parts[:, 0]
    means, squares = np.hsplit(parts[:, 1:], 2)
    anchor = means[counts.argmax()]
    mean = anchor + counts @ (means - anchor) / max(counts.sum(), 1)
    return np.concatenate([[counts.sum()], mean, squares.sum(axis=0) + counts @ (means - mean) ** 2])


def standardized(objective: LocalObjective, may_centre_targets: bool) -> Generator[AllReduce, Array, Basis]:
    """Columns of mean 0 and variance 1. Without an intercept to take up the means, of mean square 1."""
    problem, dim = objective.problem, objective.dim
    with_targets = may_centre_targets and problem.has_intercept and problem.kind not in ("logistic", "poisson")
    total = yield AllReduce(objective.raw.moments(with_targets), merge_moments)
    means, squares = np.split(total[1:], 2)
    variances = squares / max(total[0], 1)
    if not problem.has_intercept:
        return Basis(_inverse_roots(variances + means**2))
    has_offset = with_targets and means[-1] ** 2 > OFFSET**2 * variances[-1]
    level = float(means[-1]) if has_offset else 0.0
    return Basis(_inverse_roots(variances[:dim]), centre=np.append(means[: dim - 1], 0.0), level=level)


def equilibrated(objective: LocalObjective, points: Array) -> Generator[AllReduce, Array, Preconditioner]:
    """Coordinates in which the mean curvature along each axis is 1."""
    diagonal = np.abs((yield AllReduce(objective.metric_diagonal(points)))) / objective.agents
    old = objective.basis
    scale = _inverse_roots(diagonal) * (1.0 if old.scale is None else old.scale)
    flat = np.flatnonzero(diagonal == 0).tolist()
    return Preconditioner(replace(old, scale=scale), flat, _is_well_conditioned(diagonal))


def whitened(objective: LocalObjective, points: Array, is_finer: bool) -> Generator[AllReduce, Array, Preconditioner]:
    """Coordinates in which the mean curvature in every direction is 1."""
    metric = yield from _mean_metric(objective, points)
    old = objective.basis
    scale = np.ones(objective.dim) if old.scale is None else old.scale
    if old.rotation is None:
        old_one_fitted, balance = False, _inverse_roots(np.abs(np.diag(metric)))
        scale, metric = scale * balance, metric * np.outer(balance, balance)
    else:  # balancing again would blow the rounding in a flat column up into curvature
        old_one_fitted = _is_well_conditioned(np.linalg.eigvalsh(metric))
        metric = old.rotation.backward.T @ metric @ old.rotation.backward

    values, axes = np.linalg.eigh(metric)
    values, resolution = np.abs(values), _resolution(objective, is_finer)
    flat = values <= (resolution.weak if resolution else FLAT) * values.max()
    roots = np.sqrt(np.where(flat, values.mean() or 1.0, values))
    basis = replace(old, scale=scale, rotation=Rotation(axes / roots, (axes * roots).T), is_compensated=is_finer)
    if flat.any() and resolution:
        basis, flat = yield from _resolve_weak_directions(objective, basis, old.to_user(points), flat, resolution)
    assert basis.rotation is not None
    directions = basis.rotation.forward[:, flat] ** 2
    involved = (directions / directions.sum(axis=0)).sum(axis=1) > INVOLVED
    return Preconditioner(basis, np.flatnonzero(involved).tolist(), old_one_fitted)


def _resolution(objective: LocalObjective, is_finer: bool) -> Resolution | None:
    """None where a second sum would not help."""
    problem, traits = objective.problem, objective.traits
    if is_finer and not traits.has_hessian:
        return OF_DIFFERENCES
    has_rows = traits.quadratic or (is_finer and problem.is_regression)
    return OF_ROWS if has_rows and not problem.is_constrained else None


def _mean_metric(objective: LocalObjective, points: Array) -> Generator[AllReduce, Array, Array]:
    total = yield AllReduce(upper_triangles(objective.metric(points)))
    return symmetric_matrices(total / objective.agents, objective.dim)


def _resolve_weak_directions(
    objective: LocalObjective, old: Basis, estimates: Array, weak: Mask, resolution: Resolution
) -> Generator[AllReduce, Array, tuple[Basis, Mask]]:
    """Tell the weakly curved directions from the truly flat ones.

    A matrix of products holds half the digits of its rows. Now that the weak directions are axes of their
    own, a second sum shows their curvature without the rounding of the others.
    """
    assert old.rotation is not None
    strong, stretch = ~weak, np.where(weak, resolution.stretch, 1.0)
    stretched = replace(
        old, rotation=Rotation(old.rotation.forward * stretch, old.rotation.backward / stretch[:, None])
    )
    metric = yield from _mean_metric(objective.in_basis(stretched), stretched.from_user(estimates))
    metric = metric / np.outer(stretch, stretch)
    across = metric[np.ix_(strong, weak)]
    overlap = np.linalg.solve(metric[np.ix_(strong, strong)], across)
    values, axes = np.linalg.eigh(metric[np.ix_(weak, weak)] - across.T @ overlap)
    flat = weak.copy()
    flat[weak] = values <= resolution.flat
    roots = np.sqrt(np.where(flat[weak], 1.0, values))
    forward, backward = old.rotation.forward.copy(), old.rotation.backward.copy()
    forward[:, weak] = (forward[:, weak] - forward[:, strong] @ overlap) @ (axes / roots)
    backward[strong] += overlap @ backward[weak]
    backward[weak] = (axes * roots).T @ backward[weak]
    return replace(old, rotation=Rotation(forward, backward)), flat


def link_metrics(block: Block, points: Array) -> Generator[NeighbourExchange, Array, Array]:
    """For each link, the mean curvature of its two ends' neighbourhoods, in whitened coordinates.

    Both ends add the same two numbers, so they hold the same matrix to the last bit.
    """
    own = upper_triangles(block.objective.metric(points))
    nearby = (own + block.sum_links((yield NeighbourExchange(own)))) / (block.degrees + 1)[:, None]
    shared = symmetric_matrices((nearby[block.owners] + (yield NeighbourExchange(nearby))) / 2, block.objective.dim)
    if not block.objective.traits.quadratic:  # a Hessian from finite differences may dip below zero
        values, axes = np.linalg.eigh(shared)
        shared = (axes * np.abs(values)[:, None]) @ axes.swapaxes(1, 2)
    return (1 - NETWORK_SHARE) * shared + NETWORK_SHARE * np.eye(block.objective.dim)


def _inverse_roots(squares: Array) -> Array:
    return 1 / np.sqrt(np.where(squares > 0, squares, 1.0))


def _is_well_conditioned(curvatures: Array) -> bool:
    real = curvatures[curvatures > FLAT * curvatures.max()]
    return bool(len(real) and real.min() > 1 / WELL_CONDITIONED and real.max() < WELL_CONDITIONED)
