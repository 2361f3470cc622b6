"""How impact changes a study's aim and band, for each asset on each row.

A unit that is bought now will be kept for some rows h, so it weighs h rows' forecast against its cost. Under
quadratic impact alone that is exact, with the h of Gârleanu and Pedersen (2013). The band implies an h too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._models.impact import equivalent_rule
from lintrade._solvers.aim.search import aim_weights
from lintrade._study.features.features import Features
from lintrade._study.rule.band import AimBand

_HORIZONS = 2 ** np.arange(0, 10.5, 0.5)
_WEIGHTS = np.geomspace(1e-6, 1e8, 141)  # of impact, against a signal and a position of typical size


class ImpactHorizons(NamedTuple):
    """Tables from which each asset's holding horizon, and the aim for it, are interpolated."""

    aims: Floats
    """The aim's weights, averaged over each of `_HORIZONS`."""
    horizons: Floats
    """The horizon that impact alone would give, at each of `_WEIGHTS`."""
    epsilon: float
    std: float

    @classmethod
    def of(cls, band: AimBand, transition: Floats, exponent: float) -> ImpactHorizons:
        aims = np.array([aim_weights(transition, band.aim, horizon) for horizon in _HORIZONS])
        kept = equivalent_rule(band.epsilon, 1.0, 0.5, _WEIGHTS, exponent).kept
        return cls(aims, 1 / np.maximum(1 - kept, 1 / _HORIZONS[-1]), band.epsilon, band.std)

    def terms(
        self, features: Features, cost: Floats, widths: Floats, aversion: float
    ) -> tuple[Floats, Floats, Floats]:
        """Return the gain, the width and the coefficient of impact for the rule's objective.

        With h from impact alone and b from the band alone, a unit is kept for H = sqrt(h² + b² - 1) rows, and
        a row bears the share (ε + (1 - ε) / H) / (1 - ε + h ε) of each cost.
        """
        impact = features.impact_per_risk
        assert impact is not None
        assert features.costs.impact is not None
        size, decay = self.std * features.breadth_scale / (2 * aversion), 1 - self.epsilon
        weight = np.maximum(impact * size ** (features.costs.impact.exponent - 1) / self.std, 1e-300)
        horizon = np.interp(np.log(weight), np.log(_WEIGHTS), self.horizons, left=1.0)
        place = np.minimum(2 * np.log2(horizon), len(_HORIZONS) - 1 - 1e-9)
        cell = place.astype(np.intp)
        gain, part = np.zeros_like(place), place - cell
        for run in features.runs():
            cells, parts = cell[run.rows], part[run.rows]
            for state, aims in zip(run.now, self.aims.T, strict=True):
                gain[run.rows] += state * (aims[cells] + parts * np.diff(aims)[cells])
        # A threshold that is kept for h rows is the cost times epsilon + (1 - epsilon) / h.
        ratio = np.divide(widths, cost, out=np.ones_like(widths), where=cost > 0)
        banded = np.maximum(decay / np.maximum(ratio - self.epsilon, 1e-9), 1.0)
        both = np.sqrt(banded**2 + horizon**2 - 1)
        priced = (self.epsilon + decay / both) / (decay + horizon * self.epsilon)
        return gain, widths * priced / (self.epsilon + decay / banded), impact * priced
