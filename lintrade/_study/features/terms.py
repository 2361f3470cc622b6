"""The terms by which a signal may work, and the one table that a learned response makes of them.

A signal's terms are its level, its value on the scale that all assets share, three exponential averages,
and that value's departure from its own long average, which is free of fixed differences between assets.
Each term is its mean across the assets, which is the *market* part, plus a *relative* part.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._kernels.rowwise import Step
from lintrade._kernels.terms import Parts
from lintrade._study.features.features import Features

LEVEL, POOLED, AVERAGES, DEPARTURE, TERMS = 0, 1, slice(2, 5), 5, 6
RELATIVE, MARKET = 0, 1  # the two parts of a term


def counted(features: Features) -> NDArray[np.bool_]:
    """Return the assets that make up the market, on the rows of the features' `estimates`."""
    return np.asarray(features.estimates.known & np.vstack([features.listed[:1], features.listed]))


class Responses(NamedTuple):
    """How each of the signals that count is turned into its part of the forecast, at a typical size of 1."""

    signals: tuple[int, ...]
    weights: Floats
    """For each signal, the weights of the terms' relative parts, and then those of their market parts."""
    slopes: Floats
    """For each signal and each asset, a further weight on its level."""

    def applied(self, features: Features) -> Features:
        """Return features in which each signal's level is its part of the forecast.

        Each signal's change becomes its value less its shortest average.
        """
        step, found = self.applying(features)
        step.run()
        return found

    def applying(self, features: Features) -> tuple[Step, Features]:
        """Return the step of `applied`, and the features that it fills in."""
        count, estimates = len(self.signals), features.estimates
        state, fractions = np.empty((2 * count, *estimates.known.shape)), np.empty((count, len(features)))
        return Parts(features, self, state, fractions), features.with_signals(
            estimates=estimates._replace(state=state), live_fractions=fractions, averages=None
        )
