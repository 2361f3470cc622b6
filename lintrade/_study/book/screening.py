"""The gate's checks of prices, on the rows that a book is given."""

from __future__ import annotations

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.dates import dates_of
from lintrade._checks.bad_prices import Earlier, screen_prices
from lintrade._checks.findings import Finding
from lintrade._checks.overrides import Allowed
from lintrade._checks.prices import check_prices
from lintrade._study.book.state import BookState
from lintrade._study.market.arrays import forward_filled, rows_of
from lintrade._study.market.conversion import AccountTables
from lintrade._study.market.screening import screened_tables
from lintrade._study.market.tables import Grid

_LONG_HISTORY = 100  # rows, which show for themselves what is usual


def screened_prices(
    state: BookState, table: Floats, grid: Grid, allowed: Allowed, stated: np.ndarray | None = None
) -> tuple[Floats, list[Finding]]:
    """Set aside the bad prices of the given rows, and report those on the new ones."""
    recent, relative, seen = state.recent, state.features.relative, state.recent.seen(dates_of(grid.times))
    earlier = None
    if seen < _LONG_HISTORY:
        count = len(recent.prices)
        kept = np.where(recent.priced[-count:] | recent.unchanged[-count:], recent.prices, np.nan)
        earlier = _earlier(state, kept[: max(count - seen, 0)])
    prices, _, findings = screen_prices(
        table, relative, grid.places, allowed, stated=stated, earlier=earlier, reported_from=seen
    )
    check_prices(prices, "simple" if relative else "difference", grid.labels)
    return prices, findings


def screened_new_tables(
    state: BookState, tables: AccountTables, prices: Floats, grid: Grid, allowed: Allowed
) -> tuple[AccountTables, list[Finding]]:
    """Set aside the bad quoted prices and fill prices of the new rows."""
    if tables.quoted is None and tables.fill is None:
        return tables, []
    if (seen := state.recent.seen(dates_of(grid.times))) == len(prices):
        return tables, []
    records = state.features.prices.copy()
    records["price"] = np.nan_to_num(forward_filled(prices[:seen], state.market.price)[-1])
    new, findings = screened_tables(
        rows_of(tables, slice(seen, None)),
        prices[seen:],
        grid._replace(rows=grid.rows - seen, times=None if grid.times is None else grid.times[seen:]),
        state.features.relative,
        allowed,
        _earlier(state, state.market.quoted[np.newaxis]),
        records,
    )

    def joined(whole: Floats | None, end: Floats | None) -> Floats | None:
        return None if whole is None or end is None else np.vstack([whole[:seen], end])

    if findings:
        tables = tables._replace(quoted=joined(tables.quoted, new.quoted), fill=joined(tables.fill, new.fill))
    return tables, findings


def _earlier(state: BookState, prices: Floats) -> Earlier:
    own = state.features.prices
    variance = own["slow_squares"] / np.maximum(own["slow_weight"], 1)
    return Earlier(
        prices=prices,
        volatility=np.where(own["moves_seen"] >= 5, np.sqrt(variance), np.nan),
        repeats=state.recent.repeats,
    )
