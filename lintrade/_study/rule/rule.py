"""The rule that the book trades by between two refits."""

from __future__ import annotations

from typing import NamedTuple

from lintrade._base.checks import Floats
from lintrade._models.covariance import RiskModel
from lintrade._study.constraints import Constraints
from lintrade._study.features.features import Features
from lintrade._study.order import Objective, OrderRule, optimal_orders
from lintrade._study.rule.band import widths_at
from lintrade._study.rule.coverage import Coverage
from lintrade._study.rule.impact import ImpactHorizons


class PortfolioRule(NamedTuple):
    """On each row, maximise ``aim·x - aversion x'Cx - width·|Δ| - impact``, with x in units of risk."""

    aim: Floats
    """The aim's weights on the signals' levels and changes."""
    widths: Floats
    """The band's half-width at each of `band.COSTS`."""
    correlations: RiskModel
    aversion: float
    impact_horizons: ImpactHorizons | None = None
    coverage: Coverage | None = None

    def size(self, features: Features) -> float | Floats:
        """Return what keeps the book to its size on rows that more signals reach than it was sized for."""
        return 1.0 if self.coverage is None else self.coverage.scale(features)

    def orders(self, features: Features, constraints: Constraints) -> OrderRule:
        widths = widths_at(features.cost_per_risk, self.widths)
        if self.impact_horizons is None:
            gain, impact = features.weighted_state(self.aim), None
        else:
            gain, widths, impact = self.impact_horizons.terms(features, widths, self.aversion)
        objective = Objective(
            gain, widths, self.correlations, self.aversion, impact, size=self.size(features)
        )
        return optimal_orders(features, objective, constraints)
