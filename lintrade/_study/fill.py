"""The step ``(row, holdings) → order → fill → holdings``, which the kernel takes for each row in turn.

The study, the replays that size it, its baselines and `Book` all trade through `trade`.
"""

from __future__ import annotations

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.parallel import worker
from lintrade._kernels import portfolio
from lintrade._study.order import OrderRule
from lintrade._trading.ledger import Fills
from lintrade._trading.optimiser import optimiser_for


def trade(orders: OrderRule, holdings: Floats) -> Fills:
    """Place and fill each row's order, starting from the holdings of the row before the first.

    Every order fills in full at its row's price. On a row where no trade can make the book neutral, only the
    caps force any.
    """
    shape = orders.terms.forecast.shape
    fills = Fills(quantities=np.empty(shape), positions=np.empty(shape))
    stop = portfolio.trade(
        optimiser_for(orders.correlations, orders.exposures, orders.aversion),
        orders.terms,
        holdings,
        fills.positions,
        fills.quantities,
        hold_if_infeasible=orders.exposures is not None,
        stop=worker.stop,
    )
    if stop.rows < len(fills.positions):
        raise RuntimeError("the optimiser did not converge; are some prices or signals absurdly large?")
    return fills
