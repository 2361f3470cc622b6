"""One row of `rebalance` from plain arrays, for a loop that calls it again and again with one covariance.

Setting the kernel up takes longer than solving, so the last one that was used is kept, bound to its own rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lintrade._base.checks import Floats
from lintrade._kernels.portfolio import Trade
from lintrade._kernels.rowwise import Inlet
from lintrade._models.covariance import RiskModel
from lintrade._trading.optimiser import Terms, optimiser_for

_MOST_KEPT = 100_000  # loadings


class _Kernel:
    def __init__(self, model: RiskModel, aversion: float, neutral: bool) -> None:
        self.model, self.settings = model, (aversion, neutral)
        forecast, held, cost, low, high, out = np.empty((6, 1, count := len(model.specific)))
        optimiser = optimiser_for(model, np.ones((1, count)) if neutral else None, aversion)
        self.trade = Trade(optimiser, Terms(forecast, cost, cost, low=low, high=high), held, out)
        self.inlet, self.out = Inlet([forecast, held, cost, low, high], arrays=1), out[0]
        self.is_small = model.factors.size <= _MOST_KEPT


_idle: list[_Kernel] = []
"""At most one kernel. A call takes it out while it is in use, so no two threads share it."""


def rebalance_arrays(model: RiskModel, aversion: float, neutral: bool, *inputs: Any) -> Floats | None:
    """Solve for a forecast, positions, a cost and two bounds, each a number or an array over the assets.

    Return None if an input is anything else, or if there is no solution.
    """
    try:
        kernel = _idle.pop()
    except IndexError:
        kernel = None
    if kernel is None or kernel.model is not model or kernel.settings != (aversion, neutral):
        if not model.is_evenly_scaled:
            return None
        kernel = _Kernel(model, aversion, neutral)
    found = kernel.out.copy() if kernel.inlet.load(*inputs) and kernel.trade.run() else None
    if kernel.is_small:
        _idle[:] = (kernel,)
    return found
