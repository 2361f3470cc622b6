"""The stationary threshold: the channel whose implied cost is the given one."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._kernels import gaussian
from lintrade._kernels.roots import find_root
from lintrade._models.predictors import OU
from lintrade._solvers.operator.channel import TOLERANCE, HalfChannel, log_ratio
from lintrade._solvers.operator.mesh import Mesh, refine
from lintrade._solvers.problem import Problem

_GAUSSIAN_ROUNDING = 1e-12
_WORST_ERROR = 1e-4


class Root(NamedTuple):
    threshold: float
    error: float
    iterations: int
    residual: float


def stationary_threshold(problem: Problem, cost: float) -> Root:
    if cost == 0:
        return Root(0.0, 0.0, 0, 0.0)
    if problem.gaussian is not None:
        return _gaussian_threshold(problem.gaussian, cost)
    return _general_threshold(problem, cost)


def _gaussian_threshold(model: OU, cost: float) -> Root:
    epsilon, ratio = model.epsilon, cost / model.beta
    # cost ε <= q <= cost; in these cases q is nearer to one bound than rounding can tell.
    if epsilon == 1 or ratio < 1e-17:
        return Root(cost, math.ulp(cost), 0, 0.0)
    if ratio * epsilon * math.sqrt(epsilon) > 1e8:
        return Root(cost * epsilon, 2 * math.ulp(cost * epsilon), 0, 0.0)
    scaled, step, solves = gaussian.threshold(epsilon, ratio)
    threshold = min(max(scaled * model.beta, cost * epsilon), cost)
    return Root(threshold, (step + _GAUSSIAN_ROUNDING) * threshold, solves, step)


def first_guess(problem: Problem, cost: float) -> tuple[float, float]:
    """Return the threshold of the nearest Gaussian OU problem, and d log cost / d log threshold there."""
    law = problem.law
    step, slope = law.spread_at(0.0), float(problem.source(np.array([law.scale]))[0]) / law.scale
    scaled, log_slope = gaussian.guess(law.reversion or 1e-12, cost / (step * (slope or 1.0)))
    return scaled * step, log_slope


def no_threshold(cost: float, ceiling: float) -> ValueError:
    return ValueError(
        f"no finite threshold pays: expected_return levels off below the cost {cost:.6g}, and even from "
        f"p = {ceiling:.6g}, which the predictor does not reach, holding on would not earn it back"
    )


def _general_threshold(problem: Problem, cost: float) -> Root:
    law, source = problem.law, problem.source
    ceiling, certain = problem.ceiling(cost)
    guess, slope = first_guess(problem, cost)
    floor, solves = 1e-30 * min(guess, ceiling), 0

    def mismatch(channel: HalfChannel) -> float:
        nonlocal solves
        solves += 1
        return log_ratio(channel.implied_cost, cost)

    q, _, slope = find_root(
        lambda q: mismatch(HalfChannel(law, source, HalfChannel.mesh_to(law, q))),
        guess,
        slope,
        floor,
        ceiling,
        1e-6,
    )
    if q == ceiling and not certain:
        raise no_threshold(cost, ceiling)
    mesh = resolved_channel(problem, cost, q).mesh
    q, step, _ = find_root(
        lambda q: mismatch(HalfChannel(law, source, mesh.stretched(0.0, q))), q, slope, floor, ceiling, 1e-11
    )
    # A solve with elements and quadrature panels half the size corrects the root and measures its error.
    channel = HalfChannel(law, source, mesh.stretched(0.0, q).split(), fine=True)
    residual = mismatch(channel)
    error = 10 * abs(residual / slope) + step + TOLERANCE / min(slope, 1.0)
    if not error < _WORST_ERROR:
        raise RuntimeError(
            f"the threshold did not converge: near {q:.6g} it is uncertain by {error:.1e} of itself"
        )
    check_single_crossing(channel, cost, ceiling)
    return Root(min(q * math.exp(-residual / slope), ceiling), error * q, solves, abs(residual))


def resolved_channel(problem: Problem, cost: float, threshold: float) -> HalfChannel:
    """Solve the channel on a mesh refined until g is accurate; at the optimum g is smoother than L or P."""
    law = problem.law

    def solve(mesh: Mesh) -> tuple[HalfChannel, Floats]:
        channel = HalfChannel(law, problem.source, mesh)
        return channel, mesh.error_ratio(
            channel.marginal_gain(cost), 0.0, TOLERANCE * cost, law.spread_at(0.0)
        )

    channel: HalfChannel = refine(HalfChannel.mesh_to(law, threshold), solve, 80)[1]
    return channel


def check_single_crossing(channel: HalfChannel, cost: float, ceiling: float) -> None:
    q = channel.mesh.high
    beyond = channel.marginal_gain_at(np.geomspace(q, max(q, ceiling), 32), cost)
    if abs(channel.marginal_gain(cost)).max() > cost * (1 + 1e-4) or beyond.min() < cost * (1 - 1e-4):
        raise ValueError(
            "the predictor must be positively autocorrelated, but under this law the gain crosses the cost "
            "more than once, so no single threshold is optimal"
        )
