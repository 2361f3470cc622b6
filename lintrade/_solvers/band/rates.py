"""A band's long-run rates, without simulation.

A position is a stack of thin layers. The layer at level π is a switch of its own: it goes on when the
lower edge passes π and off when the upper edge does. So each rate is an integral over levels of a channel's.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from lintrade._base.checks import ArrayFunction, Floats
from lintrade._kernels import gaussian
from lintrade._models.laws import Law, LinearLaw
from lintrade._solvers.operator.channel import Channel
from lintrade._solvers.operator.mesh import Mesh, approximate, refine, require_resolved
from lintrade._solvers.operator.stationary import has_heavy_tails, means_beyond, reach
from lintrade._solvers.problem import Problem, invert

_SPREADS = np.array([0, 1, 2.5, 5, 16, 64, 256, 1024])
_FAR_SPREADS = 1024 * 4 ** np.arange(1, 5)
_TOO_HEAVY = "this predictor's tails are too heavy: this band's long-run rates are infinite, or too nearly so"


def layer_rates(
    problem: Problem, edges: Callable[[Floats], Floats], marginal: ArrayFunction, base: float
) -> Floats:
    """Return the gross P&L, risk penalty and turnover per step of the position levels above `base`."""
    law = problem.law
    farthest = 1e6 * (law.scale + reach(law))
    mean_beyond = means_beyond(law)

    def buy_at(levels: Floats) -> Floats:
        return invert(
            lambda p: edges(p)[..., 0], np.maximum(levels, np.nextafter(base, np.inf)), 0.0, farthest
        )

    def integrand(levels: Floats) -> Floats:
        highs = buy_at(levels)
        lows = invert(
            lambda p: edges(p)[..., 1], np.maximum(levels, np.nextafter(base, np.inf)), -farthest, farthest
        )
        on, gross, flips = np.transpose(
            [_switch_rates(problem, *pair, mean_beyond) for pair in zip(lows, highs, strict=True)]
        )
        return np.column_stack([gross, on * marginal(levels), flips])

    def error_ratio(mesh: Mesh, values: Floats) -> Floats:
        allowed = tolerance * abs(mesh.integrals(values)).sum(axis=0) + noise * (
            knots[len(_SPREADS) - 1] - base
        )
        return mesh.error_ratio(values, 0.0, allowed) * np.diff(mesh.edges)

    typical = float(problem.source(np.array([law.scale]))[0])
    first = float(buy_at(np.array([base]))[0])
    # Under heavy tails even the first purchase may be far out. Distances then go by it.
    unit = max(law.scale, first / 16)
    tolerance = min(3e-5 * (unit / law.scale) ** 2, 3e-3) if problem.gaussian is None else 1e-8
    noise = 1e-12 * (law.scale / unit) ** 4 * np.array([typical, typical, 1])
    distances = unit * (np.append(_SPREADS, _FAR_SPREADS) if has_heavy_tails(law) else _SPREADS)
    cut = distances[-1] < _range(law)
    points = first + np.minimum(distances, _range(law))
    knots = np.append(base, edges(points[1:])[:, 0])
    if not knots[-1] > base:
        return np.zeros(3)
    distinct = np.unique(knots)
    mesh = Mesh(distinct[np.append(True, np.diff(distinct) > 1e-9 * (distinct[1:] - base))])
    mesh, values = approximate(integrand, mesh, error_ratio, "the band's rates")
    parts = mesh.integrals(values)
    total: Floats = parts.sum(axis=0)
    if cut and knots[-1] > knots[-2]:
        # A power-law tail: the last two stretches, each four times as far out, give its geometric series.
        before, last = (
            parts[(mesh.edges[:-1] >= knots[k - 1]) & (mesh.edges[1:] <= knots[k])].sum(axis=0)
            for k in (-2, -1)
        )
        ratio = np.where(last > tolerance * total, last / np.maximum(before, 1e-300), 0.0)
        if ratio.max() > 0.9:
            raise ValueError(_TOO_HEAVY)
        total += last * ratio / (1 - ratio)
    return total


def check_finite(law: Law, edges: Callable[[Floats], Floats], risk: ArrayFunction, threshold: float) -> None:
    """Refuse a band for which ever rarer shocks of an OU add as much to the mean penalty as commoner ones."""
    if not isinstance(law, LinearLaw):
        return
    shocks = (law.noise.spread + threshold / law.beta) * np.array([1e3, 1e4])
    if law.noise.pdf(1e8 * shocks).all():  # only a power law reaches that far; rare normal jumps do not
        p, chances = law.beta * shocks, shocks * law.noise.pdf(shocks)
        near, far = chances * (risk(edges(p)[:, 0]) + risk(edges(-p)[:, 1]))
        if far > 0.9 * near:
            raise ValueError(_TOO_HEAVY)


def _range(law: Law) -> float:
    return math.inf if has_heavy_tails(law) else reach(law)


def _switch_rates(
    problem: Problem, low: float, high: float, mean_beyond: Callable[..., Floats]
) -> tuple[float, float, float]:
    """Return Pr(on), E[f; on] and the flips per step of a switch: on at p >= high, off at p <= low."""
    law, model = problem.law, problem.gaussian
    low = min(low, high - 1e-10 * (law.spread_at(high) + high))
    # A level stays off if its buying edge is out of reach, or if both of its edges are far in the tails.
    if high > _range(law) or (model is not None and min(high, -low) > 7 * model.std):
        return 0.0, 0.0, 0.0
    if model is not None:
        beta = model.beta
        if (found := gaussian.channel_rates(model.epsilon, low / beta, high / beta)) is not None:
            return found[0], found[1] * beta, found[2]
    # Far levels add little, and their exit times are staircases that would be costly to resolve.
    accuracy = 1e-7 * (1 + min(high / (4 * law.scale), 300) ** 2)

    def solve(mesh: Mesh) -> tuple[ArrayFunction, Floats]:
        inside, at = Channel(law, problem.source, mesh).exits()
        return at, mesh.error_ratio(inside, 0.0, accuracy * abs(inside).max(axis=0), law.spread_at(high))

    _, exits_at, left = refine(Channel.mesh_between(law, low, high), solve, 100)
    require_resolved(left, "the band's rates")
    # Half of the stationary mass beyond ±high is above high; each switch on is followed by one off.
    on, gross, flips = mean_beyond(high, exits_at, accuracy) * (0.5, 0.5, 1)
    return on, gross, flips
