"""The kept quotes, cut into the stretches between two refits. Only a day or two are in memory at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats, Integers
from lintrade._checks.findings import DataError, refused
from lintrade._kernels import markouts
from lintrade._kernels.quotes import SESSION_GAP, screen
from lintrade._quotes.inputs import NO_TIME, Clock, Quotes

# A period has half as many quotes as all before it, within these numbers, unless its session ends first.
_FEWEST_QUOTES, _MOST_QUOTES = 2_000, 100_000
LOOK_AHEAD = 110 * 10**9
"""How long after a period its orders may still be filled or marked."""


class Kept(NamedTuple):
    """Quotes that give signals and fills."""

    row: Integers
    """Each one's row in the input."""
    time: Integers
    until: Integers
    bid: Floats
    ask: Floats
    bid_size: Floats | None
    ask_size: Floats | None

    def take(self, rows: slice) -> Kept:
        return Kept._make(None if column is None else column[rows] for column in self)

    def followed_by(self, later: Kept) -> Kept:
        own = self.take(slice(-1)) if self.time[-1] == later.time[0] else self
        pairs = zip(own, later, strict=True)
        return Kept._make(None if pair[0] is None else np.concatenate(pair) for pair in pairs)  # type: ignore[arg-type]

    @property
    def tape(self) -> markouts.Tape:
        return markouts.Tape(self.time, self.until, self.bid, self.ask)


class Day(NamedTuple):
    """One table of quotes, screened."""

    kept: Kept
    rows: int
    unsound: int
    """How many of those that stood were locked, crossed or one-sided."""
    clock: Clock

    @classmethod
    def of(cls, quotes: Quotes) -> Day:
        steps = np.diff(quotes.time)
        if quotes.time[0] == NO_TIME or (len(steps) and (quotes.time[1:] < quotes.time[:-1]).any()):
            raise quotes.refuse_disorder(
                int(np.argmax(np.append(quotes.time[0] == NO_TIME, quotes.time[1:] < quotes.time[:-1])))
            )
        rows, until = screen(quotes.time, quotes.bid, quotes.ask)
        unsound = 1 + int(np.count_nonzero(steps)) - len(rows)
        if unsound > len(rows):
            quotes.refuse_if_mostly_unsound()
        bid_size, ask_size = (None if x is None else x[rows] for x in (quotes.bid_size, quotes.ask_size))
        kept = Kept(rows, quotes.time[rows], until, quotes.bid[rows], quotes.ask[rows], bid_size, ask_size)
        return cls(kept, len(quotes.time), unsound, quotes.clock)


def screened_day(days: Sequence[Any], number: int) -> Day:
    """Read and screen the only one of some `days`, which may be on a worker. An error names that day."""
    try:
        return Day.of(Quotes.of(days[0]))
    except (ValueError, TypeError) as error:
        name = getattr(days, "names", [f"table {number + 1}"])[0]
        error.args = (str(error) if name in str(error) else f"{name}: {error}",)
        raise


class Period(NamedTuple):
    quotes: Kept
    """Its own quotes, and then the session's next ones as far as `LOOK_AHEAD`."""
    length: int
    """How many are its own."""
    is_tested: bool

    @property
    def own(self) -> Kept:
        return self.quotes.take(slice(self.length))

    @property
    def ends_session(self) -> bool:
        return self.length == len(self.quotes.time)


class Periods:
    """Cuts days into periods, and counts what it has seen.

    The test starts at the row `first_row`, or with the day `first_day`.
    """

    def __init__(self, days: Iterable[Day], first_row: int | None, first_day: int | None) -> None:
        self._days, self._first_day, self._quotes = days, first_day, 0
        self.first_row = first_row
        self.rows, self.unsound, self.clock = 0, 0, Clock()
        self.resolution = 0
        """The time of which the steps between quotes are all multiples, by each day's first ones."""
        self.kept: list[NDArray[np.bool_]] = []

    def __iter__(self) -> Iterator[Period]:
        waiting = None
        for number, day in enumerate(self._days):
            if number == self._first_day:
                self.first_row = self.rows
            kept = self._counted(day)
            if not len(kept.time):
                continue
            if waiting is not None:
                _refuse_mismatch(waiting, kept, number, day.clock)
                if kept.time[0] - waiting.time[-1] > SESSION_GAP:
                    yield from self._cut(waiting, is_over=True)
                else:
                    if waiting.time[-1] == kept.time[0]:
                        self._unkeep(int(waiting.row[-1]))
                    kept = waiting.followed_by(kept)
            del day
            waiting = yield from self._cut(kept, is_over=False)
        if waiting is not None:
            yield from self._cut(waiting, is_over=True)

    def _counted(self, day: Day) -> Kept:
        flags = np.zeros(day.rows, bool)
        flags[day.kept.row] = True
        kept = day.kept._replace(row=day.kept.row + self.rows) if self.rows else day.kept
        self.kept.append(flags)
        self.resolution = int(np.gcd.reduce(np.diff(day.kept.time[:500]), initial=self.resolution))
        self.rows, self.unsound, self.clock = self.rows + day.rows, self.unsound + day.unsound, day.clock
        return kept

    def _unkeep(self, row: int) -> None:
        """Note that a day's last quote has given way to the next day's first, which has the same stamp."""
        ends = np.cumsum([len(flags) for flags in self.kept])
        day = int(np.searchsorted(ends, row, "right"))
        self.kept[day][row - ends[day]] = False

    def _cut(self, quotes: Kept, is_over: bool) -> Any:
        """Yield the periods that are complete, and return a copy of the quotes that are left."""
        time, start = quotes.time, 0
        ends = [*(np.flatnonzero(np.diff(time) > SESSION_GAP) + 1).tolist(), len(time)]
        first_tested = (
            len(time) if self.first_row is None else int(np.searchsorted(quotes.row, self.first_row))
        )
        for end in ends:
            while start < end:
                stop = min(start + min(max(self._quotes // 2, _FEWEST_QUOTES), _MOST_QUOTES), end)
                stop = min(stop, first_tested) if start < first_tested else stop
                reach = int(np.searchsorted(time, time[stop - 1] + LOOK_AHEAD, "right")) + 1
                if reach >= len(time) == end and not is_over:
                    return Kept._make(
                        None if x is None else x.copy() for x in quotes.take(slice(start, None))
                    )
                yield Period(quotes.take(slice(start, min(reach, end))), stop - start, start >= first_tested)
                self._quotes, start = self._quotes + stop - start, stop
        return None


def _refuse_mismatch(earlier: Kept, later: Kept, number: int, clock: Clock) -> None:
    if later.time[0] < earlier.time[-1]:
        start, end = clock.times(np.array([later.time[0], earlier.time[-1]]))
        text = (
            f"day {number + 1} starts at {start}, before the last one ends "
            f"at {end}; give one instrument's quotes, oldest first"
        )
        raise DataError([refused("unordered_quotes", text, dates=[start])])
    if (earlier.bid_size is None) != (later.bid_size is None):
        raise ValueError(f"either every day's quotes must have sizes or none, but day {number + 1} differs")
