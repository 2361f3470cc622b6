"""Fitting on the past and trading the next rows, window after window."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._base.panel import Panel
from lintrade._base.parallel import check_stop
from lintrade._base.progress import track
from lintrade._checks.overrides import Allowed
from lintrade._kernels import gaussian
from lintrade._models.predictors import OU
from lintrade._models.risks import Risk
from lintrade._signal.fit import Estimates, Failure, FitError, Sums, fit, student_t_model
from lintrade._signal.flips import PastRows, histories
from lintrade._signal.persistence import carried_forward, is_sparse, lapsed
from lintrade._signal.row_costs import lasting_thresholds, saving_by_waiting, widened_band_positions
from lintrade._signal.windows import Windows
from lintrade._solvers.band.solve import Band, solve_band
from lintrade._solvers.threshold.solve import solve
from lintrade._trading.columns import run_column
from lintrade._trading.rules import rule_of

_BATCH = 512  # windows


class WalkForwardSettings(NamedTuple):
    windows: Windows
    noise: str
    risk: Risk | None
    max_position: tuple[float, float] | None
    kind: str
    level: float
    seed: int
    allowed: Allowed = Allowed()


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

    def __init__(self, column: Panel, settings: WalkForwardSettings) -> None:
        self._column, self._settings = column, settings
        self._bands: dict[int, Band] = {}
        self._size = sum(settings.max_position or (1, 1)) / 2
        self.failures: dict[Failure, list[int]] = {}
        """For each cause, the first rows of the windows that it left without a rule."""

    def fit_windows(self, progress: bool) -> None:
        column, settings = self._column, self._settings
        edges, tested = settings.windows.edges(len(column.signal)), slice(settings.windows.train, None)
        self._edges = edges
        self.count, self._lengths = len(edges), edges[:, 2] - edges[:, 1]
        table = np.full((len(edges), len(Fitted._fields)), np.nan)
        self.by_window = found = Fitted._make(table.T)
        for k in track(range(len(edges)), len(edges), "refits", progress):
            if not k % _BATCH and settings.noise == "normal" and settings.risk is None:
                table[k : k + _BATCH] = self._refit_plain(edges[k : k + _BATCH, :2])
            if math.isnan(found.promise.item(k)):
                self._try_refit(table, k, *edges[k, :2].tolist())
        failed, self.lapsed = np.isnan(found.epsilon), lapsed(column.signal, column.returns)[tested]
        self.closed = self.by_row(failed & np.append(False, failed[:-1])) | self.lapsed
        self.fitted = ~(self.by_row(failed) | self.lapsed)
        self._centers = np.repeat(
            np.append(found.center[0], found.center), np.append(edges[0, 1], self._lengths)
        )
        self.predictor = self.by_row(found.slope) * (column.signal[tested] - self._centers[tested])
        self.threshold, self.promise = self.by_row(found.threshold), self.by_row(found.promise)
        self.overruled = np.zeros(len(edges), bool)
        """Marks the windows that took a threshold from the past rows."""
        self.adjusted = np.zeros(len(self.threshold), bool)
        """Marks the rows whose threshold is not the one that `promise` was worked out for."""
        self._adjust_thresholds(np.flatnonzero(~failed))
        self.band_positions = self._trade_bands(failed)
        self.threshold[self.lapsed] = np.nan
        self.promise[self.lapsed] = self.band_positions[self.lapsed] = 0.0

    def by_row(self, by_window: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(by_window, self._lengths)

    def _refit_plain(self, windows: NDArray[np.intp]) -> Floats:
        """Return what `_refit` would, for many windows at once; NaN for those that need more care."""
        check_stop()
        column = self._column
        sums = Sums.of(column.signal, column.returns, windows)
        found = Estimates.of(sums)
        plain = found.plain & ~is_sparse(sums.known, sums.pairs) & ~np.isnan(column.returns[windows[:, 1]])
        table = np.full((len(windows), len(Fitted._fields)), np.nan)
        slope, epsilon = found.slope[plain] / sums.unit[plain], 1 - found.autocorrelation[plain]
        beta, cost = abs(slope) * (found.shock_std[plain] * sums.unit[plain]), np.empty(len(slope))
        cost[:] = (
            column.cost
            if isinstance(column.cost, float)
            else [self._cost(slice(*pair)) for pair in windows[plain]]
        )
        with np.errstate(all="ignore"):
            threshold, rate = gaussian.optima(epsilon, cost / beta) * beta
        table[plain] = np.transpose(
            Fitted(sums.center[plain], slope, epsilon, beta, cost, threshold, rate * self._size)
        )
        return table

    def _try_refit(self, table: Floats, k: int, first: int, start: int) -> None:
        check_stop()
        try:
            table[k] = self._refit(k, slice(first, start))
        except (FitError, RuntimeError) as error:
            failure = error.failure if isinstance(error, FitError) else Failure.SOLVER
            self.failures.setdefault(failure, []).append(start)
            table[k] = _FAILED

    def _refit(self, k: int, past: slice) -> Fitted:
        column, settings = self._column, self._settings
        signal, returns = carried_forward(column.signal[past], _known_by_then(column.returns, past))
        normal = settings.noise == "normal"
        found = fit(signal, returns, column.signal[: past.stop] if past.start else None, by_row=not normal)
        ou, cost = found.model(), self._cost(past)
        model = ou if normal else student_t_model(found)
        if settings.risk is None:
            solution = solve(model, cost)
            threshold, promise = solution.threshold, solution.pnl_rate * self._size
        else:
            band = solve_band(model, cost, settings.risk, max_position=settings.max_position)
            threshold, promise = band.threshold, _promise_of(band)
            self._bands[k] = band
        return Fitted(found.center, found.slope, ou.epsilon, ou.beta, cost, threshold, promise)

    def _cost(self, past: slice) -> float:
        cost = self._column.cost
        return (
            cost
            if isinstance(cost, float)
            else float(cost[past][~np.isnan(self._column.signal[past])].mean())
        )

    def _adjust_thresholds(self, fitted: NDArray[np.intp]) -> None:
        """Fit each row's threshold to that row's cost, and to the flips that the past rows showed."""
        fits, cost, train = self.by_window, self._column.cost, self._settings.windows.train
        if isinstance(cost, float) or cost.min() == cost.max():
            checked = fits.threshold.copy()
            checked[fitted] = self._checked(fitted, fits.cost[fitted], fits.threshold[fitted])
            if self.overruled.any():
                self.threshold, self.adjusted = self.by_row(checked), self.by_row(self.overruled)
            return
        self.adjusted = self.by_row(~np.isnan(fits.epsilon))
        self.threshold[self.adjusted] = lasting_thresholds(
            cost[train:][self.adjusted],
            np.repeat(fitted, self._lengths[fitted]),
            np.where(fits.cost > 0, fits.cost, fits.beta),
            self._solved,
        )
        known = ~np.isnan(self._column.signal)
        for first, start, stop in self._edges[fitted].tolist():
            check_stop()
            self.threshold[start - train : stop - train] += saving_by_waiting(
                cost[first:start][known[first:start]], cost[start:stop]
            )

    def _solved(self, windows: NDArray[np.intp], costs: Floats) -> Floats:
        """Return the threshold of each of these windows at the cost beside it."""
        fits = Fitted._make(values[windows] for values in self.by_window)
        thresholds = _normal_thresholds(fits, costs)
        if self._settings.noise != "normal":
            # Solving again would take too long, so the shocks' shape has the effect that it had at the mean.
            normal = _normal_thresholds(fits, fits.cost)
            thresholds *= np.divide(fits.threshold, normal, out=np.ones(len(costs)), where=normal > 0)
        return self._checked(windows, costs, thresholds)

    def _checked(self, windows: NDArray[np.intp], costs: Floats, thresholds: Floats) -> Floats:
        """Replace the thresholds whose flips the past rows contradict. The `windows` are in order."""
        column, fits = self._column, self.by_window
        epsilon = fits.epsilon[windows]
        found = np.full(len(windows), np.nan)
        with np.errstate(all="ignore"):
            stds = fits.beta[windows] / np.sqrt(epsilon * (2 - epsilon))
            models = np.array([thresholds, costs, stds, fits.slope[windows]])
            for past, *run in histories(self._edges):
                own = slice(*windows.searchsorted(run))
                if own.start < own.stop:
                    rows = PastRows(column.signal[past], column.returns[past], self._centers[past])
                    found[own] = rows.thresholds(*models[:, own])
        self.overruled[windows[~np.isnan(found)]] = True
        return np.where(np.isnan(found), thresholds, found)

    def _trade_bands(self, failed: NDArray[np.bool_]) -> Floats:
        """Return the positions of the windows' bands, each as wide as its row's threshold asks."""
        positions = np.zeros(len(self.threshold))
        if not self._bands:
            return positions
        for k, (start, stop) in enumerate((self._edges[:, 1:] - self._settings.windows.train).tolist()):
            held, predictor = positions[start - 1] if k else 0.0, self.predictor[start:stop]
            if (band := self._bands.pop(k, None)) is None:
                positions[start:stop] = 0.0 if failed[k - 1] else held
            elif self.adjusted[start]:
                widening = self.threshold[start:stop] - band.threshold
                positions[start:stop] = widened_band_positions(band, predictor, widening, held)
            else:
                rows, out = Panel(predictor, predictor, 0.0, 0.0), np.empty((2, len(predictor)))
                if run_column(rows, rule_of(band, None), out, held) is None:
                    rows.explain_failure()
                positions[start:stop] = out[0]
        return positions


def _normal_thresholds(fits: Fitted, costs: Floats) -> Floats:
    """Return each fit's threshold under normal shocks, at the cost beside it."""
    with np.errstate(all="ignore"):
        thresholds: Floats = gaussian.optima(fits.epsilon, costs / fits.beta)[0] * fits.beta
    for k in np.flatnonzero(np.isnan(thresholds)):  # near a limiting regime
        thresholds[k] = solve(OU(fits.epsilon[k], fits.beta[k]), costs[k]).threshold
    return thresholds


def _promise_of(band: Band) -> float:
    """Return a band's expected P&L a row."""
    try:
        return band.pnl_rate
    except (RuntimeError, ValueError):  # the band can be traded without knowing what it will earn
        return math.nan


def refit_column(column: Panel, settings: WalkForwardSettings, progress: bool) -> Refits:
    refits = Refits(column, settings)
    refits.fit_windows(progress)
    return refits


def _known_by_then(returns: Floats, past: slice) -> Floats:
    """Return a window's returns as known on the next row. Without a price there, the last is unknown."""
    window = returns[past]
    if past.stop == len(returns) - 1 or not math.isnan(returns[past.stop]):
        return window
    window = window.copy()
    window[np.flatnonzero(~np.isnan(window))[-1:]] = np.nan
    return window
