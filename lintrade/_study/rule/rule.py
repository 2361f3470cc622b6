"""The rule that the book trades by between two refits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._kernels.formulas import Product
from lintrade._models.covariance import RiskModel
from lintrade._study.features.features import Features
from lintrade._study.features.terms import Responses
from lintrade._study.market.constraints import Constraints
from lintrade._study.order import Objective, OrderRule, optimal_orders
from lintrade._study.rule.band import widths_at
from lintrade._study.rule.coverage import Coverage
from lintrade._study.rule.fees import order_sizes
from lintrade._study.rule.impact import ImpactHorizons
from lintrade._trading.optimiser import Operand


class PortfolioRule(NamedTuple):
    """On each row, maximise ``aim·x - aversion x'Cx - width·|Δ| - impact - fee``, with x in units of risk."""

    aim: Floats
    """The aim's weights on the signals' levels and changes."""
    widths: Floats
    """The band's half-width at each of `band.COSTS`."""
    correlations: RiskModel
    aversion: float
    impact_horizons: ImpactHorizons | None = None
    coverage: Coverage | None = None
    shock: float = 0.0
    """The size of the aim's change from one row to the next, by which fees set the size of an order."""
    capital: float = 1.0
    periods_per_year: float = 1.0
    """`capital` and `periods_per_year` are those that it was sized for."""
    responses: Responses | None = None
    """If they were learned, the rule takes features to which they have been applied."""
    risk_multiple: float = 1.0
    """Under a limit on volatility: the multiple of the forecast risk that the book's record calls for."""

    def constraints(self, features: Features) -> Constraints:
        """Return the constraints on some rows, with their limits and default caps in money."""
        if (limits := features.constraints.limits) is not None:
            limits = limits._replace(
                volatility=limits.volatility / self.risk_multiple, factors=self.correlations.factors
            ).in_money(self.capital, self.periods_per_year)
        return features.constraints.with_default_caps(self.capital)._replace(limits=limits)

    def size(self, features: Features, recorded: float | Floats) -> Operand:
        """Return the record's size, reduced on rows that more signals reach than the rule was sized for."""
        return recorded if self.coverage is None else Product(recorded, self.coverage.scale(features))

    def orders(
        self,
        features: Features,
        constraints: Constraints,
        aims: Floats | None = None,
        size: float | Floats = 1.0,
    ) -> OrderRule:
        """Return the orders of some rows, at the `size` that the record gives each.

        The size scales the aim and the band alike, so a change in it is traded only to the band's edge.
        `aims` is the state weighted by the `aim`, if the caller has that already.
        """
        scale = self.size(features, size)
        gain: Operand = 0.0 if aims is None else aims
        if aims is None and self.impact_horizons is None:
            gain = features.weighted(self.aim)
        if features.costs.fees is None and self.impact_horizons is None:
            width = widths_at(features.linear_per_risk(), self.widths)
            objective = Objective(gain, width, self.correlations, self.aversion, size=scale)
        else:
            objective = self._with_fees_or_impact(features, gain, scale)
        return optimal_orders(features, objective, constraints)

    def _with_fees_or_impact(self, features: Features, gain: Operand, size: Operand) -> Objective:
        cost, sizes, fee, impact = features.cost_per_risk, None, None, None
        aversion = self.aversion / np.maximum(features.breadth_scale * np.asarray(size), 1e-100)
        if features.fixed_fee is not None:
            sizes = order_sizes(features, self.shock, aversion)
            cost = sizes.cost
        thresholds = widths = np.asarray(widths_at(cost, self.widths))
        if self.impact_horizons is not None:
            gain, widths, impact = self.impact_horizons.terms(features, cost, widths, self.aversion)
        if sizes is not None:
            # A width of a and a fee of (b - a)² / 4λ make the order wait for b, and then go back to a.
            target, gap = sizes.edges(thresholds)
            fee = gap**2 * (0.25 / aversion)
            if impact is not None:  # which leaves a row only this share of each cost
                borne = widths / np.maximum(thresholds, 1e-300)
                target, fee = borne * target, borne * fee
            widths = target
        return Objective(gain, widths, self.correlations, self.aversion, impact, size=size, fee=fee)
