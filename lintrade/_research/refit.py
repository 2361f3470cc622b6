"""Fitting on the past and trading the next rows, window after window."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.panel import Panel
from lintrade._base.parallel import check_stop
from lintrade._base.progress import track
from lintrade._models.risks import Risk
from lintrade._research.fit import FitError, fit, student_t_model
from lintrade._solvers.band.solve import solve_band
from lintrade._solvers.threshold.solve import solve
from lintrade._trading.backtest import run_column
from lintrade._trading.rules import rule_of


class Plan(NamedTuple):
    train: int
    refit: int | None
    expanding: bool
    noise: str
    risk: Risk | None
    max_position: tuple[float, float] | None

    def windows(self, steps: int) -> Iterator[tuple[slice, slice]]:
        """The rows to fit on and the rows to trade; neither depends on how many rows follow."""
        at = self.train
        while at < steps:
            first = 0 if self.expanding else at - self.train
            until = at + (self.refit or max((at - first) // 10, 1))
            yield slice(first, at), slice(at, min(until, steps))
            at = until


class Refits:
    """What was known at each row of one column; NaN where no window could be fitted."""

    def __init__(self, column: Panel, plan: Plan, progress: bool) -> None:
        steps = len(column.signal)
        self.predictor, self.threshold, self.epsilon, self.beta, self.cost = np.full((5, steps), np.nan)
        self.promise = np.zeros(steps)
        self.band_positions = np.zeros(steps)
        self.failures: dict[str, int] = {}
        windows = list(plan.windows(steps))
        self.count = len(windows)
        for past, ahead in track(windows, len(windows), "refits", progress):
            check_stop()
            try:
                self._refit(column, plan, past, ahead)
            except (FitError, RuntimeError) as error:
                cause = error.cause if isinstance(error, FitError) else "the solver did not converge"
                self.failures[cause] = self.failures.get(cause, 0) + 1
                self.predictor[ahead] = np.nan
                self.band_positions[ahead] = self.band_positions[ahead.start - 1]

    def _refit(self, column: Panel, plan: Plan, past: slice, ahead: slice) -> None:
        # The window's last return ends at the first traded row, so it is known by then.
        found = fit(column.signal[past], column.returns[past])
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
            solution = solve(model, cost)
            self.threshold[ahead] = solution.threshold
            self.promise[ahead] = solution.pnl_rate * sum(plan.max_position or (1, 1)) / 2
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
