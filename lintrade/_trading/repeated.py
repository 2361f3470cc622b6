"""One row of `rebalance` from plain arrays, for a loop that calls it again and again with one covariance.

Setting the kernel up takes longer than solving, so the last one that was used is kept, bound to its own rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lintrade._base.checks import Floats
from lintrade._kernels.portfolio import Trade
from lintrade._models.covariance import RiskModel
from lintrade._trading.optimiser import Terms, optimiser_for

_FLOAT = np.dtype(float)
_MOST_KEPT = 100_000  # loadings


class _Kernel:
    def __init__(self, model: RiskModel, aversion: float, neutral: bool) -> None:
        self.model, self.settings = model, (aversion, neutral)
        table = np.empty((6, 1, count := len(model.specific)))
        forecast, held, cost, low, high, out = table
        optimiser = optimiser_for(model, np.ones((1, count)) if neutral else None, aversion)
        self.trade = Trade(optimiser, Terms(forecast, cost, cost, low=low, high=high), held, out)
        *self.inputs, self.out = table[:, 0]


_idle: list[_Kernel] = []
"""At most one kernel. A call takes it out while it is in use, so no two threads share it."""


def rebalance_arrays(model: RiskModel, aversion: float, neutral: bool, *inputs: Any) -> Floats | None:
    """Solve for a forecast, positions, a cost and two bounds, each a number or an array over the assets.

    Return None if an input is anything else, or if there is no solution.
    """
    shape = model.specific.shape
    for values in inputs:
        is_number = type(values) is float or (type(values) is int and abs(values) < 2**53)
        if not is_number and not (
            type(values) is np.ndarray and values.dtype is _FLOAT and values.shape == shape
        ):
            return None
    try:
        kernel = _idle.pop()
    except IndexError:
        kernel = None
    if kernel is None or kernel.model is not model or kernel.settings != (aversion, neutral):
        if not model.is_evenly_scaled:
            return None
        kernel = _Kernel(model, aversion, neutral)
    for row, values in zip(kernel.inputs, inputs, strict=False):
        row[...] = values
    found = kernel.out.copy() if kernel.trade.run() else None
    if model.factors.size <= _MOST_KEPT:
        _idle[:] = (kernel,)
    return found
