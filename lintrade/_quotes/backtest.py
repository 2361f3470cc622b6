"""The backtest of one rule on quotes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lintrade._base import checks
from lintrade._base.display import describe
from lintrade._base.public import public
from lintrade._kernels import quotes as kernels
from lintrade._quotes.fills import Fills, QuoteAccount
from lintrade._quotes.inputs import NO_TIME, Quotes, read_fee, read_latency, signal_of


@public
@dataclass(frozen=True, repr=False, eq=False)
class QuoteBacktest(QuoteAccount):
    """What a rule earned on quotes, in price units for a position of one unit.

    Attributes
    ----------
    net, gross, costs : float
        The gross P&L is at the mids of the quotes that the orders met. The costs are half those quotes'
        spreads, and the fees.
    turnover : float
        The money traded.
    trades : int
        The number of orders. One that reverses the position is for two units.
    """

    def __repr__(self) -> str:
        return describe(self, "net", "gross", "costs", "trades", "bp_per_trade")


def backtest_quotes(
    quotes: Any, signal: Any, threshold: float, multiple: float = 0, fee: float = 0, latency: Any = "1ms"
) -> QuoteBacktest:
    """Hold one unit on the side of a signal, once it reaches ``threshold + multiple * (half spread + fee)``.

    Of quotes with one stamp, the last stands. A locked or crossed quote gives neither a signal nor a fill. An
    order crosses the spread at the quote in force `latency` later, or at the next sound one. A gap of over an
    hour ends a session, and the position is closed on its last quote. An order gains nothing from a price
    that jumps and comes back within four quotes.

    Parameters
    ----------
    quotes : table
        Columns ``time``, ``bid`` and ``ask``, oldest first, as `read_quotes` gives them.
    signal : array
        One value for each quote, as known at its time. A NaN holds the position.
    threshold, multiple : float
        With a `multiple`, the signal and the threshold are in price units.
    fee : float
        A share of the money traded.
    latency : str or timedelta
        From the quote that prompts an order to the order's arrival, such as ``"250us"``.

    Examples
    --------
    >>> quotes = {"time": np.arange(4).astype("M8[s]"), "bid": [10, 11, 13, 12], "ask": [11, 12, 14, 13]}
    >>> result = lt.backtest_quotes(quotes, [1, 0, -1, 0], threshold=0.5)
    >>> result.net, result.positions.tolist()
    (2.0, [1.0, 1.0, -1.0, 0.0])
    """
    table, fee, delay = Quotes.of(quotes), read_fee(fee), read_latency(latency)
    values = signal_of("signal", signal, table)
    rule = checks.non_negative("threshold", threshold), checks.non_negative("multiple", multiple)
    rows, met, positions, fault = kernels.backtest(
        table.time, table.bid, table.ask, values, *rule, fee, delay
    )
    if fault >= 0 and np.isinf(values[fault]):
        raise ValueError(f"signal must not be infinite, but is {values[fault]} at row {fault}")
    if fault >= 0 or table.time[0] == NO_TIME:
        raise table.refuse_disorder(max(fault, 0))
    if not len(rows):
        table.refuse_if_mostly_unsound()
    time = np.maximum(table.time[rows] + delay * (positions != 0), table.time[met])
    fills, _ = Fills.of(rows, time, np.diff(positions, prepend=0.0), table, met)
    return QuoteBacktest(**QuoteAccount.fields_of(fills, fee, len(values), table.index, table.clock))
