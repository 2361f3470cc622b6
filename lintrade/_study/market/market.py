"""A universe's prices and signals."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks
from lintrade._base.assets import Assets
from lintrade._base.checks import Floats
from lintrade._base.frames import indexed, with_columns
from lintrade._base.labels import Labels, align
from lintrade._models.costs import Costs
from lintrade._research.signals import check_prices
from lintrade._study.market.tables import Grid


class Market(NamedTuple):
    """Tables of shape (rows, assets). NaN is a missing price or signal; a cost is never missing."""

    prices: Floats
    signals: dict[str, Floats]
    costs: Costs
    adjusted: frozenset[Any] = frozenset()
    """The assets whose prices are known to allow for splits."""
    volume: Floats | None = None
    """What the market trades on each row, in the units of the positions, if the impact was given by it."""

    def take(self, rows: slice) -> Market:
        signals = {name: table[rows] for name, table in self.signals.items()}
        return Market(
            self.prices[rows],
            signals,
            self.costs.take(rows),
            self.adjusted,
            None if self.volume is None else self.volume[rows],
        )

    def first_usable_row(self) -> int:
        """Return the first row on which some asset has a price and has had a signal."""
        priced = ~np.isnan(self.prices)
        if not priced.any():
            raise ValueError("prices has no value at all")
        # A signal that is given between an asset's prices stands until the next.
        signalled = np.logical_or.reduce([~np.isnan(table) for table in self.signals.values()] or [priced])
        usable = (priced & np.logical_or.accumulate(signalled)).any(axis=1)
        return int(usable.argmax()) if usable.any() else len(priced)


def read_prices(prices: Any, kind: str) -> tuple[Floats, Grid]:
    """Return the prices as a table, and the rows and assets that they set for every other input."""
    (values,), labels = align(prices=with_columns("prices", prices))
    check_prices(values, kind, labels)
    if values.ndim == 1:
        values = values[:, np.newaxis]
        if labels.index is not None:
            labels = Labels(labels.index, sys.modules["pandas"].Index([labels.name or "asset"]))
    if not values.shape[1]:
        raise ValueError("prices has no columns")
    if labels.columns is not None and not labels.columns.is_unique:
        raise ValueError(
            f"prices has more than one column named {labels.columns[labels.columns.duplicated()][0]!r}"
        )
    return values, Grid(
        len(values), labels.index, Assets(values.shape[1], labels.columns, ignore_others=True)
    )


def adjusted_assets(prices: Any) -> frozenset[Any]:
    """Return the assets that `read_panel` or the caller has marked as adjusted, in the prices' `attrs`."""
    marked = prices.attrs.get("adjusted") if checks.is_pandas(prices) else None
    return frozenset(marked if isinstance(marked, (tuple, list)) else ())


def named_signals(signals: Any) -> dict[str, Any]:
    """Give each signal a name. One table is one signal, but a long table has a signal in each column."""
    if isinstance(signals, Mapping):
        named = {str(name): values for name, values in signals.items()}
        if len(named) != len(signals):
            raise ValueError("the signals' names must differ as text")
        return named
    if isinstance(signals, (list, tuple)) and all(
        callable(values) or np.ndim(values) or hasattr(values, "columns") for values in signals
    ):
        return {f"signal {number}": values for number, values in enumerate(signals, 1)}
    table = indexed("signals", signals)
    if checks.is_pandas(table) and table.ndim == 2 and table.index.nlevels > 1:
        return {str(name): table[name] for name in table.columns}
    return {"signal": table}
