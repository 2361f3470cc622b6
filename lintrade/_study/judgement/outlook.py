"""What to expect from now on, given how much of their promise the fits have kept.

With e a row's expected gross P&L and g what it earned, a Kalman filter tracks k in ``g = k e + noise``. The
outlook is ``k e`` less the costs. It is reported and never traded on, since shrinking the forecast by k
lowers the Sharpe ratio.
"""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._study.walk import Walk

# Before any record, k is normal with this mean and spread. It reverts to the mean with this half-life.
_MEAN, _SPREAD, _HALF_LIFE_YEARS = 0.8, 0.5, 4.0
# A fit that promises nothing does not make it certain that the positions will earn nothing.
_LEAST_SHARPE_SPREAD = 0.15


class Outlook(NamedTuple):
    yearly: float
    """The net P&L that is expected a year, from the last row on."""
    interval: tuple[float, float]
    """Of that expectation. A year's P&L varies around it by the book's volatility too."""
    by_row: Floats
    """Each row's net outlook, as it was known on that row."""


def outlook_of(walk: Walk, risk: Floats) -> Outlook:
    """Filter the book's record. `risk` is each row's yearly volatility, as a share of the capital."""
    settings, ledger, last = walk.settings, walk.book.by_row, walk.windows[-1].refit
    year = walk.periods_per_year
    expected = walk.expected_pnl + ledger.costs
    earned = walk.book.known_gross(walk.prices.returns)
    kept, variance = track_kept_share(
        expected / settings.capital,
        earned / settings.capital,
        risk**2 / year,
        decay=0.5 ** (1 / (_HALF_LIFE_YEARS * settings.schedule.initial_periods_per_year)),
    )
    gross, costs = (last.promise + last.promised_costs) * year, last.promised_costs * year
    spread = max(
        math.sqrt(variance) * abs(gross), _LEAST_SHARPE_SPREAD * risk[-20:].mean() * settings.capital
    )
    margin = NormalDist().inv_cdf((1 + settings.level) / 2) * float(spread)
    yearly = float(kept[-1] * gross - costs)
    return Outlook(yearly, (yearly - margin, yearly + margin), kept * expected - ledger.costs)


def track_kept_share(expected: Floats, earned: Floats, noise: Floats, decay: float) -> tuple[Floats, float]:
    """Return k as it was known on each row, and its last variance. `earned` lacks the last row's."""
    kept, variance, known = _MEAN, _SPREAD**2, [_MEAN]
    for e, g, r in zip(expected.tolist(), earned.tolist(), noise.tolist(), strict=False):
        if r > 0:
            gain = variance * e / (variance * e * e + r)
            # One bad price must not rewrite the record.
            kept += gain * min(max(g - kept * e, -6 * math.sqrt(r)), 6 * math.sqrt(r))
            variance *= 1 - gain * e
        kept, variance = _MEAN + decay * (kept - _MEAN), _SPREAD**2 + decay**2 * (variance - _SPREAD**2)
        known.append(kept)
    return np.array(known), variance
