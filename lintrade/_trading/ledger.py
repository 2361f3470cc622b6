"""From fills to P&L: the one place that books costs, for every rule that a backtest kernel does not run."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._kernels.ledger import Books
from lintrade._models.costs import Costs, FeeCost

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

    def legs(self, rolls: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Return what is traded in the old contract, which is 0 without a roll, and in the current one."""
        closed = np.where(rolls, self.quantities - self.positions, 0.0)
        return closed, np.where(rolls, self.positions, self.quantities)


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
    rolls: Floats | None = None
    """The part of the trading costs that the same trades would not have paid without their rolls."""

    @property
    def pnl(self) -> Floats:
        return self.gross - self.costs


def settle(fills: Fills, returns: Floats, costs: Costs, slippage: Floats | None = None) -> Ledger:
    """Charge each fill, and let ``positions[t]`` earn ``returns[t]``. A missing return earns nothing.

    What is traded misses the `slippage`, which is the part of the return that came before its fill.
    """
    shape = fills.positions.shape
    rows = Fills._make(x[np.newaxis] for x in fills) if len(shape) == 1 else fills
    entries = books_of(rows, returns, costs, slippage).settle(summed=False, itemised=True)[-1]
    return _ledger(entries.reshape(len(entries), *shape), costs)


class Settlement(NamedTuple):
    """The ledger of a table of fills, summed for each row and for each asset."""

    by_row: Ledger
    by_asset: Ledger
    entries: Ledger | None = None
    """The amounts of each row and asset, if they were asked for."""

    def scaled(self, scales: Floats) -> Settlement:
        """Return the sums with each row's amounts multiplied by its scale. This needs the `entries`."""
        assert self.entries is not None
        return Settlement(
            Ledger._make(None if sums is None else sums * scales for sums in self.by_row),
            Ledger._make(None if x is None else np.einsum("t,ta->a", scales, x) for x in self.entries),
        )


def settle_sums(
    fills: Fills, returns: Floats, costs: Costs, slippage: Floats | None = None, itemised: bool = False
) -> Settlement:
    """Return the sums of what `settle` gives for tables. If `itemised`, it keeps the tables too."""
    by_row, by_asset, entries = books_of(fills, returns, costs, slippage).settle(True, itemised)
    return Settlement(
        _ledger(by_row, costs), _ledger(by_asset, costs), _ledger(entries, costs) if itemised else None
    )


def gross_by_row(positions: Floats, returns: Floats) -> Floats:
    """Return what each row's positions earn before costs. A missing return earns nothing."""
    nothing = np.zeros(positions.shape[1])
    return settle_sums(Fills(nothing, positions), returns, Costs(nothing)).by_row.gross


def books_of(fills: Fills, returns: Floats, costs: Costs, slippage: Floats | None = None) -> Books:
    """Bind tables of fills to what they earn and pay."""
    shape, impact = fills.positions.shape, costs.impact

    def table(values: Any) -> float | Floats | None:
        if values is None or values.shape in (shape, shape[1:]):
            return values  # type: ignore[no-any-return]
        return np.broadcast_to(values, shape) if values.ndim else float(values)

    tables = (
        *(fills.positions, fills.quantities, returns, costs.linear, slippage),
        costs.rolls.astype(float) if costs.rolls is not None and costs.rolls.any() else None,
        impact and impact.coefficient,
        *(costs.holding or (None, None)),
        *(costs.fees or [None] * len(FeeCost._fields)),
    )
    return Books(list(map(table, tables)), 0.0 if impact is None else impact.exponent)


def _ledger(amounts: Floats, costs: Costs) -> Ledger:
    """Name the amounts that the kernel has booked, and leave out the charges that do not apply."""
    gross, turnover, trading, *others = amounts
    if not others:
        return Ledger(gross, turnover, trading, trading)
    paid, impact, fees, rolls = others
    is_rolled = costs.rolls is not None and costs.rolls.any()
    return Ledger(
        gross,
        turnover,
        paid,
        trading,
        costs.impact and impact,
        costs.fees and fees,
        rolls if is_rolled else None,
    )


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
