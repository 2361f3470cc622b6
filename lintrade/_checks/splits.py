"""Lasting jumps that may be splits or changes of unit, and whether a result depends on them.

Real stocks do fall by half, so a suspect move alone refuses nothing. The *other reading* of the prices takes
each likely one for a split, and a result is refused only if that reading would change it.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._base.messages import Message, Option
from lintrade._checks.findings import Finding
from lintrade._checks.jumps import JUMP, Scan
from lintrade._checks.overrides import Allowed
from lintrade._checks.places import Places

LARGE_PNL = 0.5
"""A P&L is large if it is this share of a year's risk, or of the standard error of a longer test's total."""
WILD_RATIO = 8.0
"""Hardly any real price changes by this factor from one row to the next."""
WILD_SIZE = 60.0
"""Nor does one move by this many volatilities, and also by a factor of `_LARGE_RATIO`."""
_LARGE_RATIO = 2.4
_WHOLE_RATIOS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 50, 100, 1000])
# Reverse splits are in whole ratios. A rise by half is a takeover.
_RATIOS = np.concatenate([[1.5], _WHOLE_RATIOS, 1 / _WHOLE_RATIOS])
_EXTREME = 25.0  # volatilities
_BEYOND_CRASHES, _BEYOND_CRASHES_OF_A_THIRD = 24.0, 30.0  # volatilities
_RARE = 0.002  # real moves that are expected in the whole table
_CRASH, _CRASH_SIZE = 4 / 3, 20.0  # A crash is a fall by this factor, and by this many volatilities.
_PRICES_A_CRASH = 60_000  # A table that has fewer prices for each crash is prone to them.
_LOOSE = 2.0  # volatilities from a split's ratio
_AFTERSHOCK, _SHAKEN_ROWS = 1.5, 5  # volatilities, as the median of this many moves; 0.6 is usual


class Suspect(NamedTuple):
    """A jump from the price `before`, on the row `start`, to the price `after`, on `row`."""

    code: str
    asset: int
    start: int
    row: int
    before: float
    after: float
    ratio: float
    """The new shares for each old one, if it was a split."""
    likely: bool
    """Whether real moves like it are so rare that it may refuse a result."""


def split_ratio(ratio: float, volatility: float) -> float | None:
    """Return the split that explains a `ratio` of one price to the next, give or take an ordinary move.

    `volatility` is the usual size of a move between the two rows, as a fraction of the price.
    """
    nearest = float(_RATIOS[abs(np.log(_RATIOS / ratio)).argmin()])
    tolerance = min(0.005 + 3 * volatility, 0.15 * abs(math.log(nearest)))
    return nearest if abs(math.log(nearest / ratio)) <= tolerance else None


def is_beyond_crashes(ratio: float, size: float) -> bool:
    """Say whether a move of `size` volatilities in a split's `ratio` is more often that than a real move."""
    return size >= (_BEYOND_CRASHES if max(ratio, 1 / ratio) >= 2 else _BEYOND_CRASHES_OF_A_THIRD)


def are_other_units(ratios: Floats) -> NDArray[np.bool_]:
    """Say whether each ratio of a restated price to the old one is more like cents than like a split."""
    with np.errstate(all="ignore"):
        return np.asarray(abs(np.log(abs(ratios))) > math.log(80))


def suspect_moves(
    prices: Floats,
    scan: Scan,
    relative: bool,
    names: Sequence[Any],
    allowed: Allowed,
    adjusted: Collection[Any] = (),
    delist_after: float = math.inf,
) -> list[Suspect]:
    """Return the jumps that are in a split's ratio, or extreme.

    An `adjusted` asset has no splits, and a move that is `allowed` is real.
    """
    found, jumps, crashes = [], scan.jumps, set()
    for asset, row, start, move, volatility in zip(*(values.tolist() for values in jumps), strict=True):
        before, after, size = float(prices[start, asset]), float(prices[row, asset]), abs(move) / volatility
        if row - start > delist_after:  # the later price is a new asset's
            continue
        ratio, split, is_wild = before / after if before * after > 0 else 1.0, None, False
        if ratio != 1 and (relative or size > 2 * JUMP):
            # In price units, the volatility is mostly that of the rows before.
            share = volatility if relative else volatility / abs(before)
            size = abs(math.log(ratio)) / share if relative or ratio > 1 else size
            factor = max(ratio, 1 / ratio)
            is_wild = (factor >= WILD_RATIO and size > _EXTREME) or (
                factor >= _LARGE_RATIO and size > WILD_SIZE
            )
            if names[asset] not in adjusted and (relative or np.nanmin(prices[:, asset]) > 0):
                split = split_ratio(ratio, share)
            if split is not None and _is_market_wide(prices, start, row, ratio):
                split = None
        if split is None and _CRASH <= ratio < WILD_RATIO and size >= _CRASH_SIZE and not is_wild:
            crashes.add(row)
        if split is not None:
            likely = is_wild or is_beyond_crashes(split, size)
            found.append((Suspect("split", asset, start, row, before, after, split, likely), size))
        elif is_wild or abs(move) / volatility > _EXTREME:
            found.append((Suspect("extreme_move", asset, start, row, before, after, ratio, is_wild), 0.0))
    others = max(scan.large_moves - len(found), 0)
    suspects = [
        x._replace(likely=x.likely or (x.code == "split" and _by_chance(size, others) < _RARE))
        for x, size in found
    ]
    # Splits in odd ratios pass for crashes, so the crashes must not be few beside the likely splits.
    is_prone = 2 * len(crashes) >= max(sum(x.likely for x in suspects), 1) and (
        len(crashes) * _PRICES_A_CRASH >= int(np.count_nonzero(~np.isnan(prices)))
    )
    return [
        x._replace(likely=x.likely and not _is_more_like_a_crash(x, size, prices, is_prone))
        for x, (_, size) in zip(suspects, found, strict=True)
        if not allowed.covers(x.code, names[x.asset])
    ]


def _is_more_like_a_crash(suspect: Suspect, size: float, prices: Floats, is_prone: bool) -> bool:
    """Say whether a fall of `size` volatilities, by about a third or a half, has the signs of a real one.

    The signs are that the table `is_prone` to crashes, that the ratio is loose, and that the next moves are
    large. It takes two of them, but the first is enough for 3:2, which is a rare split and a common crash.
    """
    if suspect.code != "split" or not 1 < suspect.ratio <= 2:
        return False
    fall = math.log(suspect.before / suspect.after)
    volatility = fall / size
    later = prices[suspect.row :, suspect.asset]
    moves = abs(np.diff(np.log(later[later > 0][: _SHAKEN_ROWS + 1])))
    is_shaken = len(moves) == _SHAKEN_ROWS and bool(np.median(moves) > _AFTERSHOCK * volatility)
    is_loose = abs(fall - math.log(suspect.ratio)) > _LOOSE * volatility
    return is_prone + is_loose + is_shaken >= 2 or (is_prone and suspect.ratio < 2)


def _is_market_wide(prices: Floats, start: int, row: int, ratio: float) -> bool:
    """Say whether most of several assets made half of a move too, so that it was the market's.

    No market halves or doubles with all its assets in step. That is a change of units.
    """
    with np.errstate(all="ignore"):
        shares = np.log(prices[start] / prices[row]) / math.log(ratio)
    shares = shares[~np.isnan(shares)]
    if len(shares) < 3 or not 0.4 < ratio < 2.5:
        return False
    low, high = np.quantile(shares, [0.25, 0.75])
    return bool(low > 0.5 and (max(ratio, 1 / ratio) < 1.9 or high - low > 0.05))


def _by_chance(size: float, large_moves: float) -> float:
    """Return how many real moves of a table would be within three volatilities of this `size`.

    That takes the table's number of moves of over four volatilities, and tails that fall as a fourth power.
    """
    return (large_moves + 0.1) * (JUMP / 2 / size) ** 4 * 4 * 6 / size


def other_reading(suspects: Sequence[Suspect], shape: tuple[int, ...]) -> Floats:
    """Return the factors that adjust a table of prices, if each of these moves is a split."""
    factors = np.ones(shape)
    for suspect in suspects:
        factors[: suspect.row, suspect.asset] /= suspect.ratio
    return factors


def pnl_effect(
    suspects: Sequence[Suspect], pnl: Floats, risk: float, years: float
) -> tuple[list[Suspect], str] | None:
    """Return the moves whose `pnl` is large, the largest first, and words for it; None if it is not.

    `risk` is the standard deviation of a year's P&L.
    """
    large = abs(pnl) > LARGE_PNL * risk
    if not large.any() and abs(pnl.sum()) <= LARGE_PNL * risk * math.sqrt(max(years, 1)):
        return None
    order = [k for k in np.argsort(-abs(pnl)) if (large[k] if large.any() else pnl[k])]
    total = pnl[order].sum()
    word = "gain" if total > 0 else "loss"
    effect = f"That is booked as a {word} of {abs(total) / risk:.1f} times a year's risk"
    return [suspects[k] for k in order], effect


def suspect_findings(
    suspects: Sequence[Suspect],
    places: Places,
    effect: str | None = None,
    returns: Floats | None = None,
    *,
    actions: bool = True,
) -> Iterator[Finding]:
    """Yield a finding for each kind of suspect move. With an `effect` on the result, they are refused.

    A caller that has no prices to show gives its `returns`. `actions` says whether it can state splits.
    """
    titles = {"split": "possible unadjusted split", "extreme_move": "extreme move, perhaps a change of units"}
    for code, title in titles.items():
        if not (own := [x for x in suspects if x.code == code]):
            continue
        shown = [
            f"{places.names[x.asset]!r} from {x.before:g} to {x.after:g} at {places.row(x.row)}"
            if returns is None
            else f"a return of {returns[x.row]:.4g} at {places.row(x.row)}"
            for x in own[:3]
        ]
        text: str = f"{title}: {'; '.join(shown)}{f'; and {len(own) - 3} more' * (len(own) > 3)}"
        if effect is not None:
            stating = (", or state it in ", Option("actions"), ", where a split of 1 says that it was real")
            text = Message(text, f". {effect}. Adjust the earlier prices", *stating * actions)
        assets, rows = (x.asset for x in own), (x.row for x in own)
        yield places.finding(code, text, assets, rows, "noted" if effect is None else "refused")
