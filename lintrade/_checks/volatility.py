"""Each asset's returns and volatility, as they were known on each row."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._kernels.volatility import PRICE_STATE, Prices


class PriceHistory(NamedTuple):
    """What follows from the prices alone, as tables of shape (rows, assets)."""

    volatility: Floats
    """NaN until it is known."""
    returns: Floats
    """The return that ends on each row; NaN without a price."""
    ages: Floats
    """The rows since the last price."""


def price_history(
    prices: Floats,
    relative: bool,
    state: NDArray[np.void] | None = None,
    order: Literal["C", "F"] = "C",
    delist_after: int | None = None,
) -> PriceHistory:
    """Go through the prices from `state`, which is brought up to date; by default from nothing.

    A price after `delist_after` rows without one is a new asset's first, so it has no return.
    """
    history = PriceHistory(*[np.empty(prices.shape, order=order) for _ in PriceHistory._fields])
    state = np.zeros(prices.shape[1], PRICE_STATE) if state is None else state
    was_gone = delist_after is not None and (state["age"] >= delist_after) & (state["prices_seen"] > 0)
    Prices(prices, relative, state, *history).run()
    if delist_after is None or not (
        np.count_nonzero(was_gone) or history.ages.max(initial=0) >= delist_after
    ):
        return history
    gone = np.vstack([was_gone, history.ages[:-1] >= delist_after])
    for row, asset in np.argwhere(gone & ~np.isnan(history.returns)):
        own, fresh = (slice(row, None), slice(asset, asset + 1)), np.zeros(1, PRICE_STATE)
        Prices(prices[own], relative, fresh, *(table[own] for table in history)).run()
        state[asset] = fresh[0]
    return history
