"""Which order to place on each row, given what is then held."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._kernels.formulas import Product, Ratio, ScaledRows
from lintrade._models.costs import HoldingCost
from lintrade._models.covariance import RiskModel
from lintrade._study.features.features import Features
from lintrade._study.features.risk import recent_covariance
from lintrade._study.market.constraints import Constraints
from lintrade._trading.limits import NetLimits
from lintrade._trading.optimiser import Dealing, Operand, Standing, Terms


class Objective(NamedTuple):
    """What an order maximises, for positions x and a trade Δ in units of risk:

        s (gain·x - width·|Δ| - impact·|Δ|^a - fee·[Δ ≠ 0] - holding cost) - aversion x'Cx

    where s is the row's `breadth_scale` times `size`, C the correlations, and a the exponent of the impact.
    """

    gain: Operand
    width: Operand
    correlations: RiskModel
    aversion: float
    impact: Floats | None = None
    weighs_holding_cost: bool = True
    size: Operand = 1.0
    fee: Operand | None = None


class OrderRule(NamedTuple):
    """A problem for each row, whose solution from any holdings is that row's order."""

    terms: Terms
    correlations: RiskModel
    aversion: float
    exposures: Floats | None = None
    dealing: Dealing | None = None
    nets: NetLimits | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The rows and the assets."""
        return np.shape(self.terms.forecast) or np.shape(self.terms.growth)


def optimal_orders(features: Features, objective: Objective, constraints: Constraints) -> OrderRule:
    """Return the rule that maximises `objective` on each row, within constraints that are in money."""
    scale, volatility = Product(objective.size, features.breadth_scale), features.now.volatility
    costs = features.costs
    terms = Terms(
        forecast=objective.gain,
        buy=objective.width,
        sell=objective.width,
        low=constraints.low,
        high=constraints.high,
        growth=features.growth,
        units=volatility,
        scale=scale,
        # An asset without a signal is not to be held, not even as a hedge.
        standing=Standing(features.now.known, features.listed, features.tradable),
    )
    if objective.impact is not None and costs.impact is not None:
        terms = terms._replace(impact=objective.impact, exponent=costs.impact.exponent)
    if objective.weighs_holding_cost and costs.holding is not None:
        short, long = (
            Ratio(side, volatility) if side.any() else 0.0 for side in _holding_cost(features, objective)
        )
        terms = terms._replace(short_cost=short, long_cost=long)
    fee = None if objective.fee is None else ScaledRows(objective.fee, scale, volatility.shape[1])
    return OrderRule(
        terms,
        objective.correlations,
        objective.aversion,
        constraints.exposures,
        dealing=_dealing(features, constraints, fee),
        nets=None if constraints.limits is None else constraints.limits.nets,
    )


def _holding_cost(features: Features, objective: Objective) -> HoldingCost:
    """Return the holding cost that an order weighs.

    The band is narrower than the cost because a forecast lasts. A holding cost's departure from its usual
    level may not, so it counts for only as much less: no round trip is made to dodge a smaller payment.
    """
    holding, usual = features.costs.holding, features.usual_holding
    assert holding is not None
    if usual is None:
        return holding
    cost, width = features.cost_per_risk, np.asarray(objective.width)
    share = np.minimum(np.divide(width, cost, out=np.ones(cost.shape), where=cost > 0), 1.0)
    short, long = (mean + share * (now - mean) for now, mean in zip(holding, usual, strict=True))
    return HoldingCost(np.maximum(short, -long), long)


def _dealing(features: Features, constraints: Constraints, fee: Operand | None) -> Dealing | None:
    """Return what the account adds to the problem, if it adds anything."""
    exposures, limits = constraints.exposures, constraints.limits
    dated = exposures is not None and exposures.ndim == 3
    if not dated and all(
        x is None for x in (fee, limits, constraints.lot, constraints.can_buy, constraints.can_sell)
    ):
        return None
    most: float | Floats = math.inf
    if limits is not None and limits.participation < math.inf and features.volume is not None:
        most = limits.participation * features.volume
    bought, sold = (
        most if x is None else np.where(x, most, 0.0) for x in (constraints.can_buy, constraints.can_sell)
    )
    if not features.listed.all():  # nothing stands in the way of closing an asset that has been delisted
        bought, sold = (np.where(features.listed, side, np.inf) for side in (bought, sold))
    dealing = Dealing(
        lot=0.0 if constraints.lot is None else constraints.lot,
        fee=0.0 if fee is None else fee,
        most_bought=bought,
        most_sold=sold,
        money=features.money,
        whole_share=0.0 if features.whole_share is None else features.whole_share,
    )
    if limits is not None:
        dealing = dealing._replace(gross=limits.gross)
        if limits.volatility < math.inf and features.past_returns is not None:
            assert limits.factors is not None
            recent = recent_covariance(features.past_returns, len(features), limits.factors)
            dealing = dealing._replace(volatility=limits.volatility, recent=recent)
    nets = NetLimits.none(len(features.listed.T)) if limits is None else limits.nets
    return dealing.within(exposures, nets, features.now.known & features.listed)


def orders_towards(features: Features, targets: Floats, buffer: float, constraints: Constraints) -> OrderRule:
    """Maximise ``-(x - target)² / 2 - buffer |Δ|`` in units of risk: trade to the buffer's edge."""
    objective = Objective(
        gain=Product(targets / features.breadth_scale, features.now.volatility),
        width=buffer,
        correlations=RiskModel.independent(targets.shape[-1]),
        aversion=0.5,
        weighs_holding_cost=False,
    )
    return optimal_orders(features, objective, constraints)


def orders_to_targets(features: Features, targets: Floats) -> OrderRule:
    """Return the rule that trades to given positions, whatever that costs, as far as the market allows."""
    standing = Standing(features.listed, features.listed, features.tradable)
    terms = Terms(0.0, low=targets, high=targets, growth=features.growth, standing=standing)
    allowed = features.constraints.only_long()
    if allowed.limits is not None:
        allowed = allowed._replace(limits=allowed.limits._replace(gross=math.inf, volatility=math.inf))
    independent = RiskModel.independent(targets.shape[1])
    return OrderRule(terms, independent, aversion=1.0, dealing=_dealing(features, allowed, None))
