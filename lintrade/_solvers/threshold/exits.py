"""The paper's path integral: what happens between leaving the threshold and the next trade signal."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import ArrayFunction
from lintrade._base.display import describe
from lintrade._base.public import Record, public
from lintrade._kernels import gaussian
from lintrade._models.predictors import Model
from lintrade._solvers.operator.channel import HalfChannel
from lintrade._solvers.problem import Problem
from lintrade._solvers.threshold.evaluate import nonzero_threshold


@public
@dataclass(frozen=True, repr=False)
class ExitStatistics(Record):
    """Averages over the paths from ``p = threshold`` until they next leave ``(-threshold, threshold)``.

    Attributes
    ----------
    gain : float
        The paper's L: the expected returns summed along the way, the first step included.
    reversal_probability : float
        The paper's P: the probability of leaving through ``-threshold``.
    implied_cost : float
        ``L / (2 P)``: the cost for which this threshold is the optimal one.
    gain_stderr, reversal_probability_stderr, implied_cost_stderr : float or None
        Standard errors of a Monte Carlo estimate.
    """

    gain: float
    reversal_probability: float
    implied_cost: float
    gain_stderr: float | None = None
    reversal_probability_stderr: float | None = None
    implied_cost_stderr: float | None = None

    def __repr__(self) -> str:
        return describe(self, *(name for name, value in vars(self).items() if value is not None))


def exit_statistics(
    model: Model,
    threshold: float,
    *,
    expected_return: ArrayFunction | None = None,
    method: str = "operator",
    paths: int = 100_000,
    rng: Any = None,
    max_steps: int = 1_000_000,
) -> ExitStatistics:
    """Compute L and P of the paper's path integral. At the optimal threshold, ``L = 2 cost P``.

    Parameters
    ----------
    model : OU or MarkovPredictor
    threshold : float
    expected_return : callable, optional
        As for `solve`.
    method : {"operator", "monte_carlo"}
        Solve for the averages, or estimate them from simulated exits.
    paths, rng, max_steps
        For Monte Carlo: how many exits, the seed, and the length at which a path still inside is an error.

    Examples
    --------
    >>> model = lt.OU(0.1, 0.1)
    >>> lt.exit_statistics(model, lt.solve(model, cost=1.0).threshold)
    ExitStatistics(gain=0.368794, reversal_probability=0.184397, implied_cost=1)
    """
    problem, threshold = Problem(model, expected_return), checks.non_negative("threshold", threshold)
    if checks.choice("method", method, ("operator", "monte_carlo")) == "monte_carlo":
        paths, max_steps = checks.count("paths", paths, 2), checks.count("max_steps", max_steps, 1)
        return _simulated(problem, threshold, paths, np.random.default_rng(rng), max_steps)
    if threshold == 0:
        return ExitStatistics(0.0, 0.5, 0.0)
    threshold = nonzero_threshold(problem, threshold)
    if (ou := problem.gaussian) is not None:
        gain, reversal, _, _ = gaussian.edge_statistics(ou.epsilon, threshold / ou.beta)
        gain *= ou.beta
    else:
        channel = HalfChannel.resolved(problem.law, problem.source, threshold)
        gain, reversal = float(channel.gain[-1]), float(channel.reversal[-1])
    return ExitStatistics(gain, reversal, gain / (2 * reversal) if reversal > 0 else math.inf)


def _simulated(
    problem: Problem, threshold: float, paths: int, rng: np.random.Generator, max_steps: int
) -> ExitStatistics:
    law = problem.law
    gains, reversals = np.empty(paths), np.empty(paths)
    inside, p, total = np.arange(paths), np.full(paths, threshold), np.zeros(paths)
    for _ in range(max_steps):
        total += problem.source(p)
        p = law.advance(p, law.draw(rng, p.shape))
        if (out := abs(p) >= threshold).any():
            gains[inside[out]], reversals[inside[out]] = total[out], p[out] < 0
            inside, p, total = inside[~out], p[~out], total[~out]
            if not len(inside):
                break
    else:
        raise RuntimeError(
            f"{len(inside)} of {paths} paths were still inside after max_steps={max_steps} steps"
        )
    gain, reversal, root = float(gains.mean()), float(reversals.mean()), math.sqrt(paths)
    if reversal == 0:
        raise RuntimeError(f"none of the {paths} paths reversed, so P cannot be estimated: use more paths")
    implied = gain / (2 * reversal)
    errors = (gains, reversals, (gains - 2 * implied * reversals) / (2 * reversal))
    return ExitStatistics(gain, reversal, implied, *(float(values.std(ddof=1)) / root for values in errors))
