"""What trading and holding a position cost. The optimiser and the ledger read the same object."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats


class ImpactCost(NamedTuple):
    """An `Impact` whose coefficient has been matched to the rows and the assets."""

    coefficient: Floats
    """Infinite where the asset cannot trade, for want of volume."""
    exponent: float
    per_volatility: bool = False
    """Whether the coefficient is still to be multiplied by the asset's volatility."""


class HoldingCost(NamedTuple):
    """What a unit held short, and one held long, cost on each row. Each is by asset, or a table."""

    short: Floats
    long: Floats


class FeeCost(NamedTuple):
    """`Fees` for each asset. Once valued, the four that go by size are for a unit of position."""

    per_order: Floats
    per_unit: Floats
    rate: Floats
    minimum: Floats
    buy_tax: Floats
    sell_tax: Floats

    @property
    def is_fixed(self) -> bool:
        """Whether the smallest order costs something, so that size matters."""
        return bool(self.per_order.any() or self.minimum.any())


class Costs(NamedTuple):
    """A trade Δ to the position x costs ``linear |Δ| + coefficient |Δ|^exponent + holding |x|``, and fees.

    Everything is in the units of the positions, and broadcasts against them.
    """

    linear: Floats
    impact: ImpactCost | None = None
    holding: HoldingCost | None = None
    fees: FeeCost | None = None
    rolls: NDArray[np.bool_] | None = None
    """Where a future is rolled. What was held is then closed, and x is opened: each of the two legs pays the
    linear cost and the fees, while the impact is that of the net trade Δ."""

    @property
    def halted(self) -> NDArray[np.bool_] | np.bool_:
        """Where an asset cannot trade at any cost."""
        return np.False_ if self.impact is None else np.isinf(self.impact.coefficient)

    def at_volatility(self, volatility: Floats) -> Costs:
        """Return what a fill is charged: the volatility is in the square-root law, and halts are left out."""
        if self.impact is None:
            return self
        coefficient = np.where(self.halted, 0.0, self.impact.coefficient)
        if self.impact.per_volatility:
            coefficient = coefficient * np.nan_to_num(volatility)
        return self._replace(impact=ImpactCost(coefficient, self.impact.exponent))
