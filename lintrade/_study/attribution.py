"""What each signal contributed to the book's P&L."""

from __future__ import annotations

import numpy as np

from lintrade._base.checks import Floats
from lintrade._study.features.features import Features, Run, products
from lintrade._study.market.arrays import nan_as


class Attribution:
    """A regression of some rows' positions on the signals, both in units of risk."""

    def __init__(self, features: Features, positions: Floats, returns: Floats) -> None:
        volatility, self._scale = features.now.volatility, features.breadth_scale
        self._priced = features.priced
        risks = positions * volatility
        self._others = [
            risks / self._scale,
            nan_as(returns) / volatility / self._scale,
            risks / self._scale**2,
        ]
        self._sums: Floats | float = 0.0

    def add(self, run: Run) -> None:
        tables = [*run.levels, *(table[run.rows] for table in self._others)]
        self._sums = self._sums + products(tables, self._priced[run.rows] * self._scale[run.rows])

    def result(self) -> tuple[Floats, Floats]:
        """Return the exposure to each signal, and what the part of the positions that goes with it made."""
        sums = np.asarray(self._sums)[: -len(self._others)]
        loadings = np.linalg.lstsq(sums[:, : len(sums)], sums[:, -3], rcond=1e-10)[0]
        return sums[:, -1], loadings * sums[:, -2]
