"""The optimal threshold under a position cap."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base import checks
from lintrade._base.checks import ArrayFunction, Floats
from lintrade._base.display import describe
from lintrade._base.labels import elementwise
from lintrade._base.public import Record, public
from lintrade._base.types import AnySeries, Column, Series
from lintrade._models.predictors import Model
from lintrade._solvers import stages
from lintrade._solvers.operator.channel import HalfChannel
from lintrade._solvers.problem import Problem
from lintrade._solvers.threshold.evaluate import long_run_rates
from lintrade._solvers.threshold.root import (
    Root,
    first_guess,
    no_threshold,
    resolved_channel,
    stationary_threshold,
)


@public
@dataclass(frozen=True, repr=False)
class Solution(Record):
    """The optimal threshold; a rule for `backtest` and `Trader`.

    Attributes
    ----------
    threshold : float
        Go long at ``p >= threshold``, short at ``p <= -threshold``, and hold in between.
    error : float
        An estimate, on the safe side, of the absolute numerical error of the threshold.
    iterations : int
        Linear solves, or for ``method="bellman"`` sweeps of the operator.
    residual : float
        The relative change, mismatch or estimated error that the last iteration left.
    model, cost, expected_return, method
        As given to `solve`.
    """

    threshold: float
    error: float
    iterations: int
    residual: float
    model: Model
    cost: float
    expected_return: ArrayFunction | None = field(default=None)
    method: str = "direct"

    @property
    def pnl_rate(self) -> float:
        """Expected P&L per step after costs, at a cap of 1."""
        gross, flips = self._rates
        return max(gross - 2 * self.cost * flips, 0.0)  # negative only by rounding

    @property
    def flip_rate(self) -> float:
        """Expected reversals per step."""
        return self._rates[1]

    @overload
    def gain(self, p: float) -> float: ...
    @overload
    def gain(self, p: Floats | Column) -> Floats: ...
    @overload
    def gain(self, p: AnySeries) -> Series: ...
    @overload
    def gain(self, p: ArrayLike) -> Any: ...
    def gain(self, p: ArrayLike) -> Any:
        """``g(p)``: what holding one more unit is worth, given optimal trading afterwards.

        It equals the cost at the threshold.
        """
        if self.cost == 0:
            return elementwise("p", p, self._problem.source)
        return elementwise("p", p, lambda x: np.sign(x) * self._channel.marginal_gain_at(abs(x), self.cost))

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self.model, self.expected_return)

    @cached_property
    def _rates(self) -> tuple[float, float]:
        return long_run_rates(self._problem, self.threshold)

    @cached_property
    def _channel(self) -> HalfChannel:
        return resolved_channel(self._problem, self.cost, self.threshold)

    def __repr__(self) -> str:
        return describe(self, "threshold", "model", "cost")


def solve(
    model: Model,
    cost: float,
    *,
    expected_return: ArrayFunction | None = None,
    method: str = "direct",
    max_iterations: int = 1_000_000,
) -> Solution:
    """The threshold that maximises long-run P&L under a position cap, whatever the cap.

    It solves ``g(p) = f(p) + E[clip(g(p'), -cost, cost) | p]`` with ``g(threshold) = cost``.

    Parameters
    ----------
    model : OU or MarkovPredictor
    cost : float
        One-way, per unit traded, in the units of returns.
    expected_return : callable, optional
        ``f(p)``, the expected next return if it is not `p` itself: odd, increasing, called on arrays.
    method : {"direct", "bellman"}
        Solve the linear system in the channel, or apply the equation until nothing changes. The second
        is a cross-check, and needs on the order of ``(threshold / β)²`` sweeps.
    max_iterations : int
        The most sweeps for ``method="bellman"``.

    Raises
    ------
    ValueError
        If an assumption of the paper fails, or no finite threshold pays.
    RuntimeError
        If the solver does not converge.

    Examples
    --------
    >>> solution = lt.solve(lt.OU(epsilon=0.1, beta=0.1), cost=1.0)
    >>> round(solution.threshold, 8), round(solution.pnl_rate, 8)
    (0.21669459, 0.09041379)
    """
    problem, cost = Problem(model, expected_return), checks.non_negative("cost", cost)
    max_iterations = checks.count("max_iterations", max_iterations, 1)
    if checks.choice("method", method, ("direct", "bellman")) == "direct" or cost == 0:
        root = stationary_threshold(problem, cost)
    else:
        root = _bellman_threshold(problem, cost, max_iterations)
    return Solution(**root._asdict(), model=model, cost=cost, expected_return=expected_return, method=method)


def _bellman_threshold(problem: Problem, cost: float, most: int) -> Root:
    # Any odd gain will do as a start; a straight line through the first guess is near the answer.
    ceiling, _ = problem.ceiling(cost)
    guess = min(first_guess(problem, cost)[0], ceiling)
    finest = stages.finest_step([problem])
    stage = stages.make_stage(lambda p: cost / guess * p, guess, problem, cost, finest)
    sweeps, change = 0, math.inf
    for progress in stages.run(stage, problem, cost, finest, most):
        sweeps, change, threshold = (
            sweeps + len(progress.thresholds),
            progress.change,
            progress.stage.threshold,
        )
        if progress.settled and math.isinf(threshold):
            raise no_threshold(cost, ceiling)
        if progress.settled:
            # Each sweep adds its own discretisation error, and it takes about this many to forget one.
            floor = (1e-14 if isinstance(progress.stage.clipped, stages.OnGrid) else 1e-10) * (100 + sweeps)
            return Root(threshold, (10 * change + floor) * threshold, sweeps, change)
    raise RuntimeError(
        f"Bellman iteration did not converge in max_iterations={most} sweeps (last relative change "
        f"{change:.1e}); raise it, or use method='direct'"
    )
