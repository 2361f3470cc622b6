"""Newton's method for the thresholds at which every state's gain equals its cost.

At the optimum, moving a threshold leaves g unchanged to first order. The Jacobian of g(q, s) - cost(s) is
therefore diagonal there, and holds the slopes of g at the edges.
"""

from __future__ import annotations

import numpy as np

from lintrade._base.checks import Floats
from lintrade._models.noise import NORMAL
from lintrade._models.predictors import OU
from lintrade._solvers.operator.mesh import Mesh, require_resolved
from lintrade._solvers.operator.transition import generator, solve_linear
from lintrade._solvers.problem import Problem
from lintrade._solvers.regimes.channels import Channels, Regimes
from lintrade._solvers.threshold.root import stationary_threshold

_TOLERANCE = 1e-7  # a share of each threshold
_EXIT_TOLERANCE = 1e-9  # of the last Chebyshev terms, which overstate the error of the rates many times
_NEAR = 0.25  # the relative step below which the meshes are kept and refined
_MOST_STEPS = 200
_SMALL_PROBLEM = 2000  # nodes times states
_SLACK = 1000
_MOST_NODES = 2500


def optimal_thresholds(regimes: Regimes) -> Floats:
    cost, thresholds = regimes.cost, np.zeros(len(regimes.cost))
    states = np.flatnonzero(cost > 0)
    if not len(states):
        return thresholds
    # For p > 0, p <= g(p) <= min(p / ε, p + the mean next cost), which bounds each threshold.
    low, high = np.maximum(cost * regimes.epsilon.min(), cost - regimes.chain @ cost)[states], cost[states]
    spread = regimes.spread[states]
    alone = [
        stationary_threshold(Problem(OU(epsilon, beta)), float(own)).threshold
        for epsilon, beta, own in zip(regimes.epsilon[states], spread, high, strict=True)
    ]
    q = thresholds[states] = np.clip(np.maximum(alone, _noiseless_thresholds(regimes)[states]), low, high)
    # The error after a step is about the step's square. Other noise starts from a Gaussian's threshold, and
    # goes on further so that it too agrees with `solve` when the states are alike.
    settled = 1e-6 if all(law.noise is NORMAL for law in regimes.laws) else 1e-10
    meshes, is_near = _first_meshes(regimes, thresholds), False
    limit, last = np.full(len(q), 2.0), np.zeros(len(q))
    for _ in range(_MOST_STEPS):
        channels = Channels(regimes, meshes)
        gain, (slopes, weights) = channels.gain(), channels.sensitivities()
        step = np.clip(q + (high - gain[channels.edge_rows]) / slopes, low, high) - q
        unit = q + 1e-8 * spread  # a smaller threshold is lost in the rounding of the other states' costs
        size = abs(step) / unit
        is_near = is_near or size.max() < _NEAR
        finer = (
            _refined(channels, _error_ratios(channels, gain, weights / (slopes * unit))) if is_near else None
        )
        # The slope of g may change within one step of the predictor, however wide the channel is.
        if finer is None and ((size**2 * np.maximum(q / spread, 1) < settled) | (size < 1e-6)).all():
            thresholds[states] = q + step * (size > 1e-9)  # a smaller step is the meshes' own error
            return thresholds
        # A threshold may move by a factor that grows while it keeps its direction, and shrinks as it turns.
        limit = np.where(step * last < 0, np.minimum(limit, 4.0) ** 0.5, np.clip(limit**1.5, 1.01, 1e30))
        q = thresholds[states] = np.clip(q + step, q / np.minimum(limit, 4.0), q * limit)
        last = step
        if is_near:
            meshes = {
                s: _moved(mesh, channels.thresholds, thresholds, s) for s, mesh in (finer or meshes).items()
            }
        else:
            meshes = _first_meshes(regimes, thresholds)
    raise RuntimeError(
        f"the thresholds did not converge: the last step changed one by {size.max():.1e} of itself"
    )


def _noiseless_thresholds(regimes: Regimes) -> Floats:
    """Return a guess that is good for the expensive states: their thresholds if the predictor had no shocks.

    Then g is linear in p until the next state's gain reaches its cost, where it stays.
    """
    cost, chain, kept = regimes.cost, regimes.chain, 1 - regimes.epsilon
    thresholds, free = np.zeros(len(cost)), cost > 0
    while free.any():
        sides = np.column_stack([np.ones(free.sum()), chain[free][:, ~free] @ cost[~free]])
        decaying = kept[free, None] * chain[free][:, free]
        leaving = regimes.epsilon[free] + kept[free] * chain[free][:, ~free].sum(axis=1)
        slope, level = solve_linear(generator(decaying, leaving), sides).T
        crossings = (cost[free] - level) / slope
        first = np.flatnonzero(free)[crossings.argmin()]
        thresholds[first], free[first] = crossings.min(), False
    return thresholds


def _moved(mesh: Mesh, old: Floats, new: Floats, state: int) -> Mesh:
    """Return a state's mesh after the thresholds moved, with its elements still at their kinks."""
    edges = np.interp(mesh.edges, np.sort(np.append(old, 0.0)), np.sort(np.append(new, 0.0)))
    edges = np.unique(edges * (new[state] / edges[-1]))
    return Mesh(np.append(edges[:-1], new[state]))


def _first_meshes(regimes: Regimes, thresholds: Floats) -> dict[int, Mesh]:
    """Return a mesh for each channel, fine at its edge and, if it is very wide, where the predictor lives."""
    scale = 4 * max(law.beta * law.noise.spread / law.epsilon**0.5 for law in regimes.laws)
    sizes = np.maximum(2 * regimes.spread, regimes.epsilon * thresholds / 4)
    meshes = {}
    for state in np.flatnonzero(thresholds).tolist():
        edges = Mesh.graded([0.0, thresholds[state]], [scale, sizes[state]]).edges
        meshes[state] = Mesh(
            np.r_[0.0, edges[-2:0:-2][::-1], edges[-1]]
        )  # every other edge is enough to start
    return meshes


def resolved_exits(
    regimes: Regimes, thresholds: Floats, *, for_rates: bool = False
) -> tuple[Channels, Floats]:
    """Return the channels on meshes that resolve g, and the columns g, L and P at the nodes.

    For the rates, the meshes resolve all three, but only where the predictor goes.
    """
    scale, spread = max(law.scale for law in regimes.laws), regimes.spread
    meshes: dict[int, Mesh] | None = _first_meshes(regimes, thresholds)
    while meshes is not None:
        channels, ratios = Channels(regimes, meshes), {}
        exits = channels.exits()
        for state, mesh in meshes.items():
            own = exits[channels.rows[state], : 3 if for_rates else 1]
            floor = _EXIT_TOLERANCE * abs(own[mesh.nodes <= 4 * scale]).max(axis=0) + 1e-14 * spread[state]
            ratios[state] = mesh.error_ratio(own, _EXIT_TOLERANCE, floor, spread[state])
            if for_rates:
                ratios[state] /= 1 + (mesh.edges[:-1] / (2 * scale)) ** 8
        meshes = _refined(channels, ratios)
    return channels, exits


def _error_ratios(channels: Channels, gain: Floats, weights: Floats) -> dict[int, Floats]:
    """Return how far each element's error may move a threshold, over the tolerance.

    An expensive state's gain has a kink at every cheaper state's threshold. Most of those are too far from
    any edge to matter, and resolving them all would take thousands of nodes.
    """
    ratios = {}
    for state, mesh in channels.meshes.items():
        rows = channels.rows[state]
        errors = mesh.error_ratio(gain[rows], 0.0, _TOLERANCE, channels.regimes.spread[state])
        ratios[state] = errors * mesh.by_element(weights[rows])[:, 1:-1].sum(axis=1).max(axis=1)
    return ratios


def _refined(channels: Channels, ratios: dict[int, Floats]) -> dict[int, Mesh] | None:
    """Return the meshes with their roughest elements split, or None if they are fine enough.

    The work grows as the cube of the nodes, so a large problem is allowed a looser tolerance.
    """
    if len(channels.nodes) * len(channels.meshes) > _SMALL_PROBLEM:
        ratios = {state: ratio / _SLACK for state, ratio in ratios.items()}
    worst = max((float(ratio.max()) for ratio in ratios.values()), default=0.0)
    if worst <= 1 or len(channels.nodes) > _MOST_NODES:
        require_resolved(worst, "the gain of the regimes")
        return None
    meshes, kinks = {}, channels.thresholds
    for state, mesh in channels.meshes.items():
        # An element is cut at the threshold nearest its middle, where g has a kink, or else in half.
        rough = ratios[state] > max(1, worst / 1000)
        middles, widths = (mesh.edges[1:] + mesh.edges[:-1])[rough] / 2, np.diff(mesh.edges)[rough]
        nearest = kinks[abs(middles[:, None] - kinks).argmin(axis=1)]
        meshes[state] = Mesh(
            np.union1d(mesh.edges, np.where(abs(nearest - middles) < 0.45 * widths, nearest, middles))
        )
    return meshes
