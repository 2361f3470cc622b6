"""Costs, rates, caps and returns whose size says that their unit or their period is not the stated one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.dates import bars_per_year
from lintrade._base.messages import Message, Option
from lintrade._checks.findings import Finding, refused
from lintrade._checks.places import Places

_SAMPLED_ROWS = 128
_DAILY = 252
# A cost is huge from this share of the price and this many daily volatilities, or from the last share alone.
LARGE_COST, _COST_TO_VOLATILITY, _HUGE_COST = 0.01, 1.5, 0.03
_ABSURD_COST = 0.25  # of the price, which is refused even for one asset among many
_HUGE_YEARLY_HOLDING_COST = 0.5  # of the money held
_HUGE_YEARLY_HOLDING_RISK = 3.0  # yearly volatilities, where positions have no value in money
# No major currency has paid more: the federal funds rate peaked at 22% in 1981.
_HIGHEST_RATE, _HIGHEST_USUAL_RATE = 0.25, 0.18
_LARGEST_SHARE = 100.0  # that a cap can be meant as, which is the whole capital in percent
_TINY_BOOK = 0.01  # of the capital or of the target risk
_WILD_VOLATILITY, _TINY_VOLATILITY = 2.0, 0.008  # a year


def sampled(table: NDArray[Any]) -> NDArray[Any]:
    """Return evenly spaced rows of a table, enough to show the usual size of its values."""
    table = np.atleast_2d(table)
    return table[:: len(table) // _SAMPLED_ROWS + 1]


def usual(table: Floats) -> Floats:
    """Return each column's lower median on the sampled rows, or NaN if it has no value on them."""
    ordered = np.sort(sampled(table), axis=0)
    middle = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=0) - 1, 0) // 2
    return np.asarray(ordered[middle, np.arange(ordered.shape[1])])


class Scales(NamedTuple):
    """The rough size of each asset's prices and moves, in its own currency. NaN where it is unknown."""

    relative: bool
    periods_per_year: float
    price: Floats
    move: Floats
    """The volatility of a row: a fraction of the price if `relative`, and otherwise in price units."""

    @classmethod
    def of(cls, prices: Floats, relative: bool, periods_per_year: float) -> Scales:
        before, after = sampled(prices[:-1]), sampled(prices[1:])
        moves = abs(after / before - 1 if relative else after - before)
        # Half of a normal law's values are within 0.675 of its standard deviation.
        return cls(relative, periods_per_year, usual(prices), usual(np.where(moves, moves, np.nan)) / 0.675)

    @property
    def yearly_volatility(self) -> Floats:
        return self.move * math.sqrt(self.periods_per_year)


def huge_cost(cost: Floats, scales: Scales, places: Places) -> Iterator[Finding]:
    """Refuse a cost that no market charges, such as 5 or 0.05 for 5 bp.

    A cost may well exceed the move of a minute or of a bond fund, so it must also be large beside the price.
    """
    typical = np.broadcast_to(usual(cost), scales.price.shape)
    share = typical if scales.relative else typical / np.maximum(abs(scales.price), 1e-300)
    daily = np.maximum(scales.move, scales.yearly_volatility / math.sqrt(_DAILY))
    huge = (share >= LARGE_COST) & (typical > _COST_TO_VOLATILITY * daily)
    if scales.relative:
        huge |= share >= _HUGE_COST
    if len(assets := np.flatnonzero(huge if huge.mean() > 0.5 else huge & (share >= _ABSURD_COST))):
        first = assets[0]
        unit = "a fraction of the price, as 5e-4 for 5 bp" if scales.relative else "in price units"
        text = (
            f"huge cost for {places.listed(assets)}: {typical[first]:g} is {share[first]:.1%} of the price "
            f"of {places.names[first]!r}. A plain cost is {unit}; in a flag, a key or a file, write bp or %"
        )
        yield places.finding("huge_cost", text, assets, outcome="refused")


def huge_holding_cost(short: Floats, long: Floats, scales: Scales, places: Places) -> Iterator[Finding]:
    """Refuse a holding cost that, for most assets, can only be that of a year or be in percent."""
    typical = np.broadcast_to(np.maximum(usual(short), usual(long)), scales.price.shape)
    most = (
        _HUGE_YEARLY_HOLDING_COST if scales.relative else _HUGE_YEARLY_HOLDING_RISK * scales.yearly_volatility
    )
    if (huge := typical * scales.periods_per_year > most).mean() > 0.5:
        assets = np.flatnonzero(huge)
        yearly = (row := typical[assets[0]]) * scales.periods_per_year
        text = (
            f"huge holding cost for {places.listed(assets)}: {row:g} a row comes to "
            f"{yearly:{'.0%' if scales.relative else 'g'}} a year. Funding and holding_cost are for one row, "
            "not for a year, and a plain number is not in percent"
        )
        yield places.finding("huge_holding_cost", text, assets, outcome="refused")


def rate_in_percent(rates: Floats, places: Places) -> Iterator[Finding]:
    """Refuse yearly rates that are implausible as fractions: too high, or moving by whole points."""
    steps = np.diff(rates)
    points = 100 * steps[steps != 0]
    by_whole_points = len(points) >= max(20, len(rates) / 10) and np.allclose(points, np.round(points))
    if by_whole_points or abs(rates).max() >= _HIGHEST_RATE or np.median(abs(rates)) >= _HIGHEST_USUAL_RATE:
        row = int(abs(rates).argmax())
        text = (
            f" is {rates[row]:g} at {places.row(row)}, which is read as {rates[row]:.0%} a year. If it is in "
            f"percent, give {rates[row] / 100:g}; in a flag, a key or a file, write {rates[row]:g}%"
        )
        message = Message("rate in doubt: ", Option("cash_rate"), text)
        yield places.finding("rate_unit", message, rows=[row], outcome="refused")


def tiny_cap(
    low: Floats, high: Floats, lot: Floats | None, whole_book: float | Floats, places: Places
) -> Iterator[Finding]:
    """Refuse caps that leave next to nothing to hold, as when they were meant as shares of the capital.

    `whole_book` is the position that would alone take up the capital, or the target risk.
    """
    for side in (high, -low):
        caps = usual(np.where((sampled(side) > 0) & (sampled(side) < np.inf), sampled(side), np.nan))
        tiny = (caps <= _LARGEST_SHARE) & (caps * min(len(caps), 100) < _TINY_BOOK * whole_book)
        if lot is not None:
            tiny |= caps < usual(lot)
        if tiny.mean() > 0.5:
            assets = np.flatnonzero(tiny)
            text = (
                f" is {caps[assets[0]]:g}, which is under one lot or next to nothing for "
                f"{places.listed(assets)}. It is in the units of the positions (money, or for futures the "
                "contracts times the multiplier), not a share of the capital"
            )
            message = Message("tiny cap: ", Option("max_position"), text)
            yield places.finding("tiny_cap", message, assets, outcome="refused")
            return


def returns_in_other_unit(prices: Any) -> Iterator[Finding]:
    """Refuse a price index that was compounded from returns in percent read as fractions, or the reverse."""
    marks = prices.attrs if checks.is_pandas(prices) else {}
    if marks.get("returns") is None or marks.get("unit") == "share":
        return
    spread = float(np.nanmedian(prices.pct_change(fill_method=None).std()))
    yearly = spread * math.sqrt(bars_per_year(prices.index) or 1)
    option = Option("percent", True, "returns='percent'")
    if yearly > _WILD_VOLATILITY and marks["returns"] != "percent":
        text = f"huge returns: as fractions they vary by {spread:.0%} a row; if they are in percent, pass "
        yield refused("huge_returns", Message(text, option))
    if yearly < _TINY_VOLATILITY and marks["returns"] == "percent":
        text = f"tiny returns: they vary by {yearly:.2%} a year; if they are fractions, leave out "
        yield refused("tiny_returns", Message(text, option))
