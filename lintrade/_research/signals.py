"""Returns and a moving-average signal from prices."""

from __future__ import annotations

from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.labels import Labels, align
from lintrade._base.types import AnySeries, Column, Frame, Series
from lintrade._kernels import simulator
from lintrade._models.predictors import decay_rate


@overload
def forward_returns(prices: Floats | Column, kind: str = "simple") -> Floats: ...
@overload
def forward_returns(prices: AnySeries, kind: str = "simple") -> Series: ...
@overload
def forward_returns(prices: Frame, kind: str = "simple") -> Frame: ...
@overload
def forward_returns(prices: ArrayLike, kind: str = "simple") -> Any: ...
def forward_returns(prices: ArrayLike, kind: str = "simple") -> Any:
    """The return from each row to the next, on the row where it starts; the last is NaN.

    Parameters
    ----------
    prices : array of shape (steps,) or (steps, columns)
        Oldest first. A return with a missing price at either end is missing.
    kind : {"simple", "log", "difference"}
        The first two go with a relative cost and need positive prices; differences go with a cost in
        price units.

    Examples
    --------
    >>> lt.forward_returns([100, 110, 99])
    array([ 0.1, -0.1,  nan])
    """
    returns, labels = _returns(prices, kind)
    return labels.over_time(returns)


@overload
def ema_signal(prices: Floats | Column, half_life: float, kind: str = "simple") -> Floats: ...
@overload
def ema_signal(prices: AnySeries, half_life: float, kind: str = "simple") -> Series: ...
@overload
def ema_signal(prices: Frame, half_life: float, kind: str = "simple") -> Frame: ...
@overload
def ema_signal(prices: ArrayLike, half_life: float, kind: str = "simple") -> Any: ...
def ema_signal(prices: ArrayLike, half_life: float, kind: str = "simple") -> Any:
    """The exponential moving average of the returns up to each row, and of no later one.

    It starts from zero. It is NaN on a row whose latest return is missing, such as the first, and goes on
    afterwards from where it was.

    Parameters
    ----------
    prices, kind
        As for `forward_returns`.
    half_life : float
        In rows.

    Examples
    --------
    >>> lt.ema_signal([100, 104, 104, 96], half_life=1, kind="difference")
    array([ nan,  2. ,  1. , -3.5])
    """
    weight = decay_rate(checks.positive("half_life", half_life))
    returns, labels = _returns(prices, kind)
    signal = np.full(returns.shape, np.nan)
    for past, out in zip(np.atleast_2d(returns[:-1].T), np.atleast_2d(signal[1:].T), strict=True):
        known = ~np.isnan(past)
        average = np.empty((1, int(known.sum())))
        simulator.driven_paths(past[known][np.newaxis], 1 - weight, weight, np.zeros(1), average)
        out[known] = average[0]
    return labels.over_time(signal)


def _returns(prices: ArrayLike, kind: str) -> tuple[Floats, Labels]:
    kind = checks.choice("kind", kind, ("simple", "log", "difference"))
    (values,), labels = align(prices=prices)
    if not 1 <= values.ndim <= 2:
        raise ValueError(f"prices must have one or two dimensions, time first, not shape {values.shape}")
    checks.refuse("prices", values, np.isinf, "not be infinite", labels.index)
    if kind != "difference":
        must = f"be positive for {kind} returns (kind='difference' takes any price)"
        checks.refuse("prices", values, lambda x: x <= 0, must, labels.index)
    returns = np.full(values.shape, np.nan)
    with np.errstate(over="ignore"):
        change = np.diff(values, axis=0)
        returns[:-1] = change if kind == "difference" else change / values[:-1]
    checks.refuse("the return", returns, np.isinf, "not overflow", labels.index)
    if kind == "log":
        returns[:-1] = np.where(
            returns[:-1] > -0.5, np.log1p(np.maximum(returns[:-1], -0.5)), np.diff(np.log(values), axis=0)
        )
    return returns, labels
