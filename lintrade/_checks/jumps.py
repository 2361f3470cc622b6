"""The moves of a table of prices that are far larger than the moves around them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._base.dates import dates_of
from lintrade._checks.prices import gap_scales, rows_a_day
from lintrade._checks.volatility import price_history

JUMP = 8.0
"""A jump is a move of at least this many volatilities."""
# In mean sizes of a block's moves: a large move, of about four volatilities, and one that may be a jump.
_BLOCK_ROWS, _LARGE, _SCREEN = 64, 5.0, 7.0
_ALWAYS_SCREENED = 0.3  # in the log of a price, since several such moves in a block would hide one another
_ROWS_BEFORE, _ROWS_AFTER = 60, 20  # whose moves give the volatility around a move
_FEWEST_MOVES, _ENOUGH_MOVES = 8, 20
_OUTLIER = 8.0  # median moves
_NORMAL_SHARE = 5e-4  # of normal moves, at most, are over four estimated volatilities
_CELLS = 100_000  # that are screened at a time

Indices = NDArray[np.intp]


class Jumps(NamedTuple):
    """Each array has a value for each jump. They are in the order of the assets, and then of the rows."""

    assets: Indices
    rows: Indices
    """The row of the price after the jump."""
    starts: Indices
    """The row of the price before it."""
    moves: Floats
    """The change of the price, or of its log if returns are relative."""
    volatility: Floats
    """The usual size of a move between those two rows, in the same units."""

    @property
    def sizes(self) -> Floats:
        """The size of each move in volatilities."""
        return np.asarray(abs(self.moves) / self.volatility)

    def take(self, chosen: Any) -> Jumps:
        return Jumps._make(values[chosen] for values in self)


class Scan(NamedTuple):
    jumps: Jumps
    large_moves: float
    """How many more moves of over half a `JUMP` there are than normal returns would have.

    It is NaN for a table that is so short and calm that the given volatilities rule out any jump.
    """


_CALM = Scan(Jumps(*np.empty((3, 0), np.intp), *np.empty((2, 0))), np.nan)


def find_jumps(prices: Floats, relative: bool, times: Any = None, volatility: Floats | None = None) -> Scan:
    """Find the jumps of a table of shape (rows, assets), whose rows have the labels `times`.

    A move is measured against the moves on both sides of it, less any other jumps. So one bad price hides no
    later one, and the first rows are judged too. Where there are few moves, each asset's own `volatility`
    serves instead, if that is given.
    """
    dates = dates_of(times)
    nights = gap_scales(dates) if dates is not None and len(dates) > 2 and rows_a_day(dates) > 1 else None
    # So few moves are never measured against less than the given volatility, and smaller ones are no jumps.
    floor = None if volatility is None or len(prices) > _ENOUGH_MOVES else 0.99 * JUMP * volatility
    if floor is not None and nights is None and _moves_less(prices, relative, floor):
        return _CALM
    width, parts, large = max(_CELLS // len(prices), 8), [], 0
    for first in range(0, prices.shape[1], width):
        group = slice(first, first + width)
        own, own_floor = (None if x is None else x[group] for x in (volatility, floor))
        found, count = _screened(prices[:, group], relative, nights, own, own_floor)
        parts.append(found._replace(assets=found.assets + first))
        large += count
    found = Jumps._make(map(np.concatenate, zip(*parts, strict=True)))
    return Scan(found.take(found.sizes >= JUMP), large - _NORMAL_SHARE * prices.size)


def _moves_less(prices: Floats, relative: bool, sizes: Floats) -> bool:
    """Say whether there is no missing price, and every move is less than its asset's size."""
    levels = np.log(prices) if relative else prices
    return bool((abs(levels[1:] - levels[:-1]) < sizes).all())


def _screened(
    prices: Floats, relative: bool, nights: Floats | None, volatility: Floats | None, floor: Floats | None
) -> tuple[Jumps, int]:
    """Return the moves of some assets that may be jumps, and the number of large moves.

    A move that is smaller than its asset's `floor` is known to be no jump.
    """
    rows, count = prices.shape
    levels = np.ascontiguousarray(prices.T)  # first, since the logs of scattered values are slow
    levels = np.log(levels) if relative else levels
    # The table of sizes has an asset on each line, with zeros on both sides for the windows to reach into.
    blocks = -(-rows // _BLOCK_ROWS)
    padded = np.zeros((count, _ROWS_BEFORE + blocks * _BLOCK_ROWS + _ROWS_AFTER))
    sizes, ages = padded[:, _ROWS_BEFORE : _ROWS_BEFORE + rows], None
    if np.isnan(levels).any():
        history = price_history(levels.T, False, order="F")
        ages = history.ages.T
        np.fmax(abs(history.returns.T[:, 1:]) / np.sqrt(1 + ages[:, :-1]), 0.0, out=sizes[:, 1:])
    else:
        np.abs(np.diff(levels), out=sizes[:, 1:])
    if nights is not None:
        sizes /= nights
    by_block = padded[:, _ROWS_BEFORE:-_ROWS_AFTER].reshape(count, blocks, _BLOCK_ROWS)
    moving = (by_block > 0).sum(axis=2, dtype=np.uint8)
    means = by_block.sum(axis=2) / np.maximum(moving, 1)
    large = int(np.count_nonzero(by_block > _LARGE * means[..., np.newaxis]))
    least = _SCREEN * means * (moving >= _ENOUGH_MOVES)
    if relative:
        least = np.minimum(least, _ALWAYS_SCREENED)
    if floor is not None:
        least = np.fmax(least, floor[:, np.newaxis])
    assets, ends = np.divmod(np.flatnonzero(by_block > least[..., np.newaxis]), blocks * _BLOCK_ROWS)
    around = padded[assets[:, np.newaxis], ends[:, np.newaxis] + np.arange(_ROWS_BEFORE + _ROWS_AFTER + 1)]
    around[:, _ROWS_BEFORE] = 0.0
    usual = _robust_volatility(around, None if volatility is None else volatility[assets])
    starts = ends - 1 - (0 if ages is None else ages[assets, ends - 1].astype(np.intp))
    moves = levels[assets, ends] - levels[assets, starts]
    return Jumps(assets, ends, starts, moves, usual * abs(moves) / sizes[assets, ends]), large


def _robust_volatility(sizes: Floats, otherwise: Floats | None) -> Floats:
    """Return the root mean square of each line's moves, less its zeros and outliers; NaN if there are few.

    Without the zeros, one tick of a price that seldom changes is no jump.
    """
    sizes.sort(axis=1)
    counts = np.count_nonzero(sizes, axis=1)
    medians = sizes[np.arange(len(sizes)), -1 - counts // 2]
    sizes *= sizes <= _OUTLIER * medians[:, np.newaxis]
    found = np.sqrt(np.einsum("ij,ij->i", sizes, sizes) / np.maximum(np.count_nonzero(sizes, axis=1), 1))
    found[counts < _FEWEST_MOVES] = np.nan
    if otherwise is not None:
        found = np.where(counts < _ENOUGH_MOVES, np.fmax(otherwise, found), found)
    return np.asarray(found)
