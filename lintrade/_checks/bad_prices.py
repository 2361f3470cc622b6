"""The prices that nobody traded at, which are set aside as missing: sentinels, filled runs and spikes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Flags, Floats
from lintrade._base.messages import Message
from lintrade._checks.findings import Finding
from lintrade._checks.jumps import Jumps, Scan, find_jumps
from lintrade._checks.overrides import Allowed, override_of
from lintrade._checks.places import Places
from lintrade._checks.prices import MISSING_CODES
from lintrade._checks.volatility import price_history
from lintrade._checks.wild_cells import without
from lintrade._kernels.volatility import PRICE_STATE

_SPIKE, _SPIKE_PER_ROW = 10.0, 2.0  # volatilities
_LONGEST_SPIKE = 5  # prices
_MOST_PASSES = 5
_SHORTEST_RUN = 10  # repeats of a price
_NEARBY_CHANGES = 100  # on each side of a run, which show how usual it is for the price to repeat
_CALM = 0.15  # A price whose log moves by less than this a row is nowhere near zero.


class Screened(NamedTuple):
    prices: Floats
    """The table with NaN in the cells that were set aside. It is a copy only if there are any."""
    scan: Scan
    """The jumps that are left."""
    findings: list[Finding]


class Earlier(NamedTuple):
    """What a book knows of the rows before a table, which may be too short to show these things itself."""

    prices: Floats
    """The last few of those rows."""
    volatility: Floats
    """Each asset's; NaN for one that has none yet."""
    repeats: Callable[[int], float]
    """Says how often an asset's price has repeated just after it changed."""


def screen_prices(
    prices: Floats,
    relative: bool,
    places: Places,
    allowed: Allowed,
    *,
    what: str = "price",
    stated: Flags | None = None,
    earlier: Earlier | None = None,
    reported_from: int = 0,
) -> Screened:
    """Set aside the bad cells of a table of shape (rows, assets), each of which holds a `what`.

    The move that ends on a `stated` cell is real. Zeros and negative values that are no sentinels are left
    for the caller to refuse. The rows before `reported_from` draw no finding.
    """
    given, checked = prices, ~allowed.assets("bad_price", places.names)
    times, before = places.times, 0 if earlier is None else len(earlier.prices)
    if earlier is not None and before:
        prices, times = np.concatenate([earlier.prices, prices]), None
        stated = None if stated is None else np.pad(stated, ((before, 0), (0, 0)))
    bad = _sentinels(prices, relative, checked)
    prices = without(prices, bad)
    filled = _filled_runs(prices, ~allowed.assets("filled_prices", places.names), earlier)
    prices = without(prices, filled)
    for _ in range(_MOST_PASSES):  # a large spike may hide a smaller one beside it
        scan = _scan(prices, relative, times, stated, earlier)
        spikes = _spikes(prices, scan.jumps, checked, relative, earlier)
        if spikes is None:
            break
        prices, bad = without(prices, spikes), spikes if bad is None else bad | spikes
    if bad is None and filled is None:
        return Screened(given, scan, [])
    is_reported = (np.arange(len(given)) >= reported_from)[:, np.newaxis]
    bad, filled = (None if cells is None else cells[before:] & is_reported for cells in (bad, filled))
    found = [*_bad_cells(given, bad, what, places), *_runs(filled, what, places)]
    return Screened(prices[before:], scan, found)


def screen_fills(
    fill: Floats,
    prices: Floats,
    relative: bool,
    places: Places,
    allowed: Allowed,
    state: NDArray[np.void] | None = None,
) -> tuple[Floats, list[Finding]]:
    """Set aside the fill prices that are filled runs, or lie far beyond the prices on both sides of them.

    A book gives the `state` of its prices before these rows, as for `price_history`.
    """
    checked = ~allowed.assets("bad_price", places.names)
    bad = _sentinels(fill, relative, checked, always=True)
    filled = _filled_runs(without(fill, bad), ~allowed.assets("filled_prices", places.names), None)
    kept = without(without(fill, bad), filled)
    state = np.zeros(prices.shape[1], PRICE_STATE) if state is None else state
    last = np.where(state["prices_seen"] > 0, state["price"], np.nan)
    volatility = price_history(prices, relative, state).volatility
    with np.errstate(all="ignore"):
        gaps = np.log(kept / prices) if relative else kept - prices
    # The comparison is also false where either is unknown, and those cells are judged below.
    unsure = ~(abs(gaps) <= _SPIKE * volatility) & ~np.isnan(kept) & checked
    for asset in np.flatnonzero(unsure.any(axis=0)):
        rows, known = np.flatnonzero(unsure[:, asset]), np.flatnonzero(~np.isnan(volatility[:, asset]))
        if not len(known):
            continue
        priced = np.flatnonzero(~np.isnan(prices[:, asset]))
        closes, after = np.r_[last[asset], prices[priced, asset], np.nan], priced.searchsorted(rows) + 1
        sides = np.array([closes[after - 1], closes[after]])
        with np.errstate(all="ignore"):
            sides = np.log(kept[rows, asset] / sides) if relative else kept[rows, asset] - sides
        distances = np.fmin(*abs(sides)) * ~(sides[0] * sides[1] < 0)
        if (wild := distances > _SPIKE * volatility[np.maximum(rows, known[0]), asset]).any():
            bad = np.zeros(fill.shape, bool) if bad is None else bad
            bad[rows[wild], asset] = True
    found = [*_bad_cells(fill, bad, "fill price", places), *_runs(filled, "fill price", places)]
    return without(kept, bad), found


def _sentinels(prices: Floats, relative: bool, checked: Flags, always: bool = False) -> Flags | None:
    """Find the zeros and negative values among prices that are otherwise well above zero.

    A price in units may really be negative, so there only a zero or a code such as -999 can be a sentinel.
    With `always`, relative prices need not show that they are well above zero.
    """
    if not np.count_nonzero(suspects := np.fmin.reduce(prices, axis=0) <= 0):
        return None
    found = np.zeros(prices.shape, bool)
    for asset in np.flatnonzero(suspects & checked):
        column = prices[:, asset]
        low, positive = column <= 0, np.flatnonzero(column > 0)
        codes = np.unique(column[low])
        if always and relative:
            found[:, asset] = low
        elif len(positive) > 1 and (relative or ((codes == 0) | (codes <= MISSING_CODES)).all()):
            near = np.unique(positive.searchsorted(np.flatnonzero(low)))[:, np.newaxis] + np.arange(-10, 10)
            around = column[positive[near.clip(0, len(positive) - 1)]]
            moves = np.sqrt(np.mean(np.diff(np.log(around)) ** 2, axis=1))
            is_calm = np.median(moves) < (_CALM if relative else _CALM / 3)
            few = len(codes) <= max(3, len(positive) // 200)
            found[:, asset] = low & few & (is_calm or (relative and not codes.any()))
    return found if found.any() else None


def _filled_runs(prices: Floats, checked: Flags, earlier: Earlier | None) -> Flags | None:
    """Find the repeats of a price that stands for far longer than the asset's prices around it do."""
    # Of a long run, some rows that are half the shortest run apart are equal, unless one has no price.
    sampled = prices[:: _SHORTEST_RUN // 2]
    equal, missing = sampled[1:] == sampled[:-1], np.isnan(sampled)
    if not (np.count_nonzero(equal) or np.count_nonzero(missing)):
        return None
    found = np.zeros(prices.shape, bool)
    for asset in np.flatnonzero((equal.any(axis=0) | missing.any(axis=0)) & checked):
        rows = np.flatnonzero(~np.isnan(prices[:, asset]))
        starts = np.flatnonzero(np.diff(prices[rows, asset], prepend=np.nan) != 0)
        repeats = np.diff(starts, append=len(rows)) - 1
        for k in np.flatnonzero(repeats >= _SHORTEST_RUN):
            nearby = np.r_[repeats[max(k - _NEARBY_CHANGES, 0) : k], repeats[k + 1 : k + 1 + _NEARBY_CHANGES]]
            if earlier is not None and len(nearby) < _NEARBY_CHANGES:
                share = earlier.repeats(int(asset))
            else:
                share = np.mean(nearby > 0) if len(nearby) >= _SHORTEST_RUN else 1.0
            # By chance a run has share / (1 - share) repeats on average. Real quiet spells cluster, so the
            # margin is wide.
            if (repeats[k] - _SHORTEST_RUN) * (1 - share) >= 100 * (share - 0.01):
                found[rows[starts[k] + 1 : starts[k] + 1 + repeats[k]], asset] = True
    return found if found.any() else None


def _scan(prices: Floats, relative: bool, times: Any, stated: Flags | None, earlier: Earlier | None) -> Scan:
    with np.errstate(all="ignore"):  # a price that is not positive is refused later
        scan = find_jumps(prices, relative, times, earlier and earlier.volatility)
    if stated is None:
        return scan
    return scan._replace(jumps=scan.jumps.take(~stated[scan.jumps.rows, scan.jumps.assets]))


def _spikes(
    prices: Floats, jumps: Jumps, checked: Flags, relative: bool, earlier: Earlier | None
) -> Flags | None:
    """Find the few prices between a jump and another that undoes it, and those before an early jump."""
    if not len(jumps.rows):
        return None
    jumps = jumps.take(checked[jumps.assets])
    found, sizes = np.zeros(prices.shape, bool), jumps.sizes
    for k in np.flatnonzero(sizes >= _SPIKE).tolist():
        asset, row, start = jumps.assets[k], jumps.rows[k], jumps.starts[k]
        column = prices[:, asset]
        if found[start, asset]:  # this is the way back from a spike
            continue
        for back in range(k + 1, min(k + 1 + _LONGEST_SPIKE, len(jumps.rows))):
            end = jumps.rows[back]
            if jumps.assets[back] != asset or (count := _count(column[row:end])) > _LONGEST_SPIKE:
                break
            left = np.log(column[end] / column[start]) if relative else column[end] - column[start]
            usual = max(jumps.volatility[k], jumps.volatility[back]) * np.sqrt(count + 1)
            is_back = abs(left) < min(max(4 * usual, abs(jumps.moves[k]) / 10), abs(jumps.moves[k]) / 2)
            # Real news is sometimes undone within days, so a longer spike must be a larger one.
            if is_back and sizes[k] >= _SPIKE + _SPIKE_PER_ROW * count:
                found[row:end, asset] = True
                break
        is_new = earlier is None or np.isnan(earlier.volatility[asset])
        if is_new and not found[row, asset] and _count(column[:row]) <= _LONGEST_SPIKE:
            found[:row, asset] = True
    found &= ~np.isnan(prices) if found.any() else False
    return found if found.any() else None


def _count(prices: Floats) -> int:
    return int(np.count_nonzero(~np.isnan(prices)))


def _bad_cells(given: Floats, cells: Flags | None, what: str, places: Places) -> Iterator[Finding]:
    if cells is None or not cells.any():
        return
    assets, rows = np.nonzero(cells.T)
    shown = [
        f"{given[row, asset]:g} for " * (what != "return") + f"{places.names[asset]!r} at {places.row(row)}"
        for asset, row in zip(assets[:3].tolist(), rows[:3].tolist(), strict=True)
    ]
    text = (
        f"bad {what}: {'; '.join(shown)}{f'; and {len(rows) - 3} more' * (len(rows) > 3)}. A price that is "
        "far from those on both sides of it is taken as missing"
    )
    yield _repair("bad_price", text, assets, rows, places)


def _runs(cells: Flags | None, what: str, places: Places) -> Iterator[Finding]:
    if cells is None or not cells.any():
        return
    assets, rows = np.nonzero(np.diff(cells, axis=0, prepend=False).T & cells.T)
    text = (
        f"filled {what}s: the prices of {places.listed(dict.fromkeys(assets))} repeat for far longer than is "
        f"usual, first from {places.row(int(rows.min()))}. The {np.count_nonzero(cells):,} repeats are "
        "taken as missing"
    )
    yield _repair("filled_prices", text, assets, rows, places)


def _repair(
    code: str, text: str, assets: NDArray[np.intp], rows: NDArray[np.intp], places: Places
) -> Finding:
    found = places.finding(code, text, assets.tolist(), rows, "repaired")
    advice = Message(text, " (if it is real, pass ", override_of(found), ")")
    return places.finding(code, advice, assets.tolist(), rows, "repaired")
