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

from lintrade._base.checks import Floats
from lintrade._kernels.formulas import AverageCost
from lintrade._kernels.rowwise import Formula
from lintrade._study.features.features import Features


def average_cost(features: Features, shock: float, aversion: float, scale: Floats | Formula) -> AverageCost:
    """Return C(d) / d in units of risk, for the best size d. A row's λ is `aversion` over its `scale`."""
    fees = features.costs.fees
    assert fees is not None
    return AverageCost(
        *features.spread_and_commission(), fees.per_order, fees.minimum, shock, aversion, scale
    )
