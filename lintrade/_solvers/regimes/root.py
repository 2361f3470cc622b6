"""Newton's method for the thresholds at which every state's gain equals its cost.

At the optimum, moving a threshold leaves g unchanged to first order. The Jacobian of g(q, s) - cost(s) is
therefore diagonal there, and holds the slopes of g at the edges.
"""

from __future__ import annotations

import math

import numpy as np

from lintrade._base.checks import Floats
from lintrade._kernels import gaussian
from lintrade._solvers.operator.mesh import Mesh, require_resolved
from lintrade._solvers.regimes.channels import Channels, Regimes

_TOLERANCE = 1e-5  # of the last Chebyshev terms, which overstate the thresholds' error many times
_EXIT_TOLERANCE = 1e-6
_NEAR = 0.03  # the relative step below which the meshes are kept and refined
_SETTLED = 1e-5  # the error after a step is about the step's square
_MOST_STEPS = 200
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
        gaussian.guess(e, ratio)[0] for e, ratio in zip(regimes.epsilon[states], high / spread, strict=True)
    ]
    q = thresholds[states] = np.clip(alone * spread, low, high)
    meshes = _first_meshes(regimes, thresholds)
    limit, last = np.full(len(q), 2.0), np.zeros(len(q))
    is_refined = False
    for _ in range(_MOST_STEPS):
        channels = Channels(regimes, meshes)
        gain = channels.gain()
        slopes, weights = channels.sensitivities()
        step = np.clip(q + (high - gain[channels.edge_rows]) / slopes, low, high) - q
        size = float((abs(step) / (q + 1e-8 * spread)).max())
        # A threshold may move by a factor that grows while it keeps its direction, and shrinks as it turns.
        limit = np.where(step * last < 0, np.minimum(limit, 4.0) ** 0.5, np.clip(limit**1.5, 1.01, 1e30))
        q = thresholds[states] = np.clip(q + step, q / np.minimum(limit, 4.0), q * limit)
        last = step
        if size > _NEAR and not is_refined:
            meshes = _first_meshes(regimes, thresholds)
            continue
        is_refined = True
        finer = _refined(channels, _error_ratios(channels, gain, weights / (slopes * (q + 1e-8 * spread))))
        if finer is None and size < _SETTLED:
            return thresholds
        meshes = {s: mesh.stretched(0.0, thresholds[s]) for s, mesh in (finer or meshes).items()}
    raise RuntimeError(f"the thresholds did not converge: the last step changed one by {size:.1e} of itself")


def _first_meshes(regimes: Regimes, thresholds: Floats) -> dict[int, Mesh]:
    """Return a mesh for each channel, fine at its edge and, if it is very wide, where the predictor lives."""
    scale = 4 * max(law.beta * law.noise.spread / math.sqrt(law.epsilon) for law in regimes.laws)
    sizes = np.maximum(2 * regimes.spread, regimes.epsilon * thresholds / 4)
    meshes = {}
    for state in np.flatnonzero(thresholds).tolist():
        edges = Mesh.graded([0.0, thresholds[state]], [scale, sizes[state]]).edges
        meshes[state] = Mesh(
            np.r_[0.0, edges[-2:0:-2][::-1], edges[-1]]
        )  # every other edge is enough to start
    return meshes


def resolved_exits(regimes: Regimes, thresholds: Floats, scale: float = math.inf) -> tuple[Channels, Floats]:
    """Return the channels on meshes that resolve g, and the columns g, L and P at the nodes.

    Given the predictor's `scale`, the meshes resolve all three, but only where the predictor goes.
    """
    meshes: dict[int, Mesh] | None = _first_meshes(regimes, thresholds)
    while meshes is not None:
        channels, ratios = Channels(regimes, meshes), {}
        exits = channels.exits()
        for state, mesh in meshes.items():
            own = exits[channels.rows[state], : 1 if math.isinf(scale) else 3]
            allowed = _EXIT_TOLERANCE * abs(own[mesh.nodes <= 4 * scale]).max(axis=0)
            ratios[state] = mesh.error_ratio(
                own, _EXIT_TOLERANCE, allowed + 1e-14 * regimes.spread[state], regimes.spread[state]
            )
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
    """Return the meshes with their roughest elements split, or None if they are fine enough."""
    worst = max((float(ratio.max()) for ratio in ratios.values()), default=0.0)
    if worst <= 1 or len(channels.nodes) > _MOST_NODES:
        require_resolved(worst, "the gain of the regimes")
        return None
    return {state: mesh.split(ratios[state] > max(1, worst / 100)) for state, mesh in channels.meshes.items()}
