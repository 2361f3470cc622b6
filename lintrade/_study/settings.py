"""A study's options, checked and with their defaults worked out."""

from __future__ import annotations

from typing import Any, NamedTuple

from lintrade._base import checks
from lintrade._base.dates import bars_per_year
from lintrade._base.messages import Message, Option
from lintrade._models.covariance import RiskModel
from lintrade._signal.windows import Windows
from lintrade._study.features.specs import SignalSpec
from lintrade._study.spec import ScheduleSpec

_FEWEST_TRAINING_ROWS = 40
_DAILY = 252
# The squares of the P&L may neither overflow nor vanish.
_LEAST_AMOUNT, _LARGEST_AMOUNT = 1e-140, 1e140


class Schedule(NamedTuple):
    """When a study fits and trades."""

    first: int
    """The first row with a price and a signal; the windows count from it."""
    windows: Windows
    delay: int
    delist_after: int
    initial_periods_per_year: float
    """As given, or as seen on the first rows."""
    dates: Any
    """The rows' dates, if the rows a year are to be measured again at each refit."""

    def periods_per_year(self, rows: slice) -> float:
        observed = None if self.dates is None else bars_per_year(self.dates[rows])
        return observed or self.initial_periods_per_year

    def trading_windows(self, rows: int) -> list[slice]:
        """Return the rows that each fit trades. The last may have none yet, if its refit falls due next."""
        edges = self.first + self.windows.edges(rows + 1 - self.first)
        return [slice(start, min(stop, rows)) for _, start, stop in edges.tolist()]


class StudySettings(NamedTuple):
    specs: tuple[SignalSpec, ...]
    relative: bool
    """Whether returns are simple ones and positions are money, rather than differences and units."""
    schedule: Schedule
    correlations: RiskModel | None
    """None if they are to be fitted."""
    capital: float
    volatility: float
    level: float
    compound: bool
    response: str
    """Is "direct", "learned" or "blend". A forecast that is given is "direct"."""
    signs: tuple[int, ...]
    """The direction in which each signal may count: +1, -1, or 0 for either."""

    @property
    def learned(self) -> bool:
        """Whether each signal's response is learned, alone or for a blend."""
        return self.response != "direct"


def read_schedule(spec: ScheduleSpec, rows: int, first: int, dates: Any) -> Schedule:
    """Check a schedule and work out its defaults. `first` is the first row with a price and a signal."""
    if spec.periods_per_year is not None:
        year, dates = _amount("periods_per_year", spec.periods_per_year), None
    else:  # Only the first rows may set the defaults, or adding rows would change the past.
        early = None if dates is None else dates[first : first + _FEWEST_TRAINING_ROWS]
        year = bars_per_year(early) or _DAILY
    windows = Windows(
        train=_rows("train", spec.train, min(max(2 * year, 60), 1000), _FEWEST_TRAINING_ROWS),
        refit=_rows("refit", spec.refit, min(max(year, 12), 2500), 1),
        expanding=True,
    )
    train = Option("train", windows.train)
    if rows - first <= windows.train + 1:
        raise ValueError(
            Message(
                "too few rows: ",
                train,
                f" leaves none of the {rows - first} rows with a price and a signal to test on",
            )
        )
    if (delay := checks.count(Option("delay"), spec.delay)) >= windows.train - 21:
        raise ValueError(Message(Option("delay", delay), " leaves no rows to fit on in ", train))
    return Schedule(
        first=first,
        windows=windows,
        delay=delay,
        delist_after=_rows("delist_after", spec.delist_after, max(year / 6, 3), 1),
        initial_periods_per_year=year,
        dates=dates,
    )


def read_capital(capital: Any) -> float:
    return _amount("capital", capital)


def read_volatility(volatility: Any, capital: float) -> float:
    if (share := checks.positive(option := Option("volatility"), volatility)) > 2:
        raise ValueError(
            Message(option, f" is a share of the capital a year, such as 0.1 for 10%, not {share:g}")
        )
    if share * capital < 1e-5 * _LEAST_AMOUNT:
        raise ValueError(Message(option, f" is {share:g}, which leaves too little risk to compute with"))
    return share


def _amount(name: str, value: Any) -> float:
    if not _LEAST_AMOUNT <= (amount := checks.positive(Option(name), value)) <= _LARGEST_AMOUNT:
        raise ValueError(
            Message(
                Option(name), f" must be between {_LEAST_AMOUNT:g} and {_LARGEST_AMOUNT:g}, not {amount:g}"
            )
        )
    return amount


def _rows(name: str, given: Any, default: float, least: int) -> int:
    return round(default) if given is None else checks.count(Option(name), given, least)
