"""How a fee on each order splits the band's edge into a trigger and a target.

The gap between the aim and twice the aversion λ times the position moves by shocks of size s. The rule trades
when the gap passes b, back to a. For a cost C of one order, the loss on each row is about

    (a² + b²) / 24λ + s² C((b - a) / 2λ) / (b² - a²)

At its minimum, (a + b) / 2 is the half-width for a linear cost of C(d) / d, where d is the order's size.
So the trigger b is the exact threshold for that cost, plus half of this b - a.

The formula is for small shocks. If they are large, the next row owes little to this one, and b - a is the
``2 sqrt(λ fee)`` of a single row. The rule joins the two, by adding their inverse squares.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._kernels.formulas import PowerLaw
from lintrade._study.features.features import Features


class OrderSizes(NamedTuple):
    cost: Floats
    """The average cost of a unit of risk, in an order of the best size."""
    gradual: Floats
    """The b - a of small shocks."""
    one_row: Floats
    """The b - a of a single row."""

    def edges(self, thresholds: Floats) -> tuple[Floats, Floats]:
        """Return the target a and the gap b - a, given the thresholds for the average `cost`."""
        trigger, gap = np.minimum(self.gradual, self.one_row), self.gradual**2
        trigger *= 0.5
        trigger += thresholds
        gap += self.one_row**2 + 1e-300
        np.divide(self.gradual * self.one_row, np.sqrt(gap, out=gap), out=gap)
        np.minimum(gap, trigger, out=gap)
        return np.subtract(trigger, gap, out=trigger), gap


def _raised(table: Floats, exponent: float) -> Floats:
    """Return a power, several times sooner than NumPy does without AVX-512."""
    return np.asarray(PowerLaw(table, 0.0, 1.0, np.array([[0.0, exponent]])))


def order_sizes(features: Features, shock: float, aversion: Floats) -> OrderSizes:
    """Return the best size of an order for each row and asset. `aversion` is a column."""
    fees, spread, commission = features.costs.fees, features.spread_per_risk, features.commission_per_risk
    assert fees is not None

    def best_gap(cost: Floats, fee: Floats) -> Floats:
        """Solve ``(b - a)³ (a + b) = 24 λ s² fee``, with an a + b that is exact for either cost alone."""
        weight = 24 * shock**2 * aversion * fee
        return np.cbrt(weight) * _raised(12 * shock**2 * cost + (weight**0.75 + 1e-300), -1 / 9)

    per_order, minimum = (x[:1] if x.min() == x.max() else x for x in (fees.per_order, fees.minimum))
    gap = best_gap(spread + commission, per_order) if per_order.any() else np.zeros_like(spread)
    if minimum.any():
        # Up to some size an order costs the minimum. The best size is on one side of that, or at it.
        with np.errstate(divide="ignore"):
            kink = 2 * aversion * np.maximum(minimum - per_order, 1e-200) / commission
        np.maximum(gap, np.minimum(best_gap(spread, minimum), kink, out=kink), out=gap)
    one_row = 2 * np.sqrt(aversion * np.maximum(per_order, minimum))
    per_unit = np.minimum(gap, one_row)
    np.divide(2 * aversion, np.maximum(per_unit, 1e-100 * aversion, out=per_unit), out=per_unit)
    cost = np.maximum(
        commission + per_order * per_unit if per_order.any() else commission, minimum * per_unit
    )
    return OrderSizes(np.add(cost, spread, out=cost), gap, one_row)
