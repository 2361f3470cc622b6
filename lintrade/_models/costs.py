"""What trading and holding a position cost. The optimiser and the ledger read the same object."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats


class ImpactCost(NamedTuple):
    """An `Impact` whose coefficient has been matched to the rows and the assets."""

    coefficient: Floats
    exponent: float
    per_volatility: bool = False
    """Whether the coefficient is still to be multiplied by the asset's volatility."""


class HoldingCost(NamedTuple):
    """What a unit held short, and one held long, cost on each row. Each has a value for each asset."""

    short: Floats
    long: Floats


class Costs(NamedTuple):
    """A trade Δ to the position x costs ``linear |Δ| + coefficient |Δ|^exponent + holding |x|``.

    Everything is in the units of the positions, and broadcasts against them.
    """

    linear: Floats
    impact: ImpactCost | None = None
    holding: HoldingCost | None = None

    def take(self, rows: int | slice) -> Costs:
        """Return the costs of some rows, of costs that are tables."""
        impact = self.impact and self.impact._replace(coefficient=self.impact.coefficient[rows])
        return Costs(self.linear[rows], impact, self.holding)

    def at_volatility(self, volatility: Floats) -> Costs:
        """Return these costs with the volatility put into the square-root law."""
        if self.impact is None or not self.impact.per_volatility:
            return self
        coefficient = self.impact.coefficient * np.nan_to_num(volatility)
        return self._replace(impact=ImpactCost(coefficient, self.impact.exponent))
