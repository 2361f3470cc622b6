"""What a book keeps of its last rows: enough to know them again, and to say what is usual for a new row."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Flags, Floats
from lintrade._base.days import row_days, stamps_of
from lintrade._checks.closures import Closures
from lintrade._checks.prices import rows_a_day
from lintrade._study.market.market import Market

KEPT_ROWS = 10
"""A book keeps the prices and signals of this many rows."""
USUAL_ROWS = 260
"""A new row's gaps are judged by those of this many rows."""
DAY = 86400.0
_SPACING_ROWS = 750

Table = TypeVar("Table", bound=NDArray[Any])


class Spacing(NamedTuple):
    """The seconds between one row and the next, and when daily or faster rows have paused for longer."""

    shortest: float
    usual: float
    longest: float
    rows_a_day: float
    closures: Closures = Closures()

    @classmethod
    def of(cls, dates: Any) -> Spacing | None:
        if len(dates) < 10:
            return None
        intraday = dates[-1].date() == dates[-2].date()
        stamps = stamps_of(dates[0 if intraday else -_SPACING_ROWS :])
        gaps, last_week = np.diff(stamps) / 1e9, int((stamps > stamps[-1] - 7e9 * DAY).sum())
        found = cls(
            shortest=float(np.quantile(gaps, 0.02)),
            usual=float(np.median(gaps)),
            longest=float(gaps.max()),
            rows_a_day=rows_a_day(dates[-last_week:]),
        )
        return found if found.is_slow else found._replace(closures=Closures.of(row_days(dates)))

    @property
    def is_slow(self) -> bool:
        """Whether the rows are weekly or slower, so that most sessions have none."""
        return self.usual > 2 * DAY

    @property
    def longest_allowed(self) -> float:
        """The longest gap that is no fault. Rows that ever pause may do so for five days, as at Easter."""
        if self.longest < 1.2 * self.usual:
            return 1.5 * self.usual
        return max(self.longest, 5 * DAY, 1.75 * self.usual) + 3600


class RecentRows(NamedTuple):
    """Tables of shape (rows, assets), which all end on the book's last row."""

    stamps: tuple[int, ...]
    """The times of the last rows, as far as those had any, in nanoseconds since 1970."""
    latest: int | None
    """The last time that any row had, which rows without a time do not change."""
    spacing: Spacing | None
    prices: Floats
    signals: dict[str, Floats]
    """The prices and the signals go back `KEPT_ROWS` rows, and the flags below `USUAL_ROWS`."""
    priced: Flags
    """Whether there was a price that the gate did not set aside. `prices` has them as they were given."""
    unchanged: Flags
    """Whether a price equals that of the row before."""
    signalled: dict[str, Flags]

    def repeats(self, asset: int) -> float:
        """Return how often an asset's price has repeated just after it changed."""
        unchanged = self.unchanged[:, asset]
        changed = (self.priced[:, asset] & ~unchanged)[:-1]
        return int((changed & unchanged[1:]).sum()) / max(int(changed.sum()), 1)

    @classmethod
    def of(cls, dates: Any, market: Market) -> RecentRows:
        values, flags = (np.empty((0, market.prices.shape[1]), kind) for kind in (float, bool))
        return cls(
            stamps=(),
            latest=None,
            spacing=None if dates is None else Spacing.of(dates),
            prices=values,
            signals=dict.fromkeys(market.signals, values),
            priced=flags,
            unchanged=flags,
            signalled=dict.fromkeys(market.signals, flags),
        ).followed_by(dates, market)

    def seen(self, dates: Any) -> int:
        """Count the dates that are no later than the last row. Rows without dates are all new."""
        if dates is None or not self.stamps:
            return 0
        return int(stamps_of(dates).searchsorted(self.stamps[-1], "right"))

    def followed_by(self, dates: Any, market: Market) -> RecentRows:
        prices = market.given_prices[-USUAL_ROWS:]
        last = self.prices[-1:] if len(self.prices) else np.full((1, prices.shape[1]), np.nan)
        before = np.concatenate([last, market.given_prices[-USUAL_ROWS - 1 : -1]])
        stamps = () if dates is None else (*self.stamps, *stamps_of(dates)[-KEPT_ROWS:].tolist())
        return self._replace(
            stamps=stamps[-KEPT_ROWS:],
            latest=stamps[-1] if stamps else self.latest,
            prices=_last(KEPT_ROWS, self.prices, prices),
            signals={name: _last(KEPT_ROWS, x, market.signals[name]) for name, x in self.signals.items()},
            priced=_last(USUAL_ROWS, self.priced, ~np.isnan(market.prices[-USUAL_ROWS:])),
            unchanged=_last(USUAL_ROWS, self.unchanged, prices == before[-len(prices) :]),
            signalled={
                name: _last(USUAL_ROWS, flags, ~np.isnan(market.signals[name][-USUAL_ROWS:]))
                for name, flags in self.signalled.items()
            },
        )


def _last(rows: int, earlier: Table, later: Table) -> Table:
    later = later[-rows:]  # type: ignore[assignment]
    return np.concatenate([earlier[max(len(earlier) + len(later) - rows, 0) :], later])  # type: ignore[return-value]
