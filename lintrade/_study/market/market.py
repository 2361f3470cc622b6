"""A universe's prices and signals."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base import checks
from lintrade._base.assets import Assets
from lintrade._base.checks import Floats
from lintrade._base.frames import indexed, with_columns
from lintrade._base.labels import Labels, align
from lintrade._checks.prices import check_prices
from lintrade._checks.volatility import PriceHistory, price_history
from lintrade._models.costs import Costs, HoldingCost
from lintrade._study.market.arrays import rows_of, rows_with_values
from lintrade._study.market.arrivals import Arrivals
from lintrade._study.market.constraints import Constraints
from lintrade._study.market.financing import Interest
from lintrade._study.market.instruments import Valuation
from lintrade._study.market.tables import Grid

_SEARCHED_ROWS = 256  # at a time


class ShareChanges(NamedTuple):
    """What has become of a holding of real shares since the row before."""

    splits: Floats
    """The new shares for each old one."""
    growth: Floats
    """The money that a unit is now worth, which leaves out any dividend."""
    whole_share: Floats
    """On a split, the worth of the least part of a share that can be held; the rest is paid out. Else 0."""


class Market(NamedTuple):
    """Tables of shape (rows, assets). NaN is a missing price or signal; a cost is never missing.

    A signal may be float32. Prices, signals and costs are as given, in each asset's own currency.
    `in_account` adds the last five.
    """

    prices: Floats
    signals: dict[str, Floats]
    costs: Costs
    constraints: Constraints
    adjusted: frozenset[Any] = frozenset()
    """The assets whose prices are known to allow for splits."""
    unscreened: Floats | None = None
    """The prices before the gate set any aside, if it did."""
    volume: Floats | None = None
    """What the market trades on each row, in the units of the positions, if the impact was given by it."""
    stated: NDArray[np.bool_] | None = None
    """The cells for which a split is stated, even one of 1. What is left of their move is real."""
    stated_splits: Floats | None = None
    """The new shares for each old one where an action is stated, which is 1 for a payout; elsewhere NaN."""
    valuation: Valuation = Valuation(*np.empty((3, 0, 0)))
    changes: ShareChanges | None = None
    interest: Interest | None = None
    usual_holding: HoldingCost | None = None
    """The trailing average of holding costs that differ from row to row."""
    arrivals: Arrivals | None = None

    @property
    def given_prices(self) -> Floats:
        return self.prices if self.unscreened is None else self.unscreened

    @property
    def size_matters(self) -> bool:
        """Whether the capital changes a book's returns, through impact, lots or fixed fees."""
        fixed = self.costs.fees is not None and self.costs.fees.is_fixed
        return self.costs.impact is not None or self.constraints.lot is not None or fixed

    def take(self, rows: slice) -> Market:
        if rows.indices(len(self.prices)) == (0, len(self.prices), 1):
            return self
        signals = {name: table[rows] for name, table in self.signals.items()}
        tables = rows_of(self._replace(constraints=Constraints(np.empty(0), np.empty(0))), rows)
        return tables._replace(signals=signals, constraints=self.constraints.take(rows))

    def price_history(
        self, relative: bool, delist_after: int, state: NDArray[np.void] | None = None
    ) -> PriceHistory:
        """Go through the prices. A foreign stock bears its currency, so its prices are converted."""
        rate = self.valuation.rate
        return price_history(
            self.prices * rate if relative and rate is not None else self.prices,
            relative,
            state,
            delist_after=delist_after,
        )

    def earned(self, history: PriceHistory, relative: bool) -> PriceHistory:
        """Return what a unit earns the account: in its money, and beyond the interest on cash."""
        if (rate := self.valuation.rate) is not None and not relative:
            history = history._replace(
                volatility=np.multiply(history.volatility, rate, order="C"),
                returns=np.multiply(history.returns, rate, order="C"),
            )
        if self.interest is not None:
            history = history._replace(returns=np.subtract(history.returns, self.interest.accrued, order="C"))
        return history

    def first_usable_row(self) -> int:
        """Return the first row on which some asset has a price and has had a signal."""
        if not rows_with_values(self.prices).any():
            raise ValueError("prices has no value at all")
        # A signal that is given between an asset's prices stands until the next.
        signalled = np.full(self.prices.shape[1], not self.signals)
        for start in range(0, len(self.prices), _SEARCHED_ROWS):
            rows = slice(start, start + _SEARCHED_ROWS)
            given = np.broadcast_to(signalled, self.prices[rows].shape)
            for table in self.signals.values():
                given = given | ~np.isnan(table[rows])
            given = np.logical_or.accumulate(given)
            if (usable := (given & ~np.isnan(self.prices[rows])).any(axis=1)).any():
                return start + int(usable.argmax())
            signalled = given[-1]
        return len(self.prices)


def read_prices(prices: Any) -> tuple[Floats, Grid]:
    """Return the prices as a table, and the rows and assets that they set for every other input."""
    (values,), labels = align(prices=with_columns("prices", prices))
    check_prices(values, "difference", labels)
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
    """Return the assets that `read_panel` or the caller has marked as adjusted, in the prices' `attrs`.

    So are those whose file has a column of splits, once the splits in it have been applied.
    """
    marks = [prices.attrs.get(key) for key in ("adjusted", "as_traded")] if checks.is_pandas(prices) else []
    return frozenset(asset for marked in marks if isinstance(marked, (tuple, list)) for asset in marked)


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
