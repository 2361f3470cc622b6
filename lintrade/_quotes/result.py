"""What a study of quotes returns, and its verdict."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.display import figure_text, notebook_html, table
from lintrade._base.labels import Labels, table_of
from lintrade._base.public import public
from lintrade._checks.findings import Finding, HasFindings, noted, repaired
from lintrade._quotes.fills import Fills, QuoteAccount
from lintrade._quotes.fit import MARKOUT, Case
from lintrade._quotes.inputs import time_text
from lintrade._quotes.periods import Periods
from lintrade._quotes.trader import QuoteTrader, trader_of
from lintrade._quotes.walk import MARKOUT_HORIZONS, Book, Walk
from lintrade._signal.verdict import Bootstrap, Verdict, judge

_STRETCHES = 1000  # of the tested rows, over which the markouts are summed for the bootstrap
_FEWEST_TRADES = 20
# The move over any time between two of the forecasts' horizons has a correlation of 0.56 or more with one.
_MOST_CORRELATION = 0.55


@public
@dataclass(frozen=True, repr=False, eq=False)
class QuoteStudy(QuoteAccount, HasFindings):
    """What a rule earned on quotes that its fits had not seen. It has all that a `QuoteBacktest` has.

    P&L is in price units, for a position of one unit. For input that is not from pandas, a table is a dict of
    columns.

    Attributes
    ----------
    verdict : str
    edge : bool
        Whether the trades' markouts are above zero beyond chance, and the net P&L is positive.
    findings, warnings
        What was found in the quotes and the signals, and the sentence of each finding.
    markout, markout_interval
        The net P&L with the trades of positions that last valued at the mid 30 s later, in basis points. It
        has the mean of `bp_per_trade`, and less noise.
    by_latency : table
        For each latency: the ``net`` P&L, the ``trades`` and the ``bp_per_trade`` of the rule that is chosen
        for it, and the net P&L of the study's ``same_orders`` if they had filled that late.
    break_even_fee : float
        The fee at which the trades would have netted nothing. If the study made none, it is for those of the
        rule that is chosen without a fee; NaN if that makes none either.
    markouts : table
        For each horizon and latency: the mean value of that latency's trades at the mid a horizon after their
        fills, net of the spread and the fee, in basis points. NaN where there were no trades.
    sessions : table
        Each tested session's ``start``, ``end``, ``quotes``, ``trades`` and ``net`` P&L.
    trader : QuoteTrader
    start : int
        The first row that was tested.
    latency : numpy.timedelta64
    fee, level : float
    """

    verdict: str
    edge: bool
    findings: tuple[Finding, ...]
    markout: float
    markout_interval: tuple[float, float]
    by_latency: Any
    break_even_fee: float
    markouts: Any
    sessions: Any
    trader: QuoteTrader
    start: int
    latency: Any
    fee: float
    level: float
    _kept: Any = field(repr=False)
    _terms: str = field(repr=False)
    """The sentence on the fee and the latency at which there would be a gain."""

    @property
    def kept(self) -> Any:
        """For each row of the input, whether the study used it."""
        return Labels(self._index).over_time(np.unpackbits(self._kept, count=self._rows).view(bool))

    def __repr__(self) -> str:
        return "\n".join(
            [self.verdict, self._terms, table(latency_rows(self)), *(f"warning: {x}" for x in self.warnings)]
        )

    def _repr_html_(self) -> str | None:
        sentence = " ".join([self.verdict, self._terms, *(f"Warning: {x}." for x in self.warnings)])
        return notebook_html("_base/sentence_and_table.html", sentence=sentence, rows=latency_rows(self))


def judged(
    walk: Walk, periods: Periods, names: tuple[str, ...], index: Any, level: float, rng: Any
) -> QuoteStudy:
    """Judge a walk over some periods. `names` are those of the caller's own signals."""
    fills, (own, *_), clock, start = (
        Fills.joined(walk.fills),
        walk.books,
        periods.clock,
        periods.first_row or 0,
    )
    stretches = (fills.row - start) * _STRETCHES // (periods.rows - start)
    totals = np.bincount(
        stretches, _markouts(fills, np.concatenate([[], *walk.marks]), own.case.fee), _STRETCHES
    )
    values = totals.astype(np.float64)
    bootstrap, to_bp = Bootstrap(_STRETCHES, level, rng), 1e4 / (own.turnover or math.nan)
    low, high = bootstrap.total(values)
    verdict = _verdict(own, len(walk.sessions), values, (low, high), bootstrap)
    leaks = tuple(_look_ahead(walk.fit.correlation)) if names else ()
    verdict = Verdict(verdict.edge and not leaks, verdict.reason, leaks)
    books = {book.case: book for book in walk.books}
    free = own if own.trades else books[Case(own.case.latency, 0.0)]
    break_even = free.case.fee + free.net / free.turnover if free.trades else math.nan
    latencies = sorted(case.latency for case in books if case.fee == own.case.fee)
    chosen = [books[Case(latency, own.case.fee)] for latency in latencies]
    same = {book.case: book.net for book in (own, *walk.same_orders)}
    by_latency = {
        "net": np.array([book.net for book in chosen]),
        "trades": np.array([book.trades for book in chosen]),
        "bp_per_trade": np.array([_bp(book.net, book) for book in chosen]),
        "same_orders": np.array([same[book.case] for book in chosen]),
    }
    markouts = {time_text(book.case.latency): _bp(book.markouts, book) for book in chosen}
    sessions = dict(
        zip(walk.sessions[0]._fields, map(np.array, zip(*walk.sessions, strict=True)), strict=True)
    )
    sessions |= {name: clock.times(sessions[name]) for name in ("start", "end")}
    latest = walk.fit.rules()[0]
    starts, rules = zip((0, latest), *walk.schedule, (walk.last_time + 1, latest), strict=True)
    return QuoteStudy(
        **QuoteAccount.fields_of(fills, own.case.fee, periods.rows, index, clock),
        verdict=verdict.sentence(),
        edge=verdict.edge,
        findings=(*leaks, *_repairs(periods, own), *_coarse_stamps(periods.resolution, chosen)),
        markout=float(values.sum() * to_bp),
        markout_interval=(low * to_bp, high * to_bp),
        by_latency=_over_durations("latency", latencies, by_latency, clock.is_pandas),
        break_even_fee=break_even,
        markouts=_over_durations("horizon", MARKOUT_HORIZONS, markouts, clock.is_pandas),
        sessions=table_of(sessions, range(len(walk.sessions)) if clock.is_pandas else None),
        trader=trader_of([rule.values for rule in rules], starts, own.case.fee, names),
        start=start,
        latency=np.timedelta64(own.case.latency, "ns"),
        fee=own.case.fee,
        level=level,
        _kept=np.packbits(np.concatenate(periods.kept)),
        _terms=_terms_sentence(own, break_even, chosen, books[Case(0, 0.0)]),
    )


def _bp(amount: Any, book: Book) -> Any:
    return 1e4 * amount / (book.turnover or math.nan)


def _markouts(fills: Fills, marks: Floats, fee: float) -> Floats:
    """Return what each order's position is worth, by the measure that `fit` describes."""
    mids, held = fills.price - fills.spread_cost / fills.quantity, fills.quantity.cumsum()
    is_timely = np.diff(fills.time, append=fills.time[-1:]) < MARKOUT
    earned = held * (np.where(is_timely, np.roll(mids, -1), marks) - mids)
    avoided = np.roll(held * ~is_timely, 1) * (mids - marks)
    return np.asarray(earned + avoided + fills.cash(fee) + fills.quantity * mids)


def _verdict(
    own: Book, sessions: int, values: Floats, interval: tuple[float, float], bootstrap: Bootstrap
) -> Verdict:
    if not own.trades:
        paid = "the spread and the fee" if own.case.fee else "the spread"
        return Verdict(
            False,
            f"at a latency of {time_text(own.case.latency)}, no rule had paid for {paid} on past quotes, so "
            "nothing was traded",
        )

    def figures(low: float, high: float) -> str:
        markout, *ends = (figure_text(_bp(x, own), 2) for x in (values.sum(), low, high))
        return (
            f"net {figure_text(_bp(own.net, own), 2)} bp a trade and {figure_text(own.net / sessions)} a "
            f"session out of sample ({own.trades:,} trades in {sessions:,} session{'s' * (sessions > 1)}; "
            f"their markout is {markout} bp, {100 * bootstrap.level:g}% interval {ends[0]} to {ends[1]})"
        )

    if own.trades < _FEWEST_TRADES:
        return Verdict(False, f"{figures(*interval)} comes from too few trades to tell")
    verdict = judge(values, interval, values, "", bootstrap, figures)
    return (
        Verdict(False, f"it lost money after its markouts, {verdict.reason}")
        if verdict.edge and own.net <= 0
        else verdict
    )


def _terms_sentence(own: Book, break_even: float, by_latency: list[Book], ideal: Book) -> str:
    """Say at what fee and latency the study gained. The `ideal` book has neither."""
    parts = []
    if break_even > 0:
        parts.append(
            f"At this latency, the trades{' of a rule without a fee' * (not own.trades)} break even at a fee "
            f"of {figure_text(1e4 * break_even, 2)} bp."
        )
    if gains := [book.case.latency for book in by_latency if book.net > 0 and book.markouts[-2] > 0]:
        parts.append(f"At this fee, the longest latency tried that gained is {time_text(gains[-1])}.")
    if not parts and ideal.net > 0:
        parts.append(
            f"Without any latency, a rule breaks even at a fee of {figure_text(_bp(ideal.net, ideal), 2)} bp."
        )
    return " ".join(parts) or "Nothing was gained even without a fee or any latency."


def _look_ahead(correlation: float) -> Iterator[Finding]:
    if correlation > _MOST_CORRELATION:
        yield noted(
            "look_ahead",
            f"look-ahead suspected: the signals have a correlation of {correlation:.2f} with the moves that "
            "follow them; each must be known at its quote's time",
        )


def _coarse_stamps(resolution: int, books: list[Book]) -> Iterator[Finding]:
    if resolution <= 10**9 and any(0 < x.case.latency < resolution and x.net > 0 for x in books):
        yield noted(
            "coarse_stamps",
            f"coarse stamps: the times are multiples of {time_text(resolution)}, so a shorter latency counts "
            "as none",
        )


def _repairs(periods: Periods, own: Book) -> Iterator[Finding]:
    if periods.unsound:
        yield repaired(
            "unsound_quotes",
            f"unsound quotes: {periods.unsound:,} of {periods.rows:,} were locked, crossed or one-sided, and "
            "gave neither a signal nor a fill",
        )
    if own.fleeting:
        times = periods.clock.times(np.array(own.fleeting))
        yield repaired(
            "bad_price",
            f"bad prices: {len(times):,} orders met a price that jumped and came back, the first at "
            f"{times[0]}, and were filled at the prices around it; remove such quotes if they are errors, as "
            "they mislead the fit",
            dates=times,
        )


def _over_durations(name: str, nanoseconds: Any, columns: dict[str, Any], is_pandas: bool) -> Any:
    durations = np.array(nanoseconds, "m8[ns]")
    return (
        table_of(columns, sys.modules["pandas"].Index(durations, name=name))
        if is_pandas
        else {name: durations} | columns
    )


def durations_of(found: Any) -> list[int]:
    """Return the latencies or the horizons of a table, in nanoseconds."""
    values = next(iter(found.values())) if isinstance(found, dict) else found.index
    return list(np.asarray(values, "m8[ns]").astype(np.int64).tolist())


def latency_rows(result: QuoteStudy) -> list[list[str]]:
    """Return a table of the net P&L at each latency, with its header."""
    rows = [["latency", "trades", "net", "bp a trade", "net of the same orders"]]
    columns = (
        np.asarray(result.by_latency[x]).tolist() for x in ("trades", "net", "bp_per_trade", "same_orders")
    )
    for latency, trades, net, bp, same in zip(durations_of(result.by_latency), *columns, strict=True):
        figures = (
            figure_text(net),
            figure_text(bp, 2) if trades else "-",
            figure_text(same) if result.trades else "-",
        )
        rows.append([time_text(latency), f"{trades:,}", *figures])
    return rows
