"""The step ``(row, holdings) → order → fill → holdings``, which the kernel takes for each row in turn.

The study, the replays that size it, its baselines and `Book` all trade through `trading`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._base.parallel import check_stop, worker
from lintrade._kernels.ledger import Equity
from lintrade._kernels.portfolio import Trade
from lintrade._kernels.rowwise import Formula, Step
from lintrade._models.costs import Costs
from lintrade._study.market.arrays import rows_of
from lintrade._study.market.instruments import Valuation
from lintrade._study.market.market import Market
from lintrade._study.order import OrderRule
from lintrade._trading.ledger import Fills, Settlement, books_of, settle_sums
from lintrade._trading.limits import NetLimits
from lintrade._trading.optimiser import Dealing, optimiser_for


class LaterFills(NamedTuple):
    """What happens to orders that fill on the row after their own. No rule may look at this."""

    later: NDArray[np.bool_]
    """Whether the order fills on the next row. Only a delisted asset's does not: it closes at once."""
    pending: NDArray[np.bool_]
    """Whether that row is still to come. Such an order is taken to fill, and has not been charged."""
    buys_fill: NDArray[np.bool_]
    sells_fill: NDArray[np.bool_]
    slippage: Floats


class Execution(NamedTuple):
    """How the orders of some rows fill, and what they are charged."""

    valuation: Valuation
    """What a unit of position is worth at the fill prices."""
    costs: Costs
    later: LaterFills | None = None

    @classmethod
    def of(
        cls, market: Market, following: Market, volatility: Floats, listed: NDArray[np.bool_]
    ) -> Execution:
        """Return how the orders placed on the rows of `market` fill.

        `following` has the row after each of those, so it is one row shorter if the last is still to come.
        """
        valuation, arrivals = market.valuation, following.arrivals
        costs = valuation.charged(market.costs).at_volatility(volatility)
        if arrivals is None:
            return cls(valuation, costs)

        def padded(table: NDArray[np.generic], last: float) -> Floats:
            whole = np.full(listed.shape, last)
            whole[: len(table)] = table
            return whole

        def where_later(then: Floats | None, now: Floats | None) -> Floats | None:
            return None if then is None else np.where(listed, padded(then, 1.0), 1.0 if now is None else now)

        is_open, allowed = arrivals.open & ~following.costs.halted, following.constraints
        buys, sells = (
            (padded(is_open if side is None else is_open & side, 1.0) > 0) | ~listed
            for side in (allowed.can_buy, allowed.can_sell)
        )
        pending = listed & (np.arange(len(listed)) >= len(is_open))[:, np.newaxis]
        valuation = Valuation._make(map(where_later, arrivals.valuation, valuation))
        filled = valuation.charged(market.costs)
        rolls = None if costs.rolls is None else costs.rolls & ~pending
        return cls(
            valuation,
            costs._replace(linear=filled.linear, fees=filled.fees, rolls=rolls),
            LaterFills(listed, pending, buys, sells, padded(arrivals.slippage, 0.0) * listed),
        )

    def filled(self, fills: Fills) -> Fills:
        """Leave out the orders that are still pending."""
        if self.later is None or not self.later.pending.any():
            return fills
        return fills._replace(quantities=np.where(self.later.pending, 0.0, fills.quantities))

    def settle_sums(self, fills: Fills, returns: Floats, itemised: bool = False) -> Settlement:
        slippage = self.later and self.later.slippage
        return settle_sums(self.filled(fills), returns, self.costs, slippage, itemised)


class Compounding(NamedTuple):
    """The equity that an account trades on, through some rows."""

    equity: Floats
    """The equity at each row's prices before its trades, and then after the last row; 0 once all is lost.

    The first value is given, and trading the rows writes the others.
    """
    sized_for: float
    """The capital that the rule was sized for."""
    returns: Floats
    """For each row, the returns that end on the next one, if that has come."""

    def sizes(self, fills: Fills, execution: Execution, first: int = 0) -> Equity:
        """Return each row's equity over the rule's capital. A row is booked once its fills are written."""
        rows = slice(min(len(self.returns), len(fills.positions)))
        slippage = execution.later and execution.later.slippage[rows]
        books = books_of(rows_of(fills, rows), self.returns[rows], rows_of(execution.costs, rows), slippage)
        return Equity(books, self.equity, self.sized_for, first)


def trade(
    orders: OrderRule,
    holdings: Floats,
    execution: Execution | None = None,
    compounding: Compounding | None = None,
    out: Floats | None = None,
) -> Fills:
    """Place and fill each row's order, starting from the holdings of the row before the first.

    An order fills in full or lapses; without an `execution`, all fill. Limits that cannot be met are met as
    nearly as can be. If nothing else is asked for, a row that cannot be neutral trades only to its caps.
    The positions are written to `out`, if that is given.
    """
    fills = Fills(np.empty(orders.shape), np.empty(orders.shape) if out is None else out)
    sizes = None if compounding is None or execution is None else compounding.sizes(fills, execution)
    run(trading(orders, holdings, fills, execution and execution.later, sizes))
    if sizes is not None:
        sizes.close()
    return fills


def trading(
    orders: OrderRule,
    holdings: Floats | Formula,
    fills: Fills,
    later: LaterFills | None = None,
    sizes: Formula | None = None,
) -> Step:
    """Return the step that writes the `fills` of `trade`. `sizes` are those of a compounding account."""
    dealing, exposures = orders.dealing, orders.exposures
    if dealing is None and (later is not None or sizes is not None):
        dealing = Dealing().within(exposures, NetLimits.none(orders.shape[1]), np.ones(orders.shape, bool))
    if dealing is not None and later is not None:
        dealing = dealing._replace(
            buys_fill=later.buys_fill.astype(float), sells_fill=later.sells_fill.astype(float)
        )
    if dealing is not None and sizes is not None:
        dealing = dealing._replace(size=sizes)
    first_exposures = exposures[0] if exposures is not None and exposures.ndim == 3 else exposures
    return Trade(
        optimiser_for(orders.correlations, first_exposures, orders.aversion, orders.nets),
        orders.terms,
        holdings,
        fills.positions,
        fills.quantities,
        dealing=dealing,
        hold_if_infeasible=exposures is not None,
        stop=worker.stop,
    )


def run(step: Step) -> None:
    """Run a step that trades."""
    if not step.run():
        raise RuntimeError("the optimiser did not converge; are some prices or signals absurdly large?")
    check_stop()
