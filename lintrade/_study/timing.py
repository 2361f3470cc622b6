"""What a book could have earned without any timing: on its average positions, or by holding the market."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._study.market.arrays import counts, nan_as, only, row_blocks
from lintrade._study.market.returns import Returns


class Untimed(NamedTuple):
    """Each is a series over the tested rows."""

    pnl: Floats
    """What each asset's average position earned: in its own units or in risk, whichever is more."""
    market: Floats
    """The mean return of the active assets."""

    @classmethod
    def of(cls, positions: Floats, active: NDArray[np.bool_], prices: Returns, tested: slice) -> Untimed:
        """An asset is `active` on the rows on which it has a price and a forecast."""
        blocks = list(row_blocks(tested, positions.shape[1]))
        rows_held, money, risks = np.zeros((3, positions.shape[1]))
        for rows in blocks:
            held = only(active[rows], positions[rows].copy())
            rows_held += counts(active[rows].T)
            money += held.sum(axis=0)
            risks += np.einsum("ta,ta->a", held, nan_as(prices.volatility[rows]))
        earned, rows_held = np.zeros((3, len(positions))), np.maximum(rows_held, 1)
        for rows in blocks:
            returns = only(active[rows], nan_as(prices.forward(rows)).copy())
            earned[0, rows] = returns @ (money / rows_held)
            earned[1, rows] = nan_as(returns / prices.volatility[rows]) @ (risks / rows_held)
            earned[2, rows] = returns @ np.ones(len(money)) / np.maximum(counts(active[rows]), 1)
        return cls(max(earned[:2, tested], key=np.sum), earned[2, tested])
