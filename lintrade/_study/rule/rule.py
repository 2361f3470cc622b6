"""The rule that the book trades by between two refits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._kernels.formulas import Product, Target, TriggerFee
from lintrade._models.covariance import RiskModel
from lintrade._study.features.features import Features
from lintrade._study.features.terms import Responses
from lintrade._study.market.constraints import Constraints
from lintrade._study.order import Objective, OrderRule, optimal_orders
from lintrade._study.rule.band import widths_at
from lintrade._study.rule.coverage import Coverage
from lintrade._study.rule.fees import average_cost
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
        scale, target = self.size(features, size), None
        if features.fixed_fee is None:
            width = thresholds = widths_at(cost := features.linear_per_risk(), self.widths)
        else:
            cost = average_cost(features, self.shock, self.aversion, Product(scale, features.breadth_scale))
            width = target = Target(cost, thresholds := widths_at(cost, self.widths))
        fee = None if target is None else TriggerFee(target)
        objective = Objective(0.0, width, self.correlations, self.aversion, size=scale, fee=fee)
        if self.impact_horizons is None:
            objective = objective._replace(gain=features.weighted(self.aim) if aims is None else aims)
        else:
            objective = self._with_impact(features, objective, np.asarray(cost), np.asarray(thresholds))
        return optimal_orders(features, objective, constraints)

    def _with_impact(
        self, features: Features, objective: Objective, cost: Floats, thresholds: Floats
    ) -> Objective:
        assert self.impact_horizons is not None
        gain, widths, impact = self.impact_horizons.terms(features, cost, thresholds, self.aversion)
        if objective.fee is None:
            return objective._replace(gain=gain, width=widths, impact=impact)
        borne = widths / np.maximum(thresholds, 1e-300)  # the share of each cost that impact leaves to a row
        width, fee = Product(objective.width, borne), Product(objective.fee, borne)
        return objective._replace(gain=gain, width=width, impact=impact, fee=fee)
