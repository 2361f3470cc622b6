"""Which order to place on each row, given what is then held."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._models.covariance import RiskModel
from lintrade._study.constraints import Constraints
from lintrade._study.features.features import Features
from lintrade._trading.optimiser import Terms


class Objective(NamedTuple):
    """What an order maximises, for positions x and a trade Δ in units of risk:

        s (gain·x - width·|Δ| - impact·|Δ|^a - holding cost) - aversion x'Cx

    where s is the row's `breadth_scale` times `size`, C the correlations, and a the exponent of the impact.
    """

    gain: Floats
    width: float | Floats
    correlations: RiskModel
    aversion: float
    impact: Floats | None = None
    weighs_holding_cost: bool = True
    size: float | Floats = 1.0


class OrderRule(NamedTuple):
    """A problem for each row, whose solution from any holdings is that row's order."""

    terms: Terms
    correlations: RiskModel
    aversion: float
    exposures: Floats | None = None


def optimal_orders(features: Features, objective: Objective, constraints: Constraints) -> OrderRule:
    """Return the rule that maximises `objective` on each row, within the constraints."""
    scale, volatility, costs = (
        features.breadth_scale * objective.size,
        features.now.volatility,
        features.costs,
    )
    # An asset without a signal is not to be held, not even as a hedge; nor is one that has been delisted.
    allowed = features.now.known & features.listed
    low, high = (
        x if allowed.all() else np.where(allowed, x, 0.0) for x in (constraints.low, constraints.high)
    )
    width = np.broadcast_to(objective.width * scale, volatility.shape)
    terms = Terms(
        forecast=_where_orders_fill(features, objective.gain * scale),
        buy=width,
        sell=width,
        low=low,
        high=high,
        growth=features.growth,
        units=volatility,
    )
    if objective.impact is not None and costs.impact is not None:
        terms = terms._replace(impact=objective.impact * scale, exponent=costs.impact.exponent)
    if objective.weighs_holding_cost and costs.holding is not None:
        short, long = (side / volatility * scale if side.any() else 0.0 for side in costs.holding)
        terms = terms._replace(short_cost=short, long_cost=long)
    return OrderRule(terms, objective.correlations, objective.aversion, constraints.exposures)


def orders_to_targets(features: Features, targets: Floats) -> OrderRule:
    """Return the rule that trades to given positions, whatever that costs."""
    targets = np.where(features.listed, targets, 0.0)
    terms = Terms(_where_orders_fill(features, 0.0), low=targets, high=targets, growth=features.growth)
    return OrderRule(terms, RiskModel.independent(targets.shape[1]), aversion=1.0)


def _where_orders_fill(features: Features, forecast: float | Floats) -> Floats:
    """Freeze each asset that cannot trade, by a NaN. One that is delisted is closed at its last price."""
    return np.where(features.tradable | ~features.listed, forecast, np.nan)
