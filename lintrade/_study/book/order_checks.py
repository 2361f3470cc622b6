"""Signs that the last row's orders should not be sent."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.dates import when
from lintrade._checks.findings import Finding
from lintrade._study.book.new_rows import NewRows
from lintrade._study.book.recent import USUAL_ROWS, RecentRows
from lintrade._study.book.rows import TradedRows
from lintrade._study.book.state import BookState
from lintrade._study.breaches import breach_warning
from lintrade._trading.limits import Breach

STUCK_ROWS, UNPRICED_ROWS = 5, 10
_STUCK_BY_CHANCE = 0.2  # times a year
_DRIFT = 1.25  # times a limit
MOST_RISK = 5.0  # times the target


def order_findings(traded: TradedRows, rows: NewRows, held: Floats, orders: Floats) -> Iterator[Finding]:
    """Judge the orders that can be sent. They and `held` are in the units of the positions."""
    state = traded.state
    yield from _sizes(state, rows, held, orders)
    yield from _stuck_prices(state.recent, rows, orders)
    yield from _broken_limits(traded, rows)
    if np.count_nonzero(ages := state.features.prices["age"]):
        yield from _unpriced_holdings(ages * (held != 0), state.features.delist_after, rows)
    if state.equity == 0:
        text = "wiped out: the account has lost all its capital, so the book closes all and holds nothing"
        yield rows.finding("wiped_out", text, stops=False)


def _sizes(state: BookState, rows: NewRows, held: Floats, orders: Floats) -> Iterator[Finding]:
    features, capital, sizes = rows.features, state.equity or state.capital, abs(orders)
    risk_of_a_unit = features.now.volatility[-1] / state.target_risk

    def too_large(code: str, shares: Floats, most: float, words: str) -> Iterator[Finding]:
        if np.count_nonzero(large := shares > most):
            worst = f"that of {rows.places.names[int(shares.argmax())]!r} is {words.format(shares.max())}"
            yield rows.finding(code, f"large order in {rows.listed(large)}: {worst}", large, stops=True)

    if state.features.relative:
        yield from too_large("size", sizes / capital, state.checks.check_order, "{:.2f} times the capital")
    yield from too_large(
        "size", sizes * risk_of_a_unit, MOST_RISK, "{:.1f} times the whole book's target risk"
    )
    if features.volume is not None:
        volume = features.volume[-1]
        shares = np.divide(sizes, volume, out=np.zeros(len(sizes)), where=volume > 0)
        yield from too_large("volume", shares, state.checks.check_volume, "{:.0%} of the row's volume")
    risks = (held + orders) * risk_of_a_unit * features.listed[-1:]
    if (risk := math.sqrt(state.rule.correlations.variances(risks)[0])) > MOST_RISK:
        yield rows.finding("size", f"large book: its risk would be {risk:.1f} times the target", stops=True)


def _stuck_prices(recent: RecentRows, rows: NewRows, orders: Floats) -> Iterator[Finding]:
    """Find orders at a price that has stopped moving, unless chance explains that among so many assets.

    An asset whose repeats the gate has set aside has no order, but may be wanted until it is delisted.
    """
    unchanged = recent.unchanged
    if len(unchanged) <= STUCK_ROWS or not np.count_nonzero(unchanged[-1]):
        return
    set_aside = ~recent.priced[-1] & rows.features.listed[-1] & rows.features.now.known[-1]
    stuck = unchanged[-STUCK_ROWS:].all(axis=0) & ((orders != 0) | set_aside)
    for k in np.flatnonzero(stuck & ~set_aside):
        run = int(np.argmin(np.append(unchanged[::-1, k], False)))
        share = (unchanged[:-run, k].sum() + 1) / (len(unchanged) - run + 1)
        # The share is itself uncertain, and quiet rows cluster, so it is doubled.
        stuck[k] = min(2 * share, 1) ** run * len(orders) * USUAL_ROWS < _STUCK_BY_CHANCE
    if stuck.any():
        text = (
            f"stuck price: that of {rows.listed(stuck)} has not moved for {STUCK_ROWS} rows or more; if it "
            "is halted or delisted, leave its cells empty"
        )
        yield rows.finding("prices", text, stuck, stops=True)


def _broken_limits(traded: TradedRows, rows: NewRows) -> Iterator[Finding]:
    """Refuse targets that break a limit. A breach on an earlier row is past, and so is only noted.

    So is the drift of a holding that has no price today, as on its holiday, since no order can mend that.
    """
    if not traded.breaches:
        return
    count = max(len(traded.positions), 1)

    def place(row: int) -> str:
        return f"row {row}" if rows.places.times is None else when(rows.places.times[row - count])

    closed = ~rows.features.priced[-1] & (traded.state.positions != 0)

    def stops(breach: Breach) -> bool:
        is_closed = closed.any() if breach.asset is None else closed[breach.asset]
        drifted = abs(breach.value) <= _DRIFT * abs(breach.allowed)
        return breach.row == count - 1 and not (is_closed and drifted)

    for stopping in (False, True):
        if breaches := [x for x in traded.breaches if stops(x) == stopping]:
            assets = np.isin(
                range(len(rows.places.names)), [x.asset for x in breaches if x.asset is not None]
            )
            text = breach_warning(breaches, rows.places.names, place)
            yield rows.finding("limit", text, assets, stops=stopping, row=breaches[0].row - count)


def _unpriced_holdings(ages: Floats, delist_after: int, rows: NewRows) -> Iterator[Finding]:
    """`ages` has the rows since the last price of each asset that is held."""
    if (delisted := ages >= delist_after).any():
        text = (
            f"delisted: the account holds {rows.listed(delisted)}, without a price for {delist_after} rows. "
            "No order can fill there, so settle that with the broker"
        )
        yield rows.finding("delisted", text, delisted, stops=False)
    if (waiting := (ages >= UNPRICED_ROWS) & ~delisted).any():
        text = f"held, but without a price for {UNPRICED_ROWS} rows or more: {rows.listed(waiting)}"
        yield rows.finding("unpriced_holding", text, waiting, stops=False)
