"""The simpler rules that the book is compared with. Each trades through the same step, and pays the same."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._study.features.features import Features
from lintrade._study.market.arrays import forward_filled
from lintrade._study.market.constraints import Constraints
from lintrade._study.order import Objective, OrderRule, optimal_orders, orders_to_targets, orders_towards
from lintrade._study.rule.sizing import Refit, equal_risk_long

NAMES = ("buffer", "myopic", "frictionless", "delayed", "long")
_BUFFER = 0.1  # of the mean position


class Baselines(NamedTuple):
    """The baselines' orders on some rows, whose expected returns in units of risk are `forecast`."""

    features: Features
    forecast: Floats
    refit: Refit
    size: Floats
    """The size that the record gives the book. The rules that trade its forecast take it too."""

    @property
    def constraints(self) -> Constraints:
        return self.refit.rule.constraints(self.features)

    def frictionless(self) -> OrderRule:
        """Ignore the costs of trading."""
        return self._single_period(0.0, None, None)

    def myopic(self) -> OrderRule:
        """Weigh one row's forecast against the whole cost."""
        features = self.features
        return self._single_period(features.cost_per_risk, features.impact_per_risk, features.fixed_fee)

    def buffer(self, frictionless_positions: Floats) -> OrderRule:
        """Stay within a buffer of the frictionless positions, as they would be at the rule's own capital."""
        return self._buffered(frictionless_positions, self.refit.baselines.mean_position, self.constraints)

    def long(self) -> OrderRule:
        """Hold equal risk in every asset, within a buffer and free of the book's caps and net limits."""
        size, free = self.refit.baselines.long_position, self.constraints.only_long()
        return self._buffered(size * equal_risk_long(self.features), size, free)

    def _single_period(self, cost: float | Floats, impact: Floats | None, fee: Floats | None) -> OrderRule:
        rule, aversion = self.refit.rule, self.refit.baselines.aversion
        size = rule.size(self.features, self.size)
        objective = Objective(self.forecast, cost, rule.correlations, aversion, impact, size=size, fee=fee)
        return optimal_orders(self.features, objective, self.constraints)

    def _buffered(self, targets: Floats, mean_position: float, constraints: Constraints) -> OrderRule:
        return orders_towards(self.features, targets, _BUFFER * mean_position, constraints)


class Delayed:
    """The baseline that fills each of the book's orders at the asset's next price."""

    def __init__(self, assets: int) -> None:
        self._at_last_price = np.zeros(assets)

    def orders(self, features: Features, book_positions: Floats) -> OrderRule:
        """Take the book's next rows. Money that it held has grown with the price by the time of the fill."""
        priced = (
            book_positions if features.priced.all() else np.where(features.priced, book_positions, np.nan)
        )
        table = forward_filled(priced, before=self._at_last_price)
        self._at_last_price = table[-1].copy()
        return orders_to_targets(features, table[:-1] * features.growth)
