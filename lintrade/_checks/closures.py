"""Without a calendar, the history says when a market closes: on the same dates each year, or by the moon."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._base.days import Days

_YEAR, _MOON = 365.2422, 29.5306  # days
_LUNAR_NEW_YEAR = 33  # the day of the year on which its closure starts, give or take three weeks
_ONE_DAY = np.timedelta64(1, "D")
_REMEMBERED = 10 * 366 * _ONE_DAY
_WEEK_ROWS = 260


class Closures(NamedTuple):
    """The days on which a market usually trades, and the spells in which it missed two or more of those."""

    weekdays: str = "1111100"
    """Whether it trades on each day from Monday on, as NumPy's `weekmask`."""
    spells: tuple[tuple[int, int, int], ...] = ()
    """Each has its first and last day without a row, in days since 1970, and the trading days it missed."""

    @classmethod
    def of(cls, days: Days) -> Closures:
        """Read them from the days of a history of daily or faster rows."""
        days = np.unique(days[days >= days[-1] - _REMEMBERED])
        counts = np.bincount((days[-_WEEK_ROWS:].view(np.int64) + 3) % 7, minlength=7)
        # One special session does not make Saturday a trading day.
        weekdays = "".join("01"[int(4 * count > counts.max())] for count in counts)
        missed = np.busday_count(days[:-1] + _ONE_DAY, days[1:], weekmask=weekdays)
        spells = np.column_stack([days[:-1].view(np.int64) + 1, days[1:].view(np.int64) - 1, missed])
        return cls(weekdays, tuple(map(tuple, spells[missed > 1].tolist())))

    def missed(self, after: np.datetime64, before: np.datetime64) -> int:
        """Count the usual trading days between two days."""
        return max(int(np.busday_count(after + _ONE_DAY, before, weekmask=self.weekdays)), 0)

    def explain(self, after: np.datetime64, before: np.datetime64) -> bool:
        """Say whether the market was closed in an earlier year much as it would be between these two days.

        The weekend moves a closure by a few days, and may add a trading day to it. Easter and the Lunar New
        Year fall a whole number of moons after an earlier year's, Easter on the Sunday after that.
        """
        if not self.spells or not (missed := self.missed(after, before)):
            return False
        first = np.busday_offset(after + _ONE_DAY, 0, "forward", self.weekdays).astype(np.int64)
        last = np.busday_offset(before - _ONE_DAY, 0, "backward", self.weekdays).astype(np.int64)
        starts, ends, lengths = np.array(self.spells).T
        since = (first + last - starts - ends) / 2
        years, moons = np.round(since / _YEAR) * _YEAR, np.round(since / _MOON) * _MOON

        def fits(shift: Floats, slack: float) -> NDArray[np.bool_]:
            late = first - starts - shift  # a spell may start with a weekend
            return np.asarray((late >= -slack) & (late <= slack + 2) & (last <= ends + shift + slack))

        # A file that is a week old has missed four days, so a closure that long must fit closely.
        is_long, slack = missed >= 4, 1.5 if missed >= 4 else 2.5
        by_moon = fits(moons, 6.5 if missed <= 2 else slack) & (abs(moons - years) < 1.1 * _MOON)
        if is_long:
            by_moon &= abs(starts % _YEAR - _LUNAR_NEW_YEAR) < 21
        alike = (fits(years, slack) | by_moon) & (years > 0) & (missed <= lengths + (not is_long))
        return bool(alike.any())
