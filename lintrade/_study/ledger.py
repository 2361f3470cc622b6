"""The record of one portfolio over a whole study."""

from __future__ import annotations

import numpy as np

from lintrade._base.checks import Floats
from lintrade._models.costs import Costs
from lintrade._trading.ledger import Fills, Ledger, settle


class Account:
    """A portfolio's positions, and its ledger summed for each row and for each asset."""

    def __init__(self, rows: int, assets: int) -> None:
        self.positions = np.zeros((rows, assets), order="F")
        self.by_row, self.by_asset = (
            Ledger._make(np.zeros(length) for _ in Ledger._fields) for length in (rows, assets)
        )
        self.last_orders = np.zeros(assets)

    def holdings(self, row: int) -> Floats:
        """Return what is held going into a row, valued at the prices of the row before."""
        return np.asarray(self.positions[row - 1])

    def record(self, rows: slice, fills: Fills, forward_returns: Floats, costs: Costs) -> Ledger:
        """Book the fills of some rows, and return their ledger."""
        ledger = settle(fills, forward_returns, costs)
        self.positions[rows], self.last_orders = fills.positions, fills.quantities[-1].copy()
        for table, by_row, by_asset in zip(ledger, self.by_row, self.by_asset, strict=True):
            if table is not None and by_row is not None and by_asset is not None:
                by_row[rows] = table.sum(axis=1)
                by_asset += table.sum(axis=0)
        return ledger
