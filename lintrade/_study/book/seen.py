"""Rows that a book has seen, when they are given again. A book only takes new rows, so a change is refused.

Prices that have all moved alike, as a vendor restates them after a dividend or a split, are no change: every
return is as it was.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lintrade._base.checks import Flags, Floats
from lintrade._base.dates import when
from lintrade._base.days import stamps_of
from lintrade._base.display import listed
from lintrade._checks.findings import Finding, refused, repaired
from lintrade._checks.splits import are_other_units
from lintrade._checks.volatility import price_history
from lintrade._study.book.given import GivenRows
from lintrade._study.book.recent import RecentRows
from lintrade._study.book.signals import RESTATED_SIGNAL
from lintrade._study.book.state import BookState
from lintrade._study.market.market import Market

_ROUNDING = 1e-5  # of a price
_RESTATED_ROUNDING = 0.2  # volatilities, since restated prices are rounded anew
# Of a signal's size, and of an asset's summed squared returns. Restated prices move each a little.
_SIGNAL_ROUNDING = 1e-3
_SQUARES_ROUNDING, _RESTATED_SQUARES = 1e-4, 0.1
_ADVICE = (
    "A book only takes new rows, so run the study again on the corrected data, or use a strategy, which "
    "starts from the data as it stands each day"
)


def rows_seen(state: BookState, dates: Any) -> int:
    """Return how many of the given rows are no later than the book's last."""
    if dates is None:
        return 0
    if (time := state.date) is None:
        if len(dates) > 1:
            raise ValueError(
                "the book's last row had no date, so it cannot tell which rows are new: give one at a time"
            )
        if (latest := state.recent.latest) is not None and stamps_of(dates)[0] <= latest:
            raise ValueError(f"the row of {when(dates[0])} is no later than one that the book has traded")
        return 0
    if (dates.tz is None) != (time.tz is None):
        raise ValueError(
            f"the book's times are like {time}, and the prices' like {dates[0]}: only one has a zone"
        )
    seen = int((stamps := stamps_of(dates)).searchsorted(last := time.as_unit("ns").value, "right"))
    if stamps[-1] < last:
        raise ValueError(f"the prices end at {when(dates[-1])}, before the book's last row, {when(time)}")
    return seen


def revisit(state: BookState, given: GivenRows, seen: int) -> tuple[BookState, list[Finding]]:
    """Compare the first `seen` rows with what the book remembers, and go on from the values now given.

    The state's `features` are changed in place.
    """
    market, dates = given.market.take(slice(seen)), given.dates[:seen]
    changes, findings = _compare(state, market, dates, is_rerun=seen == len(given.dates)), []

    def refuse(what: str, assets: Flags | None, date: Any = None) -> None:
        names = [] if assets is None else [state.assets[k] for k in np.flatnonzero(assets)]
        where = f" for {listed(names)}" * bool(names) + ("" if date is None else f" on {when(date)}")
        text = f"changed history: {what}{where}. {_ADVICE}"
        findings.append(refused("history", text, names, () if date is None else [date]))

    for name, changed in changes.cells.items():
        if changed.any():
            first = dates[changes.places[changed.any(axis=1).argmax()]]
            refuse(f"the book saw other values of {name}", np.asarray(changed.any(axis=0)), first)
    if changes.inserted is not None:
        refuse("the book did not see the row", None, dates[changes.inserted])
    if changes.removed is not None:
        refuse("the book saw a row that is now left out", None, _date_of(changes.removed, dates))
    if (earlier := _other_past(state, market.prices, changes.restated)).any() and not findings:
        refuse("the book saw other prices on some earlier rows", earlier)
    recent = changes.rows if state.recent.spacing is not None or seen < 10 else RecentRows.of(dates, market)
    state = state._replace(recent=recent)
    if dates[-1] != state.date:
        return state, findings
    if (revalued := _revalued(state, given, seen)).any():
        refuse("the book saw another quoted price or exchange rate", revalued, dates[-1])
    if (rescaled := _in_other_units(state, market.prices)).any():
        refuse("the book saw the prices in other units, as pence are to pounds,", rescaled)
    state, notes = _restated(state, market.prices, counts_shares=given.tables.quoted is not None)
    return state, findings or notes


def _date_of(stamp: int, dates: Any) -> Any:
    return dates[0] + np.timedelta64(stamp - int(stamps_of(dates[:1])[0]), "ns")


class _Changes(NamedTuple):
    """How the book's recent rows differ from the same rows as they are now given."""

    places: Any
    """The given row that each recent one is, or -1."""
    cells: dict[str, Flags]
    """The changed cells of each table, under words for that table."""
    inserted: int | None
    """A given row among them that the book did not see."""
    removed: int | None
    """The time of a recent row that the given ones skip."""
    restated: Flags
    rows: RecentRows
    """The recent rows as they now stand."""


def _compare(state: BookState, market: Market, dates: Any, is_rerun: bool) -> _Changes:
    recent, relative, stamps = state.recent, state.features.relative, stamps_of(dates)
    own = np.array([np.iinfo(np.int64).min] * (len(recent.prices) - len(recent.stamps)) + list(recent.stamps))
    places = np.minimum(stamps.searchsorted(own), len(stamps) - 1)
    places[stamps[places] != own] = -1
    is_given = (places >= 0)[:, np.newaxis]
    unseen = np.setdiff1d(np.arange(stamps.searchsorted(recent.stamps[0]), len(stamps)), places, True)
    unseen = unseen[~np.isnan(market.prices[unseen]).all(axis=1)]

    prices = np.where(is_given, market.given_prices[places], np.nan)
    # A price that the gate set aside is no change, whether it is given again or left empty.
    set_aside = ~recent.priced[-len(prices) :] & ~np.isnan(recent.prices)
    as_before = set_aside & (np.isnan(prices) | (prices == recent.prices) | np.isnan(market.prices[places]))
    with np.errstate(all="ignore"):
        shifts = np.log(prices / recent.prices) if relative else prices - recent.prices
    shifts[set_aside] = np.nan
    counts = (~np.isnan(shifts)).sum(axis=0)
    by_size = np.take_along_axis(shifts, abs(shifts).argsort(axis=0), axis=0)
    median = by_size[np.maximum(counts - 1, 0) // 2, np.arange(len(counts))]
    common = np.where(counts > 1, median, 0.0)  # one price alone cannot show that the others moved alike
    rounding = _ROUNDING * (1.0 if relative else abs(recent.prices))
    restated = abs(common) > rounding
    wider = np.fmax(_RESTATED_ROUNDING * state.features.recent.volatility[-1], rounding)
    came_or_went = is_given & (np.isnan(prices) != np.isnan(recent.prices)) & (~np.isnan(prices)).any(axis=0)
    cells = {"the prices": (abs(shifts - common) > np.where(restated, wider, rounding)) | came_or_went}
    cells["the prices"] = np.where(set_aside, ~as_before, cells["the prices"])

    signals, tolerance = {}, RESTATED_SIGNAL if restated.any() else _SIGNAL_ROUNDING
    standing = {
        x.name: own["value"] for x, own in zip(state.features.specs, state.features.signals, strict=True)
    }
    for name, old in recent.signals.items():
        new = np.where(is_given, market.signals[name][places], np.nan)
        sizes = abs(old) + np.nansum(abs(old)) / max(int((~np.isnan(old)).sum()), 1)
        # A signal that comes late is used on the next row, but without one its own row would have to change.
        late = np.isnan(old[-1]) & ~np.isnan(new[-1]) & (new[-1] != standing[name])
        cells[name] = abs(new - old) > tolerance * sizes
        cells[name][-1] |= late & (is_rerun and len(old) > 1)
        signals[name] = np.where(np.isnan(new - old), old, new)
    moved = recent.prices * np.exp(common) if relative else recent.prices + common
    return _Changes(
        places=places,
        cells=cells,
        inserted=int(unseen[0]) if len(unseen) else None,
        removed=int(skipped[0]) if len(skipped := own[(places < 0) & (own > stamps[0])]) else None,
        restated=np.asarray(np.atleast_2d(restated).any(axis=0)),
        rows=recent._replace(prices=np.where(is_given & (counts > 0), prices, moved), signals=signals),
    )


def _other_past(state: BookState, prices: Floats, restated: Flags) -> Flags:
    """Return the assets whose whole history is given and has other returns, and take their volatilities anew.

    The sum of squared returns that the book keeps for its volatility serves as the history's checksum.
    """
    own = state.features.prices
    whole = (own["prices_seen"] <= len(prices)) & (own["slow_squares"] > 0)
    whole &= np.array(state.market.contracts.currency) == ""
    if not whole.any():
        return np.asarray(whole)
    again = np.zeros_like(own)
    price_history(prices, state.features.relative, again, delist_after=state.features.delist_after)
    whole &= again["prices_seen"] == own["prices_seen"]
    change = whole * abs(again["slow_squares"] / np.where(whole, own["slow_squares"], 1.0) - 1)
    for name in ("fast_squares", "slow_squares"):
        own[name] = np.where(change > _SQUARES_ROUNDING, again[name], own[name])
    return np.asarray(change > np.where(restated, _RESTATED_SQUARES, _SQUARES_ROUNDING))


def _revalued(state: BookState, given: GivenRows, seen: int) -> Flags:
    """Return the assets whose quoted price or exchange rate on the book's last row has changed."""
    market, tables, changed = state.market, given.tables, np.zeros(len(state.positions), bool)
    if tables.quoted is not None and given.has_quotes:
        changed |= abs(tables.quoted[seen - 1] - market.quoted) > _ROUNDING * abs(market.quoted)
    if tables.rates is not None:
        # With new rows, a rate that is the same on all of them may be only today's.
        dated = (seen == len(tables.rates)) | (tables.rates[seen - 1] != tables.rates[-1])
        changed |= dated & (abs(tables.rates[seen - 1] / market.latest_rate - 1) > _ROUNDING)
    return np.asarray(changed & (state.features.prices["age"] == 0))


def _last_prices(state: BookState, prices: Floats) -> Floats:
    """Return each asset's last price as it is now given; NaN if its row is not among these."""
    rows = len(prices) - 1 - state.features.prices["age"].astype(np.intp)
    found = prices[np.maximum(rows, 0), np.arange(len(rows))]
    return np.where((rows >= 0) & ~np.isnan(state.features.last_prices), found, np.nan)


def _in_other_units(state: BookState, prices: Floats) -> Flags:
    """Return the assets whose restated prices would miscount their shares a hundredfold."""
    if not state.features.relative:
        return np.zeros(len(state.positions), bool)
    return are_other_units(_last_prices(state, prices) / state.market.price)


def _restated(state: BookState, prices: Floats, counts_shares: bool) -> tuple[BookState, list[Finding]]:
    """Take each asset's last price as it is now given, so that the next return runs from there."""
    features, market = state.features, state.market
    found = _last_prices(state, prices)
    if not (abs(found - market.price) > 0).any():
        return state, []
    features.restate(found * market.rate if features.relative and any(market.contracts.currency) else found)
    counts_shares |= bool(market.contracts.lot.any())
    price = np.where(np.isnan(found), market.price, found)
    state = state._replace(
        market=market._replace(price=price, quoted=market.quoted if counts_shares else price)
    )
    moved = (abs(found - market.price) > _ROUNDING * abs(market.price)) & (state.positions != 0)
    if not (moved.any() and features.relative):
        return state, []
    names = [state.assets[k] for k in np.flatnonzero(moved)]
    effect = "keeps the shares held or splits them" if counts_shares else "leaves the money held unchanged"
    text = f"restated prices: {listed(names)}. That is taken for a dividend or a split, which {effect}"
    return state, [repaired("restated_prices", text, names, [state.date])]
