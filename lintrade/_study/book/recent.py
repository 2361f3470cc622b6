"""The last rows that a book has seen, by which it tells a correction from a dividend or a split."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._base.extras import require
from lintrade._study.book.checks import SUDDEN, Spacing
from lintrade._study.market.arrays import forward_filled
from lintrade._study.market.market import Market

_ROWS = 10
_ROUNDING = 1e-5  # of a price
_RESTATED_ROUNDING = 0.2  # volatilities, since restated prices are rounded anew
_SIGNAL_TOLERANCE = 0.02  # which a dividend's effect on a signal of adjusted prices stays within


class Changes(NamedTuple):
    """Where rows that are given again differ from those that were seen. Tables are over the recent rows."""

    prices: NDArray[np.bool_]
    signals: dict[str, NDArray[np.bool_]]
    completed: NDArray[np.bool_]
    """Where a price or a signal that was missing has come."""
    rows: RecentRows
    """The recent rows as they now stand, without what has come late."""

    @property
    def corrected(self) -> NDArray[np.bool_]:
        return np.asarray(np.logical_or.reduce([self.prices, *self.signals.values()]))


class RecentRows(NamedTuple):
    times: tuple[str, ...]
    """In ISO 8601."""
    prices: Floats
    signals: dict[str, Floats]
    spacing: Spacing | None

    @classmethod
    def of(cls, dates: Any, market: Market) -> RecentRows:
        blank = np.empty((0, market.prices.shape[1]))
        return cls((), blank, dict.fromkeys(market.signals, blank), Spacing.of(dates)).followed_by(
            dates, market
        )

    @property
    def dates(self) -> Any:
        pandas = require("pandas", "data")
        zoned = bool(self.times) and pandas.Timestamp(self.times[0]).tz is not None
        return pandas.to_datetime(list(self.times), format="ISO8601", utc=zoned)

    def followed_by(self, dates: Any, market: Market) -> RecentRows:
        return self._replace(
            times=(*self.times, *(date.isoformat() for date in dates[-_ROWS:]))[-_ROWS:],
            prices=np.vstack([self.prices, market.prices[-_ROWS:]])[-_ROWS:],
            signals={
                name: np.vstack([table, market.signals[name][-_ROWS:]])[-_ROWS:]
                for name, table in self.signals.items()
            },
        )

    def without_last(self, count: int) -> RecentRows:
        kept = slice(max(len(self.times) - count, 0))
        signals = {name: table[kept] for name, table in self.signals.items()}
        return self._replace(times=self.times[kept], prices=self.prices[kept], signals=signals)

    def sudden(self, volatility: Floats, relative: bool, rows: int) -> NDArray[np.bool_]:
        """Return the assets whose prices jumped on the last few `rows`."""
        levels = forward_filled(np.log(self.prices) if relative else self.prices)
        return np.asarray((abs(np.diff(levels[-rows - 1 :], axis=0)) > SUDDEN * volatility).any(axis=0))

    def places_in(self, dates: Any) -> NDArray[np.intp]:
        """Return the row of `dates` that each of these is, or -1."""
        own, others = (x.as_unit("ns").asi8 for x in (self.dates, dates))
        places = np.minimum(np.searchsorted(others, own), len(others) - 1)
        return np.where(others[places] == own, places, -1)

    def compare(
        self,
        dates: Any,
        market: Market,
        volatility: Floats,
        relative: bool,
        *,
        rerun: bool,
        suspect: NDArray[np.bool_],
    ) -> Changes:
        """Find the corrections. Prices that have all moved alike have been restated, which is none.

        In a `rerun` no new row follows. Where a price was `suspect`, it is corrected even if it has gone.
        """
        places = self.places_in(dates)
        given = (places >= 0)[:, np.newaxis]
        prices = np.where(given, market.prices[places], np.nan)
        shifts = np.log(prices / self.prices) if relative else prices - self.prices
        both = ~np.isnan(shifts)
        counts, assets = both.sum(axis=0), np.arange(both.shape[1])
        middle = np.sort(shifts, axis=0)[np.maximum(counts - 1, 0) // 2, assets]
        common = np.nan_to_num(np.where(counts > 2, middle, shifts[both.argmax(axis=0), assets]))
        common[(rerun | suspect) & (counts == 1) & both[-1]] = (
            0.0  # a lone last row that has changed was wrong
        )
        rounding = _ROUNDING * (1.0 if relative else abs(self.prices))
        tolerance = np.where(
            abs(common) > rounding, np.maximum(_RESTATED_ROUNDING * volatility, rounding), rounding
        )
        restated = self.prices * np.exp(common) if relative else self.prices + common
        gone = suspect & given & np.isnan(prices) & ~np.isnan(self.prices)
        completed, changed, signals = np.isnan(self.prices) & ~np.isnan(prices), {}, {}
        for name, old in self.signals.items():
            new = np.where(given, market.signals[name][places], np.nan)
            sizes = abs(old) + np.nansum(abs(old)) / max(int((~np.isnan(old)).sum()), 1)
            sizes[-1] *= 1e-7 if rerun else 1.0
            changed[name] = abs(new - old) > _SIGNAL_TOLERANCE * sizes
            completed |= np.isnan(old) & ~np.isnan(new)
            signals[name] = np.where(np.isnan(new - old), old, new)
        return Changes(
            prices=(abs(shifts - common) > tolerance) | gone,
            signals=changed,
            completed=completed,
            rows=self._replace(prices=np.where(both | gone, prices, restated), signals=signals),
        )

    def filled_in(self, dates: Any, market: Market) -> Market:
        """Return `market` with the values of these rows where it leaves them out."""
        places = self.places_in(dates)
        rows, own = places[places >= 0], places >= 0

        def filled(table: Floats, recent: Floats) -> Floats:
            table = np.array(table)
            table[rows] = np.where(np.isnan(table[rows]), recent[own], table[rows])
            return table

        return market._replace(
            prices=filled(market.prices, self.prices),
            signals={name: filled(market.signals[name], table) for name, table in self.signals.items()},
        )
