"""The long-run rates of the optimal thresholds, from the stationary law of the predictor and the state."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from lintrade._base.checks import ArrayFunction, Floats
from lintrade._base.types import Integers
from lintrade._models.laws import LinearLaw
from lintrade._models.noise import NormalNoise
from lintrade._solvers.operator.mesh import Mesh, approximate, refine, require_resolved
from lintrade._solvers.operator.stationary import reach
from lintrade._solvers.operator.transition import both_sides, generator, solve_linear
from lintrade._solvers.regimes.channels import Regimes
from lintrade._solvers.regimes.root import resolved_exits


def regime_rates(regimes: Regimes, thresholds: Floats) -> tuple[float, float, float]:
    """Return the net P&L, the gross P&L and the flips per step."""
    classes = _closed_classes(regimes.chain)
    rates = [
        _class_rates(
            Regimes([regimes.laws[s] for s in own], regimes.cost[own], regimes.chain[np.ix_(own, own)]),
            thresholds[own],
        )
        for own in classes
    ]
    for own, other in zip(classes, rates, strict=True):
        if not np.allclose(other, rates[0], rtol=1e-7, atol=0):
            raise ValueError(
                f"the long-run rates depend on the first state, since transition never leads from states "
                f"{classes[0].tolist()} to {own.tolist()} or back: solve each of these groups by itself"
            )
    net, gross, flips = np.maximum(rates[0], 0.0).tolist()  # negative only by rounding
    return net, gross, flips


def _closed_classes(chain: Floats) -> list[Integers]:
    """Return the groups of states that the chain never leaves, and in which each state leads to all."""
    leads = (chain > 0) | np.eye(len(chain), dtype=bool)
    for _ in range(len(chain).bit_length()):
        leads = leads @ leads
    recurrent = (leads <= leads.T).all(axis=1)
    return [np.flatnonzero(row) for row in np.unique(leads[recurrent], axis=0)[::-1]]


def _time_shares(chain: Floats) -> Floats:
    """Return the stationary law of an irreducible chain, by an elimination that never subtracts."""
    chain, shares = chain.copy(), np.ones(len(chain))
    for k in range(len(chain) - 1, 0, -1):
        chain[:k, k] /= chain[k, :k].sum()
        chain[:k, :k] += np.outer(chain[:k, k], chain[k, :k])
    for k in range(1, len(chain)):
        shares[k] = shares[:k] @ chain[:k, k]
    return np.asarray(shares / shares.sum())


def _class_rates(regimes: Regimes, thresholds: Floats) -> Floats:
    # Each step beyond a threshold starts an excursion, which earns L and ends in a flip with probability P.
    # Its costs are in g, so that the net rate is E[max(|g| - cost, 0)].
    end, shares, rates = max(map(reach, regimes.laws)), _time_shares(regimes.chain), np.zeros(3)
    if thresholds.min() >= end:
        return rates
    scale = max(law.scale for law in regimes.laws)
    channels, exits = resolved_exits(regimes, thresholds, for_rates=True)
    densities = _densities(regimes, shares, end)

    def integrand(state: int, p: Floats) -> Floats:
        values = channels.exits_at(p, state, exits) - (regimes.cost[state], 0.0, 0.0)
        return np.asarray(values * densities[state](p)[:, np.newaxis])

    def error_ratio(mesh: Mesh, values: Floats) -> Floats:
        allowed = 1e-7 * abs(mesh.integrals(values)).sum(axis=0) + floor
        return mesh.error_ratio(values, 0.0, allowed) * np.diff(mesh.edges)

    floor = 1e-14 * np.array([scale, scale, 1.0])
    for state in np.flatnonzero(thresholds < end).tolist():
        mesh = Mesh.graded([thresholds[state], end], [regimes.spread[state], math.inf])
        mesh, values = approximate(partial(integrand, state), mesh, error_ratio, "the long-run average")
        rates += 2 * shares[state] * mesh.integrals(values).sum(axis=0)
    return rates


def _densities(regimes: Regimes, shares: Floats, end: float) -> list[ArrayFunction]:
    """Return the predictor's stationary density on [0, end], given each state."""
    laws, count, first = regimes.laws, len(shares), regimes.laws[0]
    if len({(law.epsilon, law.beta, law.noise) for law in laws}) == 1 and isinstance(
        first.noise, NormalNoise
    ):
        std = first.beta / math.sqrt(first.epsilon * (2 - first.epsilon))
        return [lambda p: first.noise.pdf(p / std) / std] * count
    came_from = regimes.chain.T * shares / shares[:, np.newaxis]
    scales = [law.scale for law in laws]

    def solve(mesh: Mesh) -> tuple[Floats, Floats]:
        size = len(mesh.nodes)
        weights = mesh.integrals(np.eye(size)).sum(axis=0)
        steps, lost = zip(*(_density_step(law, mesh, weights) for law in laws), strict=True)
        matrix = generator(
            np.block([[share * step for share, step in zip(row, steps, strict=True)] for row in came_from]),
            (came_from @ np.array(lost)).ravel(),
        )
        # Each density has a mass of 1, which takes the place of its equation at p = 0.
        matrix[::size] = np.kron(np.eye(count), 2 * weights)
        values = solve_linear(matrix, np.tile(np.eye(1, size)[0], count)).reshape(count, size)
        tolerance = 1e-9 * values.max(axis=1) / (1 + mesh.edges[:-1, np.newaxis] / max(scales)) ** 2
        # The far end is cut off, and holds no mass.
        return values, mesh.error_ratio(values.T, 1e-8, tolerance + 1e-15 * values.max()) * (
            mesh.edges[1:] < end
        )

    mesh, values, left = refine(
        Mesh.graded([0.0, end], [min(scales), math.inf]), solve, max(400 // count, 24)
    )
    require_resolved(left, "the stationary law")
    return [partial(mesh.interpolate, own) for own in values]


def _density_step(law: LinearLaw, mesh: Mesh, weights: Floats) -> tuple[Floats, Floats]:
    """Return the matrix that takes an even density one step on, and 1 minus the sum of each row.

    A step p' = a p + noise takes a density f to E[f((p' - noise) / a)] / a, which is the transition operator
    of the predictor that grows by 1 / a. Near white noise that has no digits left, but the mesh's own
    quadrature `weights` will then do.
    """
    p, kept = mesh.nodes, 1 - law.epsilon
    if kept < 1e-5:
        near, mirror = (law.noise.pdf((p[:, np.newaxis] + sign * kept * p) / law.beta) for sign in (-1, 1))
        matrix = (near + mirror) * weights / law.beta
        return matrix, 1 - matrix.sum(axis=1)
    growing = LinearLaw(-law.epsilon / kept, law.beta / kept, law.noise)
    leaving = growing.above(p, mesh.high) + growing.below(p, -mesh.high)
    return np.add(*both_sides(growing, p, mesh)) / kept, (leaving - law.epsilon) / kept
