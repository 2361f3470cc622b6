"""One step of Bellman's backward recursion, g ← f + E[clip(g)], and runs of such steps."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import ArrayFunction, Floats
from lintrade._kernels import bellman
from lintrade._kernels.roots import find_root
from lintrade._models.laws import Law, LinearLaw
from lintrade._solvers.operator.channel import HalfChannel, log_ratio
from lintrade._solvers.operator.mesh import Mesh, approximate
from lintrade._solvers.operator.transition import expectation
from lintrade._solvers.problem import Problem

# The Gaussian grid has about 2.6 nodes per β; beyond this many β, elements are the faster.
WIDEST_GRID = 5000


class OnGrid(NamedTuple):
    """An even or odd function on Gauss-Legendre nodes, for a Gaussian OU law."""

    nodes: Floats
    masses: Floats
    end: float
    beyond: float
    parity: int

    def expect(self, law: Law, p: Floats) -> Floats:
        assert isinstance(law, LinearLaw)
        unit = 1 / law.beta
        means = (1 - law.epsilon) * unit * p
        return bellman.expect(
            self.nodes * unit, self.masses * unit, self.end * unit, self.beyond, self.parity, means
        )


class OnMesh(NamedTuple):
    """An even or odd piecewise polynomial, for any law."""

    mesh: Mesh
    values: Floats
    beyond: float
    parity: int

    def expect(self, law: Law, p: Floats) -> Floats:
        return expectation(law, p, self.mesh, self.values, self.parity, self.beyond)


class Stage(NamedTuple):
    """The threshold of one step, and its gain clipped to ±cost. An infinite threshold never trades."""

    threshold: float
    clipped: OnGrid | OnMesh


def gain_before(stage: Stage, problem: Problem) -> ArrayFunction:
    """Return the gain one step before a stage: g = f + E[clipped gain]."""
    return lambda p: problem.source(p) + stage.clipped.expect(problem.law, p)


def make_stage(
    gain: ArrayFunction, threshold: float, problem: Problem, cost: float, finest: float | None
) -> Stage:
    """Discretise a gain up to its threshold: on a grid for a β of `finest` if possible, else on a mesh."""
    if finest is not None and threshold <= WIDEST_GRID * finest:
        nodes, weights = bellman.grid(0.0, threshold, 1 / finest)
        return Stage(threshold, OnGrid(nodes, weights * gain(nodes), threshold, cost, -1))
    law = problem.law
    end = threshold if math.isfinite(threshold) else problem.ceiling(cost)[0] + 1000 * law.scale
    mesh, values = approximate(
        gain,
        HalfChannel.mesh_to(law, end),
        lambda mesh, values: mesh.error_ratio(values, 0.0, 1e-11 * cost, law.spread_at(0.0)),
        "the gain",
    )
    if abs(values).max() > cost * (1 + 1e-4):
        raise ValueError(
            "the gain crosses the cost more than once: the predictor must be positively autocorrelated"
        )
    return Stage(threshold, OnMesh(mesh, values, min(float(values[-1]), cost), -1))


def crossing(gain: ArrayFunction, cost: float, guess: float, ceiling: float, certain: bool) -> float:
    """Return the p where an increasing gain equals the cost; infinity if not below an uncertain ceiling."""
    guess = min(guess, ceiling)
    root, _, _ = find_root(
        lambda p: log_ratio(gain(np.array([p]))[0], cost), guess, 0.5, 1e-30 * guess, ceiling, 1e-13
    )
    return math.inf if root == ceiling and not certain else root


def recurse(stage: Stage, problem: Problem, cost: float, finest: float | None, thresholds: Floats) -> Stage:
    """Go back one step for each entry of `thresholds`, and fill those in."""
    ceiling = problem.ceiling(cost)
    for step in range(len(thresholds)):
        if finest and isinstance(stage.clipped, OnGrid) and stage.threshold <= WIDEST_GRID * finest:
            return _recurse_on_grid(stage.clipped, problem, cost, finest, thresholds[step:])
        gain = gain_before(stage, problem)
        thresholds[step] = threshold = crossing(gain, cost, stage.threshold, *ceiling)
        stage = make_stage(gain, threshold, problem, cost, finest)
    return stage


def _recurse_on_grid(
    clipped: OnGrid, problem: Problem, cost: float, finest: float, thresholds: Floats
) -> Stage:
    assert problem.gaussian is not None
    beta, decay = problem.gaussian.beta, 1 - problem.gaussian.epsilon
    nodes, masses = bellman.recurse(
        clipped.nodes / beta,
        clipped.masses / beta / beta,
        clipped.end / beta,
        decay,
        cost / beta,
        beta / finest,
        thresholds,
    )
    thresholds *= beta
    end = float(thresholds[-1])
    return Stage(end, OnGrid(nodes * beta, masses * beta * beta, end, cost, -1))


class Progress(NamedTuple):
    stage: Stage
    thresholds: Floats
    """The thresholds found since the last report, latest in time first."""
    change: float
    """The larger relative change, of the threshold or of the gain, since the last report."""
    settled: bool


def run(stage: Stage, problem: Problem, cost: float, finest: float | None, steps: int) -> Iterator[Progress]:
    """Take up to `steps` backward steps under one problem, reporting progress, until they converge.

    Each report covers an eighth of all the steps so far. Convergence is geometric, so by the time such a
    stretch changes less than the tolerance, what remains to change is smaller still.
    """
    done = 0
    while done < steps:
        thresholds = np.empty(
            min(max(done // 7, 32 if isinstance(stage.clipped, OnGrid) else 4), steps - done)
        )
        before, stage = stage, recurse(stage, problem, cost, finest, thresholds)
        done += len(thresholds)
        end = (
            min(stage.threshold, 1e3 * problem.law.scale) if math.isinf(stage.threshold) else stage.threshold
        )
        probes = end * np.array([0.25, 0.5, 0.75, 1.0])
        change = float(
            abs(stage.clipped.expect(problem.law, probes) - before.clipped.expect(problem.law, probes)).max()
        )
        change = max(
            change / cost, abs(before.threshold / end - 1) if before.threshold != stage.threshold else 0.0
        )
        # Rounding in g moves the root by q / β times as much; a mesh adds its own tolerance.
        noise = 1e-13 + 4e-16 * end / finest if finest and isinstance(stage.clipped, OnGrid) else 1e-11
        yield Progress(stage, thresholds, change, change < noise)
        if change < noise:
            return


def finest_step(problems: list[Problem]) -> float | None:
    """Return the smallest β if every problem suits one Gaussian grid, and None otherwise."""
    betas = [problem.gaussian.beta for problem in problems if problem.gaussian is not None]
    return min(betas) if len(betas) == len(problems) and max(betas) <= 30 * min(betas) else None
