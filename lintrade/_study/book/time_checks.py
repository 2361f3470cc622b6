"""Signs that rows, or the last row's prices, are missing on days that are no holidays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lintrade._base.checks import Flags, Floats
from lintrade._base.dates import dates_of, duration, when
from lintrade._base.days import row_days, stamps_of
from lintrade._base.extras import require
from lintrade._base.messages import Message, Option
from lintrade._checks.calendars import without_filled_holidays
from lintrade._checks.findings import Finding
from lintrade._checks.places import Places
from lintrade._study.book.new_rows import NewRows
from lintrade._study.book.recent import DAY, RecentRows, Spacing
from lintrade._study.book.state import BookState

_CHANCE_GAPS = 0.1  # of the assets
_TOO_SOON = 0.6  # of the shortest gap
_BARS_A_DAY, _NIGHT = 4, 20 * 3600  # at least; and in seconds
LIVE_ROWS = 5
"""An asset is expected to have a price if it had one on any of this many rows."""


def _dates_up_to(state: BookState, times: Any, earlier: list[int]) -> Any:
    """Return the new rows' `times` after the book's recent ones, since a few stamps may not show a day."""
    stamps = np.union1d(np.array([*state.recent.stamps, *earlier], np.int64), stamps_of(times))
    dates = require("pandas", "data").DatetimeIndex(stamps[stamps <= stamps_of(times)[-1]].view("M8[ns]"))
    return dates if times.tz is None else dates.tz_localize("UTC").tz_convert(times.tz)


def date_findings(state: BookState, rows: NewRows) -> Iterator[Finding]:
    """Refuse a new row that comes too soon, or after a gap that no closure explains."""
    gaps, spacing, calendars = rows.gaps, rows.spacing, state.calendars
    if gaps is None or spacing is None:
        return

    def between(row: int) -> str:
        before = rows.places.times[row] - np.timedelta64(round(gaps[row] * 1e6), "us")
        return (
            f"{rows.places.row(row)} comes {duration(gaps[row])} after {when(before)}, but the rows have "
            f"been {duration(spacing.usual)} apart"
        )

    skipped, sessions = gaps > spacing.longest_allowed, np.full(len(gaps), -1)
    if skipped.any() or calendars is not None:
        times = require("pandas", "data").DatetimeIndex(rows.places.times)
        dates = _dates_up_to(state, times, [int(stamps_of(times)[0]) - round(gaps[0] * 1e6) * 1000])
        days = row_days(dates) if calendars is None else calendars.days(dates)
        before = days[stamps_of(dates).searchsorted(stamps_of(times) - (gaps * 0.999e9).astype(np.int64)) - 1]
        after = days[-len(gaps) :]
        if calendars is not None:
            sessions = calendars.sessions_between(np.append(before[:1], after))
        for row in np.flatnonzero(skipped & (sessions < 0)).tolist():
            skipped[row] = not spacing.closures.explain(before[row], after[row])
        if spacing.is_slow:
            skipped &= (sessions < 0) | (sessions > 1.5 * spacing.usual / DAY * 5 / 7)
        else:
            skipped = (sessions > 0) | (
                skipped & ((sessions < 0) | (after - before <= np.timedelta64(1, "D")))
            )
    if skipped.any():
        row = int((gaps * skipped).argmax())
        cause = "; is a date mistyped, or are rows missing?"
        if calendars is not None and sessions[row] > 0:
            cause = f", and the session of {calendars.sessions(before[row])[0]} has no row"
        yield rows.finding("dates", f"skipped rows: {between(row)}{cause}", stops=True, row=row)
    if gaps[row := int(gaps.argmin())] < _TOO_SOON * spacing.shortest:
        text = f"rows too close: {between(row)}, and the fit is for rows of that length"
        yield rows.finding("dates", text, stops=True, row=row)
    # A night is followed by a day's bars, and never by another night.
    if spacing.rows_a_day < _BARS_A_DAY:
        return
    last = np.diff(state.recent.stamps[-3:]) / 1e9
    if len(last) == 2 and (last > _NIGHT).all() and not skipped.any():
        text = f"rows too far apart: {between(-1)}, and the fit is for rows of that length"
        yield rows.finding("dates", text, stops=True)


def is_usual_gap(stamps: Sequence[int], stamp: int, spacing: Spacing | None) -> bool:
    """Say whether a row comes after those with these `stamps` such that `date_findings` can find nothing."""
    if not stamps or (gap := (stamp - stamps[-1]) / 1e9) <= 0:
        return False
    return spacing is None or (
        _TOO_SOON * spacing.shortest <= gap <= spacing.longest_allowed
        and not (spacing.rows_a_day >= _BARS_A_DAY and gap > _NIGHT)
    )


def on_book_calendar(state: BookState, prices: Floats, places: Places) -> tuple[Floats, list[Finding]]:
    """Return the given rows without their filled holidays, as the book's study would take them."""
    calendars, recent, dates = state.calendars, state.recent, dates_of(places.times)
    if calendars is None or dates is None or recent.spacing is None or recent.spacing.is_slow:
        return prices, []
    stamps, before = stamps_of(dates), np.full(prices.shape[1], np.nan)
    if stamps[0] in recent.stamps:  # The book has seen the row before, and knows which prices repeated it.
        seen = recent.prices[recent.stamps.index(stamps[0]) - len(recent.stamps)]
        before = np.where(np.isnan(seen), prices[0], np.nan)
    elif stamps[0] > max(recent.stamps, default=0):
        before = state.market.price
    known = _dates_up_to(state, dates, [])
    days = calendars.days(known)[stamps_of(known).searchsorted(stamps)]
    prices, findings = without_filled_holidays(prices, before, days, calendars, places)
    new = set(places.times[stamps > max(recent.stamps, default=0)])
    return prices, [x for x in findings if new.intersection(x.dates)]


def gap_findings(state: BookState, rows: NewRows) -> Iterator[Finding]:
    """Find that the last row has more missing or unchanged prices than holidays account for."""
    recent, priced = state.recent, state.recent.priced
    if rows.unquoted is not None and rows.unquoted.any():
        text = f"missing quotes: {rows.listed(rows.unquoted)} have no quoted price on the last row"
        yield rows.finding("prices", text, rows.unquoted, stops=True)
    if len(priced) <= LIVE_ROWS:
        return
    closed = _closed_assets(state, rows)
    if closed is not None:
        yield from _outside_sessions(state, rows, closed)
    if np.count_nonzero(priced[-1]) == priced.shape[1] and not np.count_nonzero(recent.unchanged[-1]):
        return
    live, missing, unchanged = recent_gaps(recent)
    exchanges = () if closed is None or state.calendars is None else state.calendars.of_asset
    if closed is not None:
        # An empty row was a holiday, and says nothing of what a session may lack.
        missing[:-1] &= priced[LIVE_ROWS:-1].any(axis=1, keepdims=True)
        for flags in (live, missing, unchanged):
            flags[-1] &= ~closed
    expected = np.maximum(np.count_nonzero(live, axis=1), 1)

    def is_record(faulty: Flags, margin: float = 0.0) -> bool:
        shares = np.count_nonzero(faulty, axis=1) / expected
        most = shares[:-1].max(initial=0)
        return bool(shares[-1] > most + margin * (most > margin and shares[-1] < 1))

    def stops(faulty: Flags, fewest: int) -> bool:
        count = int(faulty[-1].sum())
        if len(set(exchanges)) > 1:
            own = np.bincount(exchanges, live[-1])
            if ((np.bincount(exchanges, faulty[-1]) == own) & (own >= fewest)).any():
                return True
        elif (priced[-1] & ~faulty[-1]).any() and _are_markets(faulty):
            return False
        # A holiday like the earlier ones, with a few more assets missing by chance, is no fault.
        return is_record(faulty, _CHANCE_GAPS) and (count == expected[-1] or count > max(expected[-1] / 3, 1))

    if missing[-1].any() and ((stop := stops(missing, 1)) or is_record(missing)):
        text = f"missing prices: the last row has none for {rows.listed(missing[-1])}, which it cannot trade"
        yield rows.finding("prices", text, missing[-1], stops=stop)
    if unchanged[-1].any() and stops(unchanged, 3):
        text = f"unchanged prices: the last row repeats the one before for {rows.listed(unchanged[-1])}"
        yield rows.finding("prices", text, unchanged[-1], stops=True)


def recent_gaps(recent: RecentRows) -> tuple[Flags, Flags, Flags]:
    """Return where a price was expected, where it was then missing, and where it was unchanged."""
    live = np.logical_or.reduce([recent.priced[k : k - LIVE_ROWS] for k in range(LIVE_ROWS)])
    return live, live & ~recent.priced[LIVE_ROWS:], recent.unchanged[LIVE_ROWS:].copy()


def _closed_assets(state: BookState, rows: NewRows) -> Flags | None:
    """Return the assets whose exchange has no session on the last row, if a calendar tells of daily rows."""
    calendars, spacing = state.calendars, rows.spacing
    if calendars is None or spacing is None or spacing.is_slow or spacing.usual < 0.9 * DAY:
        return None
    if rows.places.times is None:
        return None
    day = calendars.days(_dates_up_to(state, require("pandas", "data").DatetimeIndex(rows.places.times), []))
    return calendars.closed(day[-1:])[0].take(calendars.of_asset) if calendars.knows(day[-1:])[0] else None


def _outside_sessions(state: BookState, rows: NewRows, closed: Flags) -> Iterator[Finding]:
    """Refuse a last row on which every exchange is closed, and yet every asset has a new price."""
    recent = state.recent
    moved, live = recent.priced[-1] & ~recent.unchanged[-1], recent.priced[-1 - LIVE_ROWS : -1].any(axis=0)
    if closed.all() and moved.any() and moved[live].all():
        text = Message(
            f"no session: {rows.places.row(-1)} has new prices, but is no session in the ",
            Option("calendar"),
            "; is the date wrong, or the exchange?",
        )
        yield rows.finding("dates", text, stops=True)


def _are_markets(absent: Flags) -> bool:
    """Say whether the last row's absent assets are groups that have each been absent alone on earlier rows.

    Markets that have had holidays of their own may have one together. A failed download cuts across them.
    """
    today, earlier = absent[-1], absent[:-1]
    counts, shared = np.count_nonzero(earlier, axis=1), np.count_nonzero(earlier[:, today], axis=1)
    holidays = (shared >= 0.9 * counts) & (shared >= 0.1 * today.sum())
    return bool(earlier[holidays][:, today].any(axis=0).mean() >= 0.9)
