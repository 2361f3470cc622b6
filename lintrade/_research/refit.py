"""Fitting on the past and trading the next rows, window after window."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.panel import Panel
from lintrade._base.parallel import check_stop
from lintrade._base.progress import track
from lintrade._models.risks import Risk
from lintrade._research.fit import FitError, fit, student_t_model
from lintrade._research.persistence import carried_forward, lapsed
from lintrade._research.windows import Windows
from lintrade._solvers.band.solve import solve_band
from lintrade._solvers.problem import Problem
from lintrade._solvers.threshold.evaluate import long_run_rates, optimal_pnl_rate
from lintrade._solvers.threshold.root import stationary_threshold
from lintrade._trading.columns import run_column
from lintrade._trading.rules import rule_of


class Plan(NamedTuple):
    windows: Windows
    noise: str
    risk: Risk | None
    max_position: tuple[float, float] | None
    kind: str
    level: float
    seed: int


class Refits:
    """What was known at each row of one column; NaN where no window could be fitted.

    A position is held through one such window. `closed` marks the rows of any that follow it, and those on
    which the signal has lapsed; they are flat.
    """

    def __init__(self, column: Panel, plan: Plan, progress: bool) -> None:
        steps = len(column.signal)
        self.predictor, self.threshold, self.epsilon, self.beta, self.cost = np.full((5, steps), np.nan)
        self.promise = np.zeros(steps)
        self.band_positions = np.zeros(steps)
        self.closed = np.zeros(steps, bool)
        self._gappy, failed_before = bool(np.isnan(column.signal).any()), False
        self.failures: dict[str, int] = {}
        windows = list(plan.windows.over(steps))
        self.count = len(windows)
        for past, ahead in track(windows, len(windows), "refits", progress):
            check_stop()
            try:
                self._refit(column, plan, past, ahead)
                failed_before = False
            except (FitError, RuntimeError) as error:
                cause = error.cause if isinstance(error, FitError) else "the solver did not converge"
                self.failures[cause] = self.failures.get(cause, 0) + 1
                self.predictor[ahead] = self.epsilon[ahead] = np.nan
                self.band_positions[ahead] = 0.0 if failed_before else self.band_positions[ahead.start - 1]
                self.closed[ahead], failed_before = failed_before, True
        self.lapsed = lapsed(column.signal, column.returns)
        self.closed |= self.lapsed
        self.epsilon[self.lapsed] = self.threshold[self.lapsed] = np.nan
        self.promise[self.lapsed] = self.band_positions[self.lapsed] = 0.0

    def _refit(self, column: Panel, plan: Plan, past: slice, ahead: slice) -> None:
        signal, returns = column.signal[past], _known_by_then(column.returns, past)
        if self._gappy:
            signal, returns = carried_forward(signal, returns)
        found = fit(
            signal, returns, column.signal[: past.stop] if past.start else None, by_row=plan.noise != "normal"
        )
        gaussian = found.model()
        model = gaussian if plan.noise == "normal" else student_t_model(found)
        cost = (
            column.cost
            if isinstance(column.cost, float)
            else float(column.cost[past][~np.isnan(column.signal[past])].mean())
        )
        self.predictor[ahead] = predictor = found.slope * (column.signal[ahead] - found.center)
        self.epsilon[ahead], self.beta[ahead], self.cost[ahead] = gaussian.epsilon, gaussian.beta, cost
        if plan.risk is None:
            problem = Problem(model, None)
            self.threshold[ahead] = threshold = stationary_threshold(problem, cost).threshold
            rate = optimal_pnl_rate(*long_run_rates(problem, threshold), cost)
            self.promise[ahead] = rate * sum(plan.max_position or (1, 1)) / 2
            return
        band = solve_band(model, cost, plan.risk, max_position=plan.max_position)
        self.threshold[ahead] = band.threshold
        try:
            self.promise[ahead] = band.pnl_rate
        except (RuntimeError, ValueError):  # the band can be traded without knowing what it will earn
            self.promise[ahead] = np.nan
        out: Floats = np.empty((2, len(predictor)))
        rows = Panel(predictor, predictor, 0.0, 0.0)
        if run_column(rows, rule_of(band, None), out, self.band_positions[ahead.start - 1]) is None:
            rows.explain_failure()
        self.band_positions[ahead] = out[0]


def _known_by_then(returns: Floats, past: slice) -> Floats:
    """A window's returns as known on the next row. If that has no price, the last one is still open."""
    window = returns[past]
    if past.stop == len(returns) - 1 or not math.isnan(returns[past.stop]):
        return window
    window = window.copy()
    window[np.flatnonzero(~np.isnan(window))[-1:]] = np.nan
    return window
