"""Orders and their fills, and what they earned. Amounts are in price units, for a position of one unit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lintrade._base.checks import Floats, Integers
from lintrade._base.labels import Labels, table_of
from lintrade._base.public import Record
from lintrade._kernels.quotes import cross
from lintrade._quotes.inputs import Clock


class Fills(NamedTuple):
    """One value for each order."""

    row: Integers
    """The row of the input on which it was placed."""
    time: Integers
    """When it filled."""
    quantity: Floats
    price: Floats
    spread_cost: Floats
    """What it paid beyond the mid."""

    @classmethod
    def of(
        cls, row: Integers, time: Integers, quantity: Floats, quotes: Any, met: Integers
    ) -> tuple[Fills, Integers]:
        """Cross the spread of the `quotes` at the places `met`. Also return the times of any fleeting prices.

        An order gains nothing from a price that jumped and came back, which is most likely wrong. That takes
        hindsight, so it only ever counts against the trader: forgiving a loss would make an edge of noise.
        """
        price, spread_cost, is_fleeting = cross(quotes.time, quotes.bid, quotes.ask, met, quantity)
        return cls(row, time, quantity, price, spread_cost), quotes.time[met[is_fleeting]]

    @classmethod
    def joined(cls, parts: Sequence[Fills]) -> Fills:
        none = cls(*np.empty((2, 0), np.int64), *np.empty((3, 0)))
        return cls._make(map(np.concatenate, zip(none, *parts, strict=True)))

    def cash(self, fee: float) -> Floats:
        """Return what each fill adds to the cash. Every session ends flat, so these add up to the net P&L."""
        return np.asarray(-self.price * (self.quantity + fee * abs(self.quantity)))

    @property
    def turnover(self) -> float:
        return float(abs(self.quantity) @ self.price)


@dataclass(frozen=True, repr=False, eq=False)
class QuoteAccount(Record):
    """The figures that a backtest and a study of quotes have in common."""

    net: float
    gross: float
    costs: float
    turnover: float
    trades: int
    _fills: tuple[Any, ...] = field(repr=False)
    _rows: int = field(repr=False)
    _index: Any = field(repr=False)
    _clock: tuple[Any, ...] = field(repr=False)
    _fee: float = field(repr=False)

    @staticmethod
    def fields_of(fills: Fills, fee: float, rows: int, index: Any, clock: Clock) -> dict[str, Any]:
        net, turnover = float(fills.cash(fee).sum()) + 0.0, fills.turnover
        costs = float(fills.spread_cost.sum()) + fee * turnover
        figures = {
            "net": net,
            "gross": net + costs,
            "costs": costs,
            "turnover": turnover,
            "trades": len(fills.row),
        }
        return figures | {
            "_fills": tuple(fills),
            "_rows": rows,
            "_index": index,
            "_clock": tuple(clock),
            "_fee": fee,
        }

    @property
    def bp_per_trade(self) -> float:
        """The net P&L in basis points of the money traded; NaN if nothing was."""
        return 1e4 * self.net / self.turnover if self.turnover else math.nan

    @property
    def positions(self) -> Any:
        """For each row of the input, the position that has been ordered by then."""
        return self._positions

    @cached_property
    def _positions(self) -> Any:
        fills = Fills(*self._fills)
        held = np.repeat(
            np.append(0.0, fills.quantity).cumsum(), np.diff(fills.row, prepend=0, append=self._rows)
        )
        return Labels(self._index).over_time(held)

    @property
    def fills(self) -> Any:
        """A table of each order's ``row``, and its fill's ``time``, ``quantity``, ``price``, ``fee``."""
        fills, clock = Fills(*self._fills), Clock(*self._clock)
        columns = {
            "row": fills.row,
            "time": clock.times(fills.time),
            "quantity": fills.quantity,
            "price": fills.price,
        }
        columns["fee"] = self._fee * abs(fills.quantity) * fills.price
        return table_of(columns, range(self.trades) if clock.is_pandas else None)
