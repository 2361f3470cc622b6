"""The check of the new rows' moves, which have no later row to be judged by."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lintrade._base.checks import Floats
from lintrade._checks.findings import Finding
from lintrade._checks.splits import WILD_RATIO, is_beyond_crashes, split_ratio
from lintrade._study.book.new_rows import NewRows
from lintrade._study.book.state import BookState

SUDDEN = 10.0  # volatilities
# The P&L that a move must put in doubt to stop the orders, in the book's target volatility for a row.
_STAKE_OF_A_SPLIT = 3.0
_STAKE_OF_A_MOVE = 0.3  # times `check_move`


def move_findings(state: BookState, rows: NewRows, held: Floats, orders: Floats) -> Iterator[Finding]:
    """Judge each move by the volatility before it, and by what the book has at stake in its asset.

    Thousands of stocks have a real crash every few days, and each is a small part of the book. So a move
    stops the orders only if its asset is held or ordered, and it is large beside the whole book's risk.
    """
    history, relative, most = rows.history, state.features.relative, state.checks.check_move
    returns, spans = history.returns[1:], 1 + history.ages[:-1]
    # A move across missing rows or a night may be larger.
    if rows.gaps is not None and rows.spacing is not None:
        lengths = np.minimum(np.maximum(rows.gaps / rows.spacing.usual, 1), rows.spacing.rows_a_day)
        spans = spans * lengths[:, np.newaxis]
    expected = np.sqrt(spans) * history.volatility[:-1]
    with np.errstate(all="ignore"):
        moves = np.log1p(returns) if relative else returns
        sizes = np.fmax(abs(moves) / expected, 0.0)
    if rows.stated is not None:
        sizes[rows.stated] = 0.0
    if not np.count_nonzero(sudden := sizes > min(SUDDEN, most)):
        return
    stops = np.zeros(len(held), bool)
    for row, asset in np.argwhere(sudden):
        size, change = sizes[row, asset], returns[row, asset]
        ratio, share = _ratio(state, change, expected[row, asset], asset)
        split = split_ratio(ratio, share) if size > SUDDEN else None
        is_real = split is not None and rows.never_split is not None and rows.never_split[asset]
        if is_real or not (held[asset] or orders[asset]):
            continue
        stake = size * _share_of_risk(state, rows, held, orders, row, asset)
        is_wild = max(ratio, 1 / ratio) >= WILD_RATIO
        if split is not None and (max(split, 1 / split) >= 2 or is_beyond_crashes(split, 1.5 * size)):
            stops[asset] |= stake > _STAKE_OF_A_SPLIT
        stops[asset] |= (is_wild and size > SUDDEN) or (size > most and stake > _STAKE_OF_A_MOVE * most)
    moved = sudden.any(axis=0)
    for chosen, stopping in ((stops, True), (moved & ~stops, False)):
        if not chosen.any():
            continue
        row, asset = divmod(int((sizes * chosen).argmax()), len(held))
        change = f"{returns[row, asset]:+.0%}" if relative else f"{returns[row, asset]:+g}"
        day = "" if rows.places.times is None else f" on {rows.places.row(row)}"
        text = (
            f"extreme move in {rows.listed(chosen)}: {rows.places.names[asset]!r} moved by {change}{day}, or "
            f"{sizes[row, asset]:.0f} volatilities; check for a split or a bad price before trading"
        )
        yield rows.finding("move", text, chosen, stops=stopping, row=row)


def _ratio(state: BookState, change: float, volatility: float, asset: int) -> tuple[float, float]:
    """Return the ratio of the price before a move to the one after, and the volatility as a fraction.

    A move in price units has a ratio only if the price before it was many volatilities above zero.
    """
    if state.features.relative:
        return 1 / max(1 + change, 1e-300), volatility
    after = state.market.price[asset]
    if after > 0 and (before := after - change) > SUDDEN * volatility:
        return before / after, volatility / before
    return 1.0, 0.0


def _share_of_risk(
    state: BookState, rows: NewRows, held: Floats, orders: Floats, row: int, asset: int
) -> float:
    """Return an asset's risk before a move, over the book's target; at least an average asset's."""
    history, relative = rows.history, state.features.relative
    average = max(int((rows.features.now.known[-1] & rows.features.listed[-1]).sum()), 1) ** -0.5
    growth = min(1 + history.returns[row + 1, asset], 1.0) if relative else 1.0
    position = max(abs(held[asset]) / max(growth, 1e-300), abs(held[asset] + orders[asset]))
    rate = 1.0 if relative or rows.rates is None else rows.rates[-1, asset]
    return float(np.fmax(position * rate * history.volatility[row, asset] / state.target_risk, average))
