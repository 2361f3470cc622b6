"""Fitting on the past and trading the next rows, window after window."""

from __future__ import annotations

import math
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._base.panel import Panel
from lintrade._base.parallel import check_stop
from lintrade._base.progress import track
from lintrade._models.predictors import OU
from lintrade._models.risks import Risk
from lintrade._research.fit import Fit, FitError, fit, student_t_model
from lintrade._research.persistence import carried_forward, lapsed
from lintrade._research.windows import Windows
from lintrade._solvers.band.solve import solve_band
from lintrade._solvers.problem import Problem
from lintrade._solvers.threshold.evaluate import gaussian_rates, long_run_rates, optimal_pnl_rate
from lintrade._solvers.threshold.root import gaussian_threshold, stationary_threshold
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


class Fitted(NamedTuple):
    """One window's result, or an array of them. NaN where there was no fit."""

    center: Any
    slope: Any
    epsilon: Any
    beta: Any
    cost: Any
    threshold: Any
    promise: Any


_FAILED = Fitted._make([math.nan] * len(Fitted._fields))._replace(promise=0.0)


class Refits:
    """What was known at each row of one column, from the end of the first window on.

    A position is held through one window that could not be fitted. `closed` marks the rows of any that follow
    it, and those on which the signal has lapsed; they are flat.
    """

    def __init__(self, column: Panel, plan: Plan, progress: bool) -> None:
        self._column, self._plan, steps = column, plan, len(column.signal)
        self._gappy, self._positions = bool(np.isnan(column.signal).any()), np.zeros(steps)
        self.failures: dict[str, int] = {}
        windows, each = list(plan.windows.over(steps)), list[Fitted]()
        for past, ahead in track(windows, len(windows), "refits", progress):
            check_stop()
            try:
                each.append(self._refit(past, ahead))
            except (FitError, RuntimeError) as error:
                cause = error.cause if isinstance(error, FitError) else "the solver did not converge"
                self.failures[cause] = self.failures.get(cause, 0) + 1
                if each and each[-1] is not _FAILED:
                    self._positions[ahead] = self._positions[ahead.start - 1]
                each.append(_FAILED)
        tested, self.count = slice(plan.windows.train, None), len(windows)
        self.by_window = found = Fitted(*np.fromiter(chain(*each), float).reshape(self.count, -1).T)
        self._lengths = np.array([ahead.stop - ahead.start for _, ahead in windows])
        failed, self.lapsed = np.isnan(found.epsilon), lapsed(column.signal, column.returns)[tested]
        self.closed = self.by_row(failed & np.append(False, failed[:-1])) | self.lapsed
        self.fitted = ~(self.by_row(failed) | self.lapsed)
        self.predictor = self.by_row(found.slope) * (column.signal[tested] - self.by_row(found.center))
        self.threshold, self.promise = self.by_row(found.threshold), self.by_row(found.promise)
        self.band_positions = self._positions[tested]
        self.threshold[self.lapsed] = np.nan
        self.promise[self.lapsed] = self.band_positions[self.lapsed] = 0.0

    def by_row(self, by_window: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(by_window, self._lengths)

    def _refit(self, past: slice, ahead: slice) -> Fitted:
        column, plan = self._column, self._plan
        signal, returns, cost = column.signal[past], _known_by_then(column.returns, past), column.cost
        if self._gappy:
            signal, returns = carried_forward(signal, returns)
        normal = plan.noise == "normal"
        found = fit(signal, returns, column.signal[: past.stop] if past.start else None, by_row=not normal)
        epsilon, beta = found.parameters()
        if not isinstance(cost, float):
            cost = float(cost[past][~np.isnan(column.signal[past])].mean())
        if plan.risk is not None:
            threshold, promise = self._trade_band(found, plan.risk, cost, ahead)
        else:
            if normal and 0 < beta < math.inf:  # making a model would take as long as solving it
                threshold = gaussian_threshold(epsilon, beta, cost).threshold
                gross, flips = gaussian_rates(epsilon, beta, threshold)
            else:
                problem = Problem(self._model(found), None)
                threshold = stationary_threshold(problem, cost).threshold
                gross, flips = long_run_rates(problem, threshold)
            promise = optimal_pnl_rate(gross, flips, cost) * sum(plan.max_position or (1, 1)) / 2
        return Fitted(found.center, found.slope, epsilon, beta, cost, threshold, promise)

    def _model(self, found: Fit) -> OU:
        return found.model() if self._plan.noise == "normal" else student_t_model(found)

    def _trade_band(self, found: Fit, risk: Risk, cost: float, ahead: slice) -> tuple[float, float]:
        band = solve_band(self._model(found), cost, risk, max_position=self._plan.max_position)
        predictor = found.slope * (self._column.signal[ahead] - found.center)
        rows, out = Panel(predictor, predictor, 0.0, 0.0), np.empty((2, len(predictor)))
        if run_column(rows, rule_of(band, None), out, self._positions[ahead.start - 1]) is None:
            rows.explain_failure()
        self._positions[ahead] = out[0]
        try:
            return band.threshold, band.pnl_rate
        except (RuntimeError, ValueError):  # the band can be traded without knowing what it will earn
            return band.threshold, math.nan


def _known_by_then(returns: Floats, past: slice) -> Floats:
    """A window's returns as known on the next row. If that has no price, the last one is still open."""
    window = returns[past]
    if past.stop == len(returns) - 1 or not math.isnan(returns[past.stop]):
        return window
    window = window.copy()
    window[np.flatnonzero(~np.isnan(window))[-1:]] = np.nan
    return window
