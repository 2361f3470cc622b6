"""What the backtest and portfolio kernels return."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Totals(NamedTuple):
    """The totals of one column under one rule. `penalty` is 0 for a threshold."""

    gross: float
    costs: float
    turnover: float
    flips: int
    missing_signals: int
    missing_returns: int
    penalty: float = 0.0
    impact: float = 0.0
    """The part of `costs` that is market impact."""


class Stop(NamedTuple):
    """Where the portfolio's step stopped."""

    rows: int
    """How many it traded."""
    valid: bool
    """Whether the input of the next row, if there is one, was valid."""


class SweepTotals(NamedTuple):
    """The totals of a stretch of one column, from a flat start. Arrays have a value for each threshold."""

    gross: NDArray[np.float64]
    flips: NDArray[np.float64]
    flip_costs: NDArray[np.float64]
    """The sum of the per-step costs at the flips."""
    first_sign: NDArray[np.float64]
    """The side of the first trade, or 0 if there was none."""
    returns_before_entry: NDArray[np.float64]
    entry_cost: NDArray[np.float64]
    """The per-step cost at the first trade."""
    last_sign: NDArray[np.float64]
    breakpoints: NDArray[np.float64]
    """In a detailed sweep, positive where a slightly higher threshold would trade differently."""
    missing_signals: int
    missing_returns: int
