"""The learned forecast's share of a blend, from what each forecast earned on rows that its fit had not seen.

Each forecast has a simple paper book, with a band from a closed form, and without caps, lots, fixed fees or
impact. These need no refit's rule, so the fits can run ahead of the trading.
"""

from __future__ import annotations

import math

import numpy as np

from lintrade._base.checks import Floats
from lintrade._kernels.formulas import PowerLaw
from lintrade._kernels.rowwise import Formula
from lintrade._models.covariance import RiskModel
from lintrade._study.features.features import Features
from lintrade._study.fill import trade
from lintrade._study.market.arrays import only
from lintrade._study.order import Objective, optimal_orders
from lintrade._study.record.kept import KeptShare

# Before there is a record these shares are equally likely. They are quantiles of a beta(1, 1/2) law, whose
# mean is 2/3: the learned fit contains the direct one, so it is little behind at worst, and often far ahead.
_SHARES = 1 - np.linspace(0.975, 0.025, 20) ** 2
_MIXES = np.column_stack([1 - _SHARES, _SHARES])
_HALF_LIFE_YEARS = 10


class BlendRecord:
    """Running sums of the net P&L of the direct forecast's book and the learned one's, in that order."""

    def __init__(self, assets: int, periods_per_year: float) -> None:
        self._decay = 0.5 ** (1 / (_HALF_LIFE_YEARS * periods_per_year))
        self._positions, self._orders = np.zeros((2, 2, assets))
        self._sums, self._products = np.zeros(2), np.zeros((2, 2))

    def share(self) -> float:
        """Return the share's posterior mean, where a mix of the two books has the likelihood ``exp(t² / 2)``.

        t is the t-statistic of that mix's P&L, or 0 if it lost.
        """
        variances = np.einsum("si,ij,sj->s", _MIXES, self._products, _MIXES)
        evidence = 0.5 * (_MIXES @ self._sums).clip(0.0) ** 2 / np.maximum(variances, 1e-300)
        odds = np.exp(evidence - evidence.max())
        return float(odds @ _SHARES / odds.sum())

    def add(
        self, features: Features, forecasts: list[Floats], correlations: RiskModel, slippage: Floats | None
    ) -> None:
        """Trade the next rows on both forecasts, which are in units of risk.

        `slippage` is the part of each row's return that came before the last row's orders filled.
        """
        constraints = features.constraints.without_caps()._replace(lot=None)
        costs, pnl = features.cost_per_risk * features.now.volatility, np.empty((2, len(features)))
        returns = features.clipped_returns
        for own, forecast, held, ordered in zip(pnl, forecasts, self._positions, self._orders, strict=True):
            objective = Objective(
                forecast, _widths(features, forecast), correlations, 1.0, weighs_holding_cost=False
            )
            fills = trade(optimal_orders(features, objective, constraints), held)
            orders = only(features.listed, fills.quantities)
            own[0], own[1:] = held @ returns[0], np.einsum("ta,ta->t", fills.positions[:-1], returns[1:])
            own -= np.einsum("ta,ta->t", abs(orders), costs)
            if slippage is not None:
                own -= np.einsum("ta,ta->t", np.vstack([ordered, orders[:-1]]), slippage)
            held[:], ordered[:] = fills.positions[-1], orders[-1]
        fading = self._decay ** len(features)
        self._sums = fading * self._sums + pnl.sum(axis=1)
        self._products = fading * self._products + pnl @ pnl.T


def _widths(features: Features, forecast: Floats) -> float | Formula:
    """Return the half-widths of the band, at the multiple of the costs that holds before any record.

    For a cost c and a forecast that moves by shocks of size s, that is ``(1.5 c s²)^(1/3)``, and at most c.
    """
    active = features.now.known & features.priced
    paired = active[1:] & active[:-1]
    steps = only(paired, np.diff(forecast, axis=0)).ravel()
    scale = 1.5 * float(steps @ steps) / max(int(np.count_nonzero(paired)), 1)
    if not scale > 0:
        return 0.0
    multiple, scale = math.log2(KeptShare().cost_multiple), math.log2(scale)
    pieces = np.array([[multiple, 1.0], [(multiple + scale) / 3, 1 / 3]])
    return PowerLaw(features.cost_per_risk, scale / 2 - multiple, 1.0, pieces)
