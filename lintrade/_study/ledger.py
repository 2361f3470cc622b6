"""The record of one portfolio over a whole study."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._study.fill import Compounding, Execution, trade
from lintrade._study.market.tables import nan_as
from lintrade._study.order import OrderRule
from lintrade._trading.ledger import Fills, Ledger, Sums


class Totals:
    """A portfolio's positions, and its ledger summed for each row and for each asset."""

    def __init__(self, rows: int, assets: int) -> None:
        self.positions = np.zeros((rows, assets), order="F")
        self.by_row, self.by_asset = (
            Ledger._make(np.zeros(length) for _ in Ledger._fields) for length in (rows, assets)
        )
        self.slippage = np.zeros(rows)
        """What each row's later fills missed of its positions' returns."""

    def add(self, rows: slice, positions: Floats, sums: Sums, slippage: Floats | float) -> None:
        self.positions[rows], self.slippage[rows] = positions, slippage
        for own_rows, own_assets, by_row, by_asset in zip(*sums, self.by_row, self.by_asset, strict=True):
            if own_assets is not None and by_row is not None and by_asset is not None:
                by_row[rows] = own_rows
                by_asset += own_assets

    def known_gross(self, returns: Floats) -> Floats:
        """Return the gross P&L up to each next row. A move across missing prices counts when it is known."""
        return np.asarray(
            np.einsum("ta,ta->t", self.positions[:-1], nan_as(returns[1:])) - self.slippage[:-1]
        )


class Block(NamedTuple):
    """Some rows, as every portfolio meets them."""

    rows: slice
    execution: Execution
    forward_returns: Floats
    next_returns: Floats
    """The returns that end on each next row, which is as much of `forward_returns` as is known by then."""
    sized_for: float
    """The capital of the rule in force."""


class Traded(NamedTuple):
    fills: Fills
    size: float | Floats
    """A column of the equity that each row traded on, over the rule's capital; 1 without compounding."""
    to_constant: float | Floats
    """What brings each row's money to the study's own capital."""


class Account(Totals):
    """Totals at a constant capital, to judge a study by. With compounding, `in_money` has the real ones."""

    def __init__(self, shape: tuple[int, ...], capital: float, compound: bool) -> None:
        rows, assets = shape
        super().__init__(rows, assets)
        self.in_money, self.capital = Totals(rows, assets) if compound else self, capital
        self.equity = np.full(rows + 1, capital)
        """What each row trades on. It changes only with compounding, and is 0 once all is lost."""
        self.last_orders = np.zeros(assets)

    def trade(self, orders: OrderRule, block: Block) -> Traded:
        """Trade and book the next rows."""
        rows, execution, compounding = block.rows, block.execution, None
        if self.in_money is not self:
            compounding = Compounding(float(self.equity[rows.start]), block.sized_for, block.next_returns)
        fills = trade(orders, np.asarray(self.in_money.positions[rows.start - 1]), execution, compounding)
        self.last_orders = fills.quantities[-1].copy()
        slippage = (
            0.0
            if execution.later is None
            else np.einsum("ta,ta->t", fills.quantities, execution.later.slippage)
        )
        self.in_money.add(
            rows, fills.positions, execution.settle_sums(fills, block.forward_returns), slippage
        )
        if compounding is None:
            return Traded(fills, 1.0, 1.0)
        self.equity[rows.start : rows.stop + 1] = *compounding.by_row, compounding.equity
        equity = self.equity[rows, np.newaxis]
        scale = np.divide(self.capital, equity, out=np.zeros(equity.shape), where=equity > 0)
        ledger = execution.settle(fills, block.forward_returns)
        scaled = Sums.of(Ledger._make(None if table is None else table * scale for table in ledger))
        self.add(rows, fills.positions * scale, scaled, slippage * scale[:, 0])
        return Traded(fills, equity / block.sized_for, scale)


class Trades(NamedTuple):
    """The fills of some rows, asset by asset."""

    row: NDArray[np.intp]
    asset: NDArray[np.intp]
    quantity: Floats
    price: Floats
    cost: Floats
    fees: Floats

    @classmethod
    def of(cls, block: Block, fills: Fills, ledger: Ledger, lot: Floats) -> Trades:
        execution, orders = block.execution, block.execution.filled(fills).quantities
        assets, rows = np.divmod(np.flatnonzero(orders.T != 0), len(orders))
        places = rows, assets
        fees = np.zeros(len(rows)) if ledger.fees is None else ledger.fees[places]
        return cls(
            row=block.rows.start + rows + (0 if execution.later is None else execution.later.later[places]),
            asset=assets,
            quantity=in_shares(orders[places], execution.valuation.unit[places], lot[assets]),
            price=execution.valuation.price[places],
            cost=ledger.trading_costs[places] - fees,
            fees=fees,
        )


def in_shares(positions: Floats, unit: Floats, lot: Floats) -> Floats:
    """Return positions as shares or contracts, without the rounding errors that a whole number may have."""
    shares = positions / unit
    if not lot.any():
        return np.asarray(shares)
    least = np.where(lot > 0, np.minimum(lot, 1.0), 1.0)
    counts = shares / least
    whole = np.rint(counts)
    return np.where(
        (lot > 0) & (abs(counts - whole) < 1e-6 + 1e-12 * abs(whole)),
        whole / (1 / least) + 0.0,
        shares,
    )
