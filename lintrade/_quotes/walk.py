"""The walk forward over quotes: trade each period by the rule that the periods before it chose."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats, Integers
from lintrade._kernels import quote_trader
from lintrade._quotes.fills import Fills
from lintrade._quotes.fit import MARKOUT, Case, Fit, Rule
from lintrade._quotes.periods import Period

MARKOUT_HORIZONS = np.array([0, 10**6, 10**7, 10**8, 10**9, 10**10, MARKOUT, 10**11])


class Book:
    """The running account of one case."""

    def __init__(self, case: Case, horizons: Integers = MARKOUT_HORIZONS) -> None:
        self.case, self._horizons, self.position = case, horizons, 0.0
        self.net, self.turnover, self.trades = 0.0, 0.0, 0
        self.fleeting: list[int] = []
        """The times of the prices that it met which jumped and came back."""
        self.markouts = np.zeros(len(horizons))
        """The sum of the trades' values at each horizon after their fills, net of the fee."""

    def orders(self, period: Period, rule: Rule, forecasts: Floats, fee: float) -> tuple[Integers, Floats]:
        """Return the places and the quantities of a period's orders. The rule plans with the `fee`."""
        if not (rule.trades or self.position):
            return np.empty(0, np.int64), np.empty(0)
        free = forecasts[rule.forecast, : period.length - period.ends_session]
        places, held = quote_trader.orders(
            rule.values, free, period.quotes.bid, period.quotes.ask, fee, self.position
        )
        held = np.append(self.position, held)
        if period.ends_session and held[-1]:
            places, held = np.append(places, period.length - 1), np.append(held, 0.0)
        self.position = float(held[-1])
        return places, np.diff(held)

    def fill(self, period: Period, places: Integers, quantities: Floats) -> tuple[Fills, Floats]:
        """Book some orders. Return their fills, and the mid at the `MARKOUT` horizon after each."""
        quotes = period.quotes
        met, arrivals = quotes.tape.fills(places, self.case.latency), quotes.time[places] + self.case.latency
        time = np.maximum(np.minimum(arrivals, quotes.time[-1]), quotes.time[met])
        fills, fleeting = Fills.of(quotes.row[places], time, quantities, quotes, met)
        self.fleeting += fleeting.tolist()
        later = np.searchsorted(quotes.time, time + self._horizons[:, np.newaxis], "right") - 1
        cash, marks = float(fills.cash(self.case.fee).sum()), (quotes.bid[later] + quotes.ask[later]) / 2
        self.net, self.turnover = self.net + cash, self.turnover + fills.turnover
        self.trades += len(places)
        self.markouts += cash + marks @ quantities
        return fills, marks[self._horizons == MARKOUT].ravel()


class Session(NamedTuple):
    """The tested part of a session."""

    start: int
    end: int
    quotes: int
    trades: int
    net: float


class Walk:
    """The record of the caller's own case, which is the first, and the books of the others."""

    def __init__(self, cases: list[Case], own_signals: Floats | None) -> None:
        """`own_signals` has a row for each row of the input, unless the built-in ones are wanted."""
        self._own_signals, self._signals = own_signals, quote_trader.Signals()
        count = quote_trader.SIGNALS if own_signals is None else own_signals.shape[1]
        self.fit = Fit(count, cases, centred=own_signals is not None)
        self.books = [Book(case) for case in cases]
        self.same_orders = [Book(case, MARKOUT_HORIZONS[:0]) for case in cases[1:]]
        """The first case's orders, filled on the terms of each other case."""
        self.fills: list[Fills] = []
        self.marks: list[Floats] = []
        self.sessions: list[Session] = []
        self.schedule: list[tuple[int, Rule]] = []
        """Each rule of the first case, with the time from which it was in force."""
        self.had_a_choice = False
        """Whether any tested period had candidates that had been replayed before it."""
        self.last_time, self._is_open = 0, False

    def run(self, periods: Iterable[Period]) -> Walk:
        for period in periods:
            own, rules = period.own, self.fit.rules()
            if self._own_signals is None:
                signals = self._signals.table(own.time, own.bid, own.ask, own.bid_size, own.ask_size)
            elif own.row[-1] < len(self._own_signals):
                signals = self._own_signals[own.row]
            else:
                raise ValueError(
                    f"the signals have {len(self._own_signals):,} values, and there are more quotes"
                )
            forecasts = self.fit.forecasts(signals)
            self.schedule.append((int(own.time[0]), rules[0] if period.is_tested else _flat(rules[0])))
            if period.is_tested:
                self.had_a_choice |= self.fit.has_replayed
                self._trade(period, rules, forecasts)
            if period.ends_session:
                self.schedule.append((int(own.time[-1]), _flat(rules[0])))
                self._signals = quote_trader.Signals()
            self.fit.add(own, signals, forecasts)
            self.last_time = int(own.time[-1])
        return self

    def _trade(self, period: Period, rules: list[Rule], forecasts: Floats) -> None:
        own, time = self.books[0], period.own.time
        before = own.trades, own.net
        for book, rule in zip(self.books, rules, strict=True):
            orders = book.orders(period, rule, forecasts, own.case.fee)
            if not len(orders[0]):
                continue
            fills, marks = book.fill(period, *orders)
            if book is own:
                self.fills.append(fills)
                self.marks.append(marks)
                for other in self.same_orders:
                    other.fill(period, *orders)
        so_far = self.sessions.pop() if self._is_open else Session(int(time[0]), 0, 0, 0, 0.0)
        trades, net = so_far.trades + own.trades - before[0], so_far.net + own.net - before[1]
        self.sessions.append(Session(so_far.start, int(time[-1]), so_far.quotes + period.length, trades, net))
        self._is_open = not period.ends_session


def _flat(rule: Rule) -> Rule:
    """Return the rule that has the same fair price, and holds nothing."""
    return rule._replace(values=np.append(math.inf, rule.values[1:]))
