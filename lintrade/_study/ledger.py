"""The record of one portfolio over a whole study."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._models.costs import Costs
from lintrade._study.fill import Compounding, Execution, trade
from lintrade._study.market.arrays import nan_as, row_blocks
from lintrade._study.market.market import Market
from lintrade._study.market.returns import Returns
from lintrade._study.order import OrderRule
from lintrade._trading.ledger import Fills, Ledger, Settlement, settle


class Totals:
    """A portfolio's positions, and its ledger summed for each row and for each asset."""

    def __init__(self, rows: int, assets: int) -> None:
        self.positions = np.zeros((rows, assets))
        self.by_row, self.by_asset = (
            Ledger._make(np.zeros(length) for _ in Ledger._fields) for length in (rows, assets)
        )
        self.slippage = np.zeros(rows)
        """What each row's later fills missed of its positions' returns."""

    def add(self, rows: slice, settled: Settlement, slippage: Floats | float) -> None:
        self.slippage[rows] = slippage
        for own_rows, own_assets, by_row, by_asset in zip(
            settled.by_row, settled.by_asset, self.by_row, self.by_asset, strict=True
        ):
            if own_assets is not None and by_row is not None and by_asset is not None:
                by_row[rows] = own_rows
                by_asset += own_assets

    def known_gross(self, returns: Floats) -> Floats:
        """Return the gross P&L up to each next row. A move across missing prices counts when it is known."""
        gross = -self.slippage[:-1]
        for rows in row_blocks(slice(0, len(gross)), returns.shape[1]):
            gross[rows] += np.einsum("ta,ta->t", self.positions[rows], nan_as(returns[1:][rows]))
        return gross


class Block(NamedTuple):
    """A block of rows, with the fills and returns that the book and all its baselines share."""

    rows: slice
    execution: Execution
    forward_returns: Floats
    next_returns: Floats
    """The returns that end on each next row, which is as much of `forward_returns` as is known by then."""
    sized_for: float
    """The capital of the rule in force."""

    @classmethod
    def of(
        cls, market: Market, prices: Returns, rows: slice, listed: NDArray[np.bool_], sized_for: float
    ) -> Block:
        following = slice(rows.start + 1, rows.stop + 1)
        # What is charged goes by the row's own volatility, even if the rule saw a delayed one.
        execution = Execution.of(market.take(rows), market.take(following), prices.volatility[rows], listed)
        return cls(rows, execution, prices.forward(rows), prices.returns[following], sized_for)


class Traded(NamedTuple):
    """What a portfolio did on a block of rows, in its real money."""

    fills: Fills
    settled: Settlement
    size: float | Floats
    """A column of the equity that each row traded on, over the rule's capital; 1 without compounding."""
    to_constant: float | Floats
    """The factor that turns each row's real money into money at the study's constant capital."""


class Account(Totals):
    """A portfolio's totals at a constant capital, by which a study is judged.

    `in_money` has the totals in real money. They differ only with compounding.
    """

    def __init__(self, shape: tuple[int, ...], capital: float, compound: bool) -> None:
        rows, assets = shape
        super().__init__(rows, assets)
        self.in_money, self.capital = Totals(rows, assets) if compound else self, capital
        self.equity = np.full(rows + 1, capital)
        """The equity that each row trades on. It changes only with compounding, and is 0 once all is lost."""
        self.last_orders = np.zeros(assets)

    def trade(self, orders: OrderRule, block: Block, itemised: bool = False) -> Traded:
        """Trade and book the next rows. If `itemised`, the result has each row's and asset's amounts too."""
        rows, execution, compounding = block.rows, block.execution, None
        if self.in_money is not self:
            path = self.equity[rows.start : rows.stop + 1]
            compounding = Compounding(path, block.sized_for, block.next_returns)
        positions = self.in_money.positions
        fills = trade(orders, np.asarray(positions[rows.start - 1]), execution, compounding, positions[rows])
        self.last_orders = fills.quantities[-1].copy()
        slippage = (
            0.0
            if execution.later is None
            else np.einsum("ta,ta->t", fills.quantities, execution.later.slippage)
        )
        settled = execution.settle_sums(fills, block.forward_returns, itemised or compounding is not None)
        self.in_money.add(rows, settled, slippage)
        if compounding is None:
            return Traded(fills, settled, 1.0, 1.0)
        equity = self.equity[rows, np.newaxis]
        scale = np.divide(self.capital, equity, out=np.zeros(equity.shape), where=equity > 0)
        self.positions[rows] = fills.positions * scale
        self.add(rows, settled.scaled(scale.ravel()), slippage * scale.ravel())
        return Traded(fills, settled, equity / block.sized_for, scale)


class TradeLog:
    """A portfolio's fills, in pieces that are compact until they are joined."""

    def __init__(self) -> None:
        names = "row", "asset", "quantity", "price", "cost", "fees"
        self._pieces: dict[str, list[NDArray[Any]]] = {name: [] for name in names}

    def add(self, block: Block, fills: Fills, ledger: Ledger, lot: Floats) -> None:
        """Log the fills of some rows. A roll is two of them, the closing one first."""
        fills, costs = block.execution.filled(fills), block.execution.costs
        if costs.rolls is None or not costs.rolls.any():
            self._add(block, fills.quantities, ledger.trading_costs, ledger.fees, lot)
            return
        closed, opened = fills.legs(costs.rolls)
        closing = settle(Fills(closed, closed), np.zeros(closed.shape), Costs(costs.linear, fees=costs.fees))
        # The impact goes with the opening leg, if there is one.
        paid = np.where(opened == 0, ledger.trading_costs, closing.trading_costs)
        self._add(block, closed, paid, closing.fees, lot)
        fees = None if ledger.fees is None or closing.fees is None else ledger.fees - closing.fees
        self._add(block, opened, ledger.trading_costs - paid, fees, lot)

    def _add(self, block: Block, orders: Floats, paid: Floats, all_fees: Floats | None, lot: Floats) -> None:
        execution, cells = block.execution, np.flatnonzero(orders != 0)
        rows, assets = np.divmod(cells, len(lot))

        def picked(table: NDArray[Any]) -> NDArray[Any]:
            return np.asarray(table.take(cells) if table.flags.c_contiguous else table[rows, assets])

        fees = np.broadcast_to(0.0, cells.shape) if all_fees is None else picked(all_fees)
        filled = block.rows.start + rows + (0 if execution.later is None else picked(execution.later.later))
        columns = (
            filled.astype(np.min_scalar_type(block.rows.stop)),
            assets.astype(np.min_scalar_type(len(lot))),
            in_shares(picked(orders), picked(execution.valuation.unit), lot[assets]),
            picked(execution.valuation.price),
            picked(paid) - fees,
            fees,
        )
        for pieces, column in zip(self._pieces.values(), columns, strict=True):
            pieces.append(column)

    def joined(self) -> dict[str, NDArray[Any]]:
        """Return the columns, which empties the log."""
        return {
            name: np.concatenate(self._pieces.pop(name), dtype=np.intp if name in ("row", "asset") else float)
            for name in list(self._pieces)
        }


def in_shares(positions: Floats, unit: Floats, lot: Floats) -> Floats:
    """Return positions as shares or contracts, without the rounding errors that a whole number may have."""
    shares = np.divide(positions, unit, order="C")
    if not lot.any():
        return np.asarray(shares)
    least = np.where(lot > 0, np.minimum(lot, 1.0), 1.0)
    table = np.atleast_2d(shares)
    for rows in row_blocks(slice(0, len(table)), table.shape[1] or 1):
        counts = table[rows] / least
        whole = np.rint(counts)
        near = (lot > 0) & (abs(counts - whole) < 1e-6 + 1e-12 * abs(whole))
        table[rows] = np.where(near, whole / (1 / least) + 0.0, table[rows])
    return np.asarray(shares)
