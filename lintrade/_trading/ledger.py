"""Positions to P&L, for every rule that is not run by a backtest kernel."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats

_PIECE = 1 << 14


class Ledger(NamedTuple):
    """What each row earned and paid, in the shape of the positions."""

    gross: Floats
    traded: Floats
    costs: Floats
    """Of trading, impact and holding."""
    impact: Floats | None = None

    @property
    def pnl(self) -> Floats:
        return self.gross - self.costs


def settle(
    positions: Floats,
    returns: Floats,
    cost: float | Floats,
    *,
    growth: Floats | None = None,
    holding: tuple[Any, Any] | None = None,
    impact: tuple[Floats, float] | None = None,
) -> Ledger:
    """From a flat start, ``positions[t]`` earns ``returns[t]``; a missing return earns nothing.

    A position that is money has grown by ``growth[t]`` since the row before, without a trade. `holding` is
    what a short and a long unit cost a row. `impact` is a coefficient and an exponent.
    """
    traded = np.empty_like(positions)
    traded[:1] = 0.0
    traded[1:] = positions[:-1] if growth is None else positions[:-1] * growth[1:]
    np.abs(np.subtract(positions, traded, out=traded), out=traded)
    costs = cost * traded
    pushed = None if impact is None else impact[0] * traded ** impact[1]
    if pushed is not None:
        costs += pushed
    if holding is not None:
        costs += positions * np.where(positions > 0, holding[1], np.negative(holding[0]))
    gross = positions * returns
    np.copyto(gross, 0.0, where=np.isnan(returns))
    return Ledger(gross=gross, traded=traded, costs=costs, impact=pushed)


def settle_column(
    positions: Floats, returns: Floats, cost: float | Floats, pnl: Floats, growth: Floats | None = None
) -> tuple[float, float, float]:
    """`settle` a long column in pieces that fit the cache. Fills `pnl`; returns gross, costs and turnover."""
    sums = np.zeros(3)
    for at in range(0, len(positions), _PIECE):
        own = slice(int(at > 0), None)  # all but the first piece start on the row before
        rows = slice(at - own.start, at + _PIECE)
        ledger = settle(
            positions[rows],
            returns[rows],
            cost if isinstance(cost, float) else cost[rows],
            growth=None if growth is None else growth[rows],
        )
        np.subtract(ledger.gross[own], ledger.costs[own], out=pnl[at : at + _PIECE])
        sums += ledger.gross[own].sum(), ledger.costs[own].sum(), ledger.traded[own].sum()
    gross, costs, turnover = sums.tolist()
    return gross, costs, turnover


def one_row_late(positions: Floats, can_trade: NDArray[np.bool_]) -> Floats:
    """Each position of one column, taken on the next row that can trade."""
    if can_trade.all():
        return np.append(0.0, positions)[:-1]
    rows = np.flatnonzero(can_trade)
    taken = np.zeros(len(positions), np.intp)
    taken[rows[1:]] = rows[:-1] + 1
    return np.append(0.0, positions)[np.maximum.accumulate(taken)]


def count_flips(positions: Floats) -> int:
    """The changes of side of one column; a flat spell is on no side."""
    long = positions > 0
    if not (held := positions != 0).all():
        long = long[held]
    return int(np.count_nonzero(long[1:] != long[:-1]))
