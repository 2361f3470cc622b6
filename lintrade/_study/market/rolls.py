"""The rows on which futures are rolled: by the table of contracts, and by assumption where that has none."""

from __future__ import annotations

import os
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._base.dates import dates_of
from lintrade._base.days import row_days
from lintrade._base.messages import Message, Option
from lintrade._study.market.contracts import Chain, read_chains
from lintrade._study.market.tables import Grid

REGULAR_ROLLS = {"quarterly": 3, "monthly": 1}
"""The months between rolls, for each word that `contracts` may be in place of a table."""
_YEAR = 365.25
_DAY_OF_MONTH = 10  # on which a regular roll falls
_YEARS_AHEAD = 10  # for which a book knows its rolls
_GAP_OF_A_HOLE = 4  # times the median gap between an asset's listed rolls


class RollDays(NamedTuple):
    """The rolls that have not been made by some row."""

    days: Floats
    """The days from that row to each roll, with a column for each asset. Spare cells are infinite."""

    def on(self, elapsed: Floats, prices: Floats) -> tuple[NDArray[np.bool_], RollDays]:
        """Return the cells of later rows on which an asset is rolled, and the rolls that are left after them.

        `elapsed` has the days from that row to each later one. A roll waits for its asset's next price.
        """
        due, left = np.zeros(prices.shape, bool), self.days - elapsed[-1]
        first_rows = np.maximum.accumulate(elapsed).searchsorted(self.days)
        for k in np.flatnonzero((first_rows < len(elapsed)).any(axis=0)).tolist():
            priced = np.flatnonzero(~np.isnan(prices[:, k]))
            places = priced.searchsorted(first_rows[:, k])
            made = places < len(priced)
            due[priced[places[made]], k], left[made, k] = True, np.inf
        return due, RollDays(left[np.isfinite(left).any(axis=1)])


class Rolls(NamedTuple):
    """A study's rolls."""

    due: NDArray[np.bool_]
    """The cells on which an asset is rolled."""
    later: RollDays
    """The rolls after the last row."""
    regular: str | None = None
    """The word that was given in place of a table."""
    chains: tuple[Chain, ...] | None = None
    """Each asset's contracts, if there is a table."""
    assumed: NDArray[np.bool_] | None = None
    """With a table, the cells of `due` that it does not list."""


def read_rolls(contracts: Any, prices: Floats, grid: Grid, periods_per_year: float) -> Rolls | None:
    """Return the rolls of a table of contracts, or those of a word such as "quarterly"."""
    if contracts is None:
        return None
    dates = dates_of(grid.times)
    if isinstance(contracts, str) and contracts in REGULAR_ROLLS:
        return regular_rolls(contracts, prices, dates, periods_per_year)
    if isinstance(contracts, str) and not os.path.isfile(os.path.expanduser(contracts)):
        raise unknown_contracts(contracts)
    chains, days = read_chains(contracts, grid), day_numbers(dates, grid.rows, periods_per_year)
    due, later = _as_table([_extended(chain, days) for chain in chains], days).on(days - days[0], prices)
    listed = _as_table([_listed_days(chain) for chain in chains], days).on(days - days[0], prices)[0]
    return Rolls(due, later, chains=chains, assumed=due & ~listed)


def unknown_contracts(text: str) -> ValueError:
    words = " or ".join(map(repr, REGULAR_ROLLS))
    return ValueError(
        Message(Option("contracts"), f" must be a table, a file, {words}; there is no {text!r}")
    )


def regular_rolls(word: str, prices: Floats, dates: Any, periods_per_year: float) -> Rolls:
    """Return the rolls of every asset on the tenth day of each month, or of each quarter's last month."""
    days = day_numbers(dates, len(prices), periods_per_year)
    table = _as_table([_regular_days(word, days)] * prices.shape[1], days)
    return Rolls(*table.on(days - days[0], prices), regular=word)


def day_numbers(dates: Any, rows: int, periods_per_year: float) -> Floats:
    """Return each row's day, counted from 1970. Rows without dates are spread evenly from then on."""
    days = np.arange(rows) * (_YEAR / periods_per_year) if dates is None else row_days(dates)
    return np.asarray(days, float)


def _regular_days(word: str, days: Floats) -> Floats:
    first, last = np.array([days[0], days[-1]]).astype("M8[D]").astype("M8[M]").astype(int).tolist()
    months = np.arange(first, last + 12 * _YEARS_AHEAD)
    months = months[(months + 1) % REGULAR_ROLLS[word] == 0]
    return np.asarray(months.astype("M8[M]").astype("M8[D]") + np.timedelta64(_DAY_OF_MONTH - 1, "D"), float)


def _listed_days(chain: Chain) -> Floats:
    return chain.rolls[~np.isnat(chain.rolls)].astype(float)


def _extended(chain: Chain, days: Floats) -> Floats:
    """Return an asset's listed rolls, and others at the same spacing before and after them.

    The spacing is a whole number of rolls a year, so that the past does not shift as the table grows. It is
    quarterly for an asset with fewer than two rolls.
    """
    if not chain.symbols:
        return _regular_days("quarterly", days)
    if not len(listed := _listed_days(chain)):
        return listed
    gaps = np.diff(listed) if len(listed) > 1 else np.array([_YEAR / 4])
    spacing = _YEAR / max(round(_YEAR / gaps[gaps < _GAP_OF_A_HOLE * np.median(gaps)].mean()), 1)
    before = np.arange(listed[0] - spacing, days[0], -spacing)[::-1]
    after = np.arange(listed[-1] + spacing, days[-1] + _YEARS_AHEAD * _YEAR, spacing)
    return np.concatenate([before, listed, after]).round()


def _as_table(by_asset: list[Floats], days: Floats) -> RollDays:
    table = np.full((max(map(len, by_asset)), len(by_asset)), np.inf)
    for column, own in zip(table.T, by_asset, strict=True):
        column[: len(own)] = own - days[0]
    return RollDays(table)
