"""What the backtest and portfolio kernels return."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Totals(NamedTuple):
    """Of one column under one rule. `penalty` is 0 for a threshold."""

    gross: float
    costs: float
    turnover: float
    flips: int
    missing_signals: int
    missing_returns: int
    penalty: float = 0.0
    impact: float = 0.0
    """It is part of the costs."""


class Stop(NamedTuple):
    """Where the portfolio's step stopped."""

    rows: int
    """How many it traded."""
    valid: bool
    """Whether the input of the next row, if there is one, was valid."""


class SweepTotals(NamedTuple):
    """Of one stretch of a column, from a flat start. The arrays have a value for each threshold."""

    gross: NDArray[np.float64]
    flips: NDArray[np.float64]
    flip_costs: NDArray[np.float64]
    """The sum of the per-step costs at the flips."""
    first_sign: NDArray[np.float64]
    """0 if there was no trade."""
    returns_before_entry: NDArray[np.float64]
    entry_cost: NDArray[np.float64]
    """The per-step cost at the first trade."""
    last_sign: NDArray[np.float64]
    tops_a_trade: NDArray[np.float64]
    """For a detailed sweep, whether sizes just above the threshold trade differently."""
    missing_signals: int
    missing_returns: int
