"""The forecast of ``response="blend"``: ``(1 - share) × direct + share × learned``.

The direct fit is a learned response with one weight on each signal's level, so the blend is one too, and it
takes one rule. The share comes from `record/blend.py`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._study.features.terms import LEVEL
from lintrade._study.forecast.learned import Learned
from lintrade._study.forecast.sums import TermSums


class Blend(NamedTuple):
    """The blend's forecast is `of_direct` times the direct one, plus `of_learned` times the learned one."""

    direct: Floats
    """The direct fit's weights."""
    of_direct: float
    of_learned: float

    @classmethod
    def of(cls, learned: Learned, direct: Floats, share: float, sums: TermSums) -> Blend:
        """Mix two fits, and undo what mixing takes from their size.

        If the returns have a slope of 1 on each forecast, their slope on the mix is the mean of the two
        variances over the variance of the mix. So a forecast that is nothing does not halve the other.
        Forecasts that oppose each other count as uncorrelated: one of them is wrong, and what is left of
        their mix is no stronger for having cancelled.
        """
        fits = np.zeros((2, *learned.weights.shape))
        fits[0, :, :, LEVEL], fits[1] = direct[:, np.newaxis], learned.weights
        products = fits.reshape(2, -1) @ sums.gram @ fits.reshape(2, -1).T
        products[1, 1] += (sums.by_asset.squares * learned.slopes**2).sum()
        mix = np.array([1 - share, share])
        variance = float(mix @ products.clip(0.0) @ mix)
        slope = float(mix @ products.diagonal()) / variance if variance > 0 else 1.0
        return cls(direct, *(slope * mix).tolist())

    def fit(self, learned: Learned, covariance: Floats) -> Learned:
        """Return the blend as a learned fit. `covariance` is that of the errors of the direct weights."""
        weights = self.of_learned * learned.weights
        weights[:, :, LEVEL] += self.of_direct * self.direct[:, np.newaxis]
        blend = learned._replace(weights=weights, slopes=self.of_learned * learned.slopes)
        # Both fits saw the same returns, so their errors add, rather than the squares of those.
        levels = learned.moments.same_row[:, :, LEVEL, LEVEL].sum(axis=1)
        errors = self.of_learned * np.sqrt((learned.sizes * learned.variances.sum(axis=1)).clip(0.0))
        errors += self.of_direct * np.sqrt((covariance.diagonal() * levels).clip(0.0))
        variances = blend.variances.sum(axis=1)
        return blend._replace(sizes=np.divide(errors**2, variances, out=0 * errors, where=variances > 1e-200))

    def parts(self, direct: Floats, blended: Floats) -> list[Floats]:
        """Return the direct and the learned forecast, given the direct and the blended one."""
        return [direct, (blended - self.of_direct * direct) / self.of_learned]
