"""From fills to P&L: the one place that books costs, for every rule that a backtest kernel does not run."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._kernels.ledger import book
from lintrade._models.costs import Costs

_PIECE = 1 << 14


class Fills(NamedTuple):
    """What was traded on each row, and what was held afterwards."""

    quantities: Floats
    """Positive for a purchase."""
    positions: Floats

    @classmethod
    def reaching(cls, positions: Floats, growth: Floats | None = None) -> Fills:
        """Return the fills that lead from a flat start to these positions.

        A position that is money has grown by ``growth[t]`` since the row before, without a trade.
        """
        quantities = positions.copy()
        quantities[1:] -= positions[:-1] if growth is None else positions[:-1] * growth[1:]
        return cls(quantities, positions)


class Ledger(NamedTuple):
    """What was earned and paid, in the shape of the fills."""

    gross: Floats
    turnover: Floats
    costs: Floats
    """The trading costs plus the holding costs."""
    trading_costs: Floats
    """The linear costs plus the impact and the fees."""
    impact: Floats | None = None
    fees: Floats | None = None

    @property
    def pnl(self) -> Floats:
        return self.gross - self.costs


def settle(fills: Fills, returns: Floats, costs: Costs, slippage: Floats | None = None) -> Ledger:
    """Charge each fill, and let ``positions[t]`` earn ``returns[t]``. A missing return earns nothing.

    What is traded misses the `slippage`, which is the part of the return that came before its fill.
    """
    # Each table takes the layout of the fills, so that no sum depends on that of the other inputs.
    turnover = abs(fills.quantities)
    gross = np.multiply(fills.positions, returns, out=np.empty_like(turnover))
    np.copyto(gross, 0.0, where=np.isnan(returns))
    linear = np.multiply(turnover, costs.linear, out=np.empty_like(turnover))
    return _ledger(gross, turnover, linear, *_charges(fills, costs, slippage))


class Sums(NamedTuple):
    by_row: Ledger
    by_asset: Ledger

    @classmethod
    def of(cls, ledger: Ledger) -> Sums:
        return cls._make(Ledger._make(_summed(ledger, axis)) for axis in (1, 0))


def settle_sums(fills: Fills, returns: Floats, costs: Costs, slippage: Floats | None = None) -> Sums:
    """Return the sums of what `settle` gives for tables, in one pass unless there are other charges."""
    charges = _charges(fills, costs, slippage)
    sums = book(fills.positions, fills.quantities, returns, np.broadcast_to(costs.linear, returns.shape))
    return Sums._make(_ledger(*own, *_summed(charges, axis)) for own, axis in zip(sums, (1, 0), strict=True))


def _summed(tables: Iterable[Floats | None], axis: int) -> list[Any]:
    return [None if table is None else table.sum(axis=axis) for table in tables]


def _charges(fills: Fills, costs: Costs, slippage: Floats | None) -> list[Floats | None]:
    """Return the impact, the fees, the holding costs and what was missed of the returns."""
    impact = holding = missed = None
    if costs.impact is not None:
        impact = abs(fills.quantities) ** costs.impact.exponent
        impact *= costs.impact.coefficient
    if costs.holding is not None:
        holding = np.where(fills.positions > 0, costs.holding.long, -costs.holding.short)
        holding = np.multiply(fills.positions, holding, out=np.empty_like(fills.positions))
    if slippage is not None:
        missed = np.multiply(fills.quantities, slippage, out=np.empty_like(fills.positions))
    return [impact, costs.fees and costs.fees.on(fills.quantities), holding, missed]


def _ledger(gross: Floats, turnover: Floats, trading: Floats, *charges: Floats | None) -> Ledger:
    """Add the charges to the linear costs and the gross P&L, in place."""
    impact, fees, holding, missed = charges
    for charge in (impact, fees):
        if charge is not None:
            trading += charge
    if missed is not None:
        gross -= missed
    paid = trading if holding is None else trading + holding
    return Ledger(gross=gross, turnover=turnover, costs=paid, trading_costs=trading, impact=impact, fees=fees)


def settle_positions(
    positions: Floats, returns: Floats, cost: float | Floats, growth: Floats | None = None
) -> Ledger:
    """Settle the positions of one column under a linear cost, from a flat start."""
    return settle(Fills.reaching(positions, growth), returns, Costs(np.asarray(cost)))


def settle_column(
    positions: Floats, returns: Floats, cost: float | Floats, pnl: Floats, growth: Floats | None = None
) -> tuple[float, float, float]:
    """Settle a long column in pieces that fit the cache. Write `pnl`; return gross, costs and turnover."""
    sums = np.zeros(3)
    for at in range(0, len(positions), _PIECE):
        own = slice(int(at > 0), None)  # all but the first piece start on the row before
        rows = slice(at - own.start, at + _PIECE)
        ledger = settle_positions(
            positions[rows],
            returns[rows],
            cost if isinstance(cost, float) else cost[rows],
            growth=None if growth is None else growth[rows],
        )
        np.subtract(ledger.gross[own], ledger.costs[own], out=pnl[at : at + _PIECE])
        sums += ledger.gross[own].sum(), ledger.costs[own].sum(), ledger.turnover[own].sum()
    gross, costs, turnover = sums.tolist()
    return gross, costs, turnover


def one_row_late(positions: Floats, can_trade: NDArray[np.bool_]) -> Floats:
    """Take each position of one column on the next row that can trade."""
    if can_trade.all():
        return np.append(0.0, positions)[:-1]
    rows = np.flatnonzero(can_trade)
    taken = np.zeros(len(positions), np.intp)
    taken[rows[1:]] = rows[:-1] + 1
    return np.append(0.0, positions)[np.maximum.accumulate(taken)]
