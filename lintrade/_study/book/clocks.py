"""A book of days goes on with days that are stamped in another zone than its own, or in none."""

from __future__ import annotations

from typing import Any

import numpy as np

from lintrade._base.days import DAY, HOUR, SHORTEST_DAY, days_of, local_days, stamps_of
from lintrade._base.extras import require
from lintrade._study.book.recent import RecentRows, Spacing
from lintrade._study.book.state import BookState


def is_on_clock(last: Any, spacing: Spacing | None, time: Any) -> bool:
    """Say whether a row's `time` is stamped as that of a book's `last` row is."""
    if time.tz is None or last.tz is None:
        return time.tz is last.tz
    is_intraday = spacing is not None and spacing.usual * 1e9 < SHORTEST_DAY
    return bool(is_intraday or (time.as_unit("ns").value - last.value + HOUR) % DAY <= 2 * HOUR)


def on_clock_of(state: BookState, dates: Any) -> BookState:
    """Return the book with its rows stamped as the given `dates` stamp the same days."""
    if dates is None or (time := state.date) is None or is_on_clock(time, state.recent.spacing, dates[-1]):
        return state
    recent, given = state.recent, stamps_of(dates)
    if (days := days_of(dates)) is None or (own := _own_days(recent, time)) is None:
        return state
    if not own.is_unique:
        state, own = _by_day(state, own), own.unique()[1:]
    nearest = np.minimum(days.searchsorted(own), len(days) - 1)
    stamps = stamps_of(own) + (given - stamps_of(days))[nearest]
    return state._replace(
        time=require("pandas", "data").Timestamp(stamps[-1], tz=dates.tz).isoformat(),
        recent=state.recent._replace(stamps=tuple(stamps.tolist()), latest=int(stamps[-1])),
    )


def _own_days(recent: RecentRows, time: Any) -> Any:
    """Return the days of the book's last rows, or None if those are instants."""
    dates = require("pandas", "data").DatetimeIndex(np.array(recent.stamps, "M8[ns]"))
    if time.tz is None:
        return days_of(dates)
    if time.utcoffset() and time == time.normalize():  # the earlier rows may have had summer time
        wall = dates + time.utcoffset()
        days = wall.round("D")
        if days.is_unique and abs(stamps_of(wall) - stamps_of(days)).max() <= HOUR:
            return days
    rows, assets = np.nonzero(~np.isnan(recent.prices[-len(dates) :]))
    return local_days(dates.tz_localize("UTC"), assets, rows)


def _by_day(state: BookState, days: Any) -> BookState:
    """Join the rows of a book whose study had a row for each zone, but for the first day, which may be cut.

    Its fit was for those shorter rows, so a refit falls due.
    """
    recent, features = state.recent, state.features.copy()

    def joined(table: Any) -> Any:
        rows = require("pandas", "data").DataFrame(table[-len(days) :])
        return rows.groupby(days).last().to_numpy()[1:]

    prices, signals = joined(recent.prices), {name: joined(x) for name, x in recent.signals.items()}
    priced = ~np.isnan(prices[::-1])
    features.prices["age"] = np.where(priced.any(axis=0), priced.argmax(axis=0), features.prices["age"])
    recent = recent._replace(
        spacing=None,
        prices=prices,
        signals=signals,
        priced=~np.isnan(prices),
        unchanged=np.zeros(prices.shape, bool),
        signalled={name: ~np.isnan(table) for name, table in signals.items()},
    )
    return state._replace(features=features, recent=recent, rows_to_refit=min(state.rows_to_refit, 0))
