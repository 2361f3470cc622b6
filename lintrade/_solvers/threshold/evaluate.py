"""The long-run P&L of a threshold, without simulation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, overload

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base import checks
from lintrade._base.checks import ArrayFunction, Floats
from lintrade._base.display import describe
from lintrade._base.labels import labels_of
from lintrade._base.public import Record, public
from lintrade._base.types import AnySeries, Series, Values
from lintrade._kernels import gaussian
from lintrade._models.predictors import Model
from lintrade._solvers.operator.channel import HalfChannel
from lintrade._solvers.operator.stationary import mean_beyond
from lintrade._solvers.problem import Problem


@public
@dataclass(frozen=True, repr=False, eq=False)
class Evaluation(Record, Generic[Values]):
    """Long-run rates per step at a cap of 1, in the shape of the thresholds given.

    Attributes
    ----------
    threshold
    pnl_rate
        Expected P&L after costs.
    gross_rate
        Expected P&L before costs.
    flip_rate
        Expected reversals; each trades two units.
    """

    threshold: Values
    pnl_rate: Values
    gross_rate: Values
    flip_rate: Values

    def __repr__(self) -> str:
        return describe(self, "threshold", "pnl_rate", "flip_rate")


@overload
def evaluate(
    model: Model, threshold: float, cost: float, *, expected_return: ArrayFunction | None = None
) -> Evaluation[float]: ...
@overload
def evaluate(
    model: Model,
    threshold: Floats | Sequence[float],
    cost: float,
    *,
    expected_return: ArrayFunction | None = None,
) -> Evaluation[Floats]: ...
@overload
def evaluate(
    model: Model, threshold: AnySeries, cost: float, *, expected_return: ArrayFunction | None = None
) -> Evaluation[Series]: ...
@overload
def evaluate(
    model: Model, threshold: ArrayLike, cost: float, *, expected_return: ArrayFunction | None = None
) -> Evaluation: ...
def evaluate(
    model: Model, threshold: ArrayLike, cost: float, *, expected_return: ArrayFunction | None = None
) -> Evaluation:
    """The long-run P&L and flip rate of any threshold, from the transition operator.

    Parameters
    ----------
    model : OU or MarkovPredictor
    threshold : float or array
        In the units of the predictor.
    cost : float
        One-way, per unit traded.
    expected_return : callable, optional
        As for `solve`.

    Examples
    --------
    >>> lt.evaluate(lt.OU(0.1, 0.1), [0.1, 0.2167, 0.4], cost=1.0).pnl_rate.round(4)
    array([0.0623, 0.0904, 0.0612])
    """
    problem, cost = Problem(model, expected_return), checks.non_negative("cost", cost)
    thresholds = np.array(checks.sizes("threshold", threshold))
    gross, flips = np.empty(thresholds.shape), np.empty(thresholds.shape)
    for index, value in np.ndenumerate(thresholds):
        gross[index], flips[index] = long_run_rates(problem, float(value))
    wrap = labels_of(threshold).over_time if thresholds.ndim else float
    return Evaluation(
        threshold=wrap(thresholds),
        pnl_rate=wrap(gross - 2 * cost * flips),
        gross_rate=wrap(gross),
        flip_rate=wrap(flips),
    )


def nonzero_threshold(problem: Problem, threshold: float) -> float:
    """Return the threshold, with 0 replaced by one so small that it gives the limit."""
    return max(threshold, 1e-30 * (problem.gaussian.beta if problem.gaussian else problem.law.spread_at(0.0)))


def long_run_rates(problem: Problem, threshold: float) -> tuple[float, float]:
    """Return a threshold's gross P&L and flips per step."""
    threshold = nonzero_threshold(problem, threshold)
    if (model := problem.gaussian) is not None:
        if threshold > 40 * model.std:  # both rates underflow
            return 0.0, 0.0
        _, _, flips, gross = gaussian.edge_statistics(model.epsilon, threshold / model.beta)
        return gross * model.beta, flips
    # Each step beyond the threshold starts an excursion, which earns L and ends in a flip with probability P.
    channel = HalfChannel.resolved(problem.law, problem.source, threshold)
    gross, flips = np.maximum(mean_beyond(problem.law, threshold, channel.exits_at), 0.0)
    return float(gross), float(flips)
