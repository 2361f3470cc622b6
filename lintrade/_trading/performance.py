"""Sharpe ratio and drawdown of one column of per-step P&L."""

from __future__ import annotations

import math

import numpy as np

from lintrade._base.checks import Floats


def sharpe_ratio(pnl: Floats, periods_per_year: float) -> float:
    """Return mean / std × √periods_per_year; NaN for under two steps, or a P&L that never varies."""
    if len(pnl) < 2 or pnl.min() == pnl.max():
        return math.nan
    return float(pnl.mean() / pnl.std(ddof=1)) * math.sqrt(periods_per_year)


def max_drawdown(pnl: Floats) -> float:
    """Return the largest fall of the summed P&L from an earlier peak, the start at zero included."""
    equity = np.concatenate([[0.0], np.cumsum(pnl)])
    return float((np.maximum.accumulate(equity) - equity).max())
