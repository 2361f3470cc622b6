"""The book's orders and positions against the market's volume."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._trading.ledger import Fills


class LargestOrder(NamedTuple):
    share: float
    """Its size over its row's volume."""
    row: int
    asset: int


class Liquidity:
    """Running averages in which each order or position counts by its size in units of risk."""

    def __init__(self) -> None:
        self._traded = self._traded_shares = self._held = self._held_shares = 0.0
        self.largest = LargestOrder(0.0, 0, 0)

    def record(self, first_row: int, fills: Fills, volume: Floats, volatility: Floats) -> None:
        """Take in some rows. A row without volume has no order, and is left out."""
        per_volume = np.divide(1.0, volume, out=np.zeros(volume.shape), where=volume > 0)
        traded, held = abs(fills.quantities), abs(fills.positions) * (volume > 0)
        shares = traded * per_volume
        self._traded += float((traded * volatility).sum())
        self._traded_shares += float((traded * volatility * shares).sum())
        self._held += float((held * volatility).sum())
        self._held_shares += float((held * volatility * held * per_volume).sum())
        row, asset = np.unravel_index(shares.argmax(), shares.shape)
        self.largest = max(
            self.largest, LargestOrder(float(shares[row, asset]), first_row + int(row), int(asset))
        )

    @property
    def participation(self) -> float:
        """The average order, as a share of its row's volume."""
        return self._traded_shares / self._traded if self._traded else math.nan

    @property
    def rows_held(self) -> float:
        """The average position, in rows of volume."""
        return self._held_shares / self._held if self._held else math.nan
