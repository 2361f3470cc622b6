"""How large the book was on each row: its gross and net exposure, and its risk."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.parallel import Pool
from lintrade._study.features.features import RISK_ROWS, PastReturns
from lintrade._study.features.risk import Calibration, recent_covariance
from lintrade._study.walk import Walk, Window

_STEP = 600  # rows whose risk is found at a time


class Exposure(NamedTuple):
    """The book's size on each row, in multiples of the capital."""

    gross: Floats
    net: Floats
    risk: Floats
    """The forecast of the yearly volatility of that row's positions."""


def exposure_of(walk: Walk, pool: Pool) -> Exposure:
    positions, capital = walk.book.positions, walk.settings.capital
    gross, net = np.zeros((2, len(positions)))
    for rows in walk.blocks():
        money = positions[rows] * (1.0 if walk.settings.relative else walk.market.valuation.money[rows])
        net[rows], gross[rows] = money.sum(axis=1), np.abs(money, out=money).sum(axis=1)
    return Exposure(gross=gross / capital, net=net / capital, risk=_yearly_risk(walk, pool) / capital)


def _yearly_risk(walk: Walk, pool: Pool) -> Floats:
    """Forecast each row's risk. Under a limit on volatility, it is calibrated as that limit was."""
    limits, prices = walk.market.constraints.limits, walk.prices
    is_limited = limits is not None and limits.volatility < math.inf
    risk, record = np.zeros(len(prices.returns)), Calibration()
    found = pool.local.map(_variances, ((walk, window) for window in walk.windows))
    for window, pieces in zip(walk.windows, found, strict=True):
        rule = window.refit.rule
        if is_limited:
            scale = rule.risk_multiple * math.sqrt(rule.periods_per_year)
        else:
            scale = record.multiple * math.sqrt(walk.periods_per_year)
        for rows, variances in pieces:
            risk[rows] = scale * np.sqrt(variances)
            record = record.after(walk.book.positions[rows], variances, prices.returns[rows])
    return risk


def _variances(walk: Walk, window: Window) -> list[tuple[slice, Floats]]:
    """Forecast the variance of the P&L on each row of a window, some rows at a time."""
    found, factors = [], window.refit.rule.correlations.factors
    for start in range(window.rows.start, window.rows.stop, _STEP):
        rows = slice(start, min(start + _STEP, window.rows.stop))
        held, used = walk.book.positions[rows], slice(max(start + 1 - RISK_ROWS, 1), rows.stop)
        past = PastReturns(walk.prices.returns[used], walk.prices.volatility[used])
        found.append((rows, recent_covariance(past, len(held), factors).variances(held)))
    return found
