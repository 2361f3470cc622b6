"""The backtest of one rule."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.display import describe
from lintrade._base.labels import bars_per_year, labels_of
from lintrade._base.panel import Panel, live_rows, make_panel
from lintrade._base.parallel import make_pool, worker
from lintrade._kernels import band, threshold
from lintrade._models.risks import PowerRisk
from lintrade._solvers.horizon.solve import HorizonSolution
from lintrade._trading.performance import max_drawdown, sharpe_ratio
from lintrade._trading.rules import Rule, rule_of

if TYPE_CHECKING:
    from concurrent.futures import Executor


@dataclass(frozen=True, repr=False, eq=False)
class BacktestResult:
    """Totals in the units of the returns; with several columns, one for each.

    Attributes
    ----------
    net : float
        ``gross - costs``.
    gross, costs : float
    turnover : float
        Units traded.
    flips : int
        Changes from long to short or back; the first entry is not one.
    missing_signals, missing_returns : int
        The NaNs: a missing signal holds the position, and a missing return earns nothing.
    penalty, utility : float or None
        For a band: the risk penalty over the steps that have a return, and ``net - penalty``.
    positions, pnl : array or None
        The position and the net P&L of each step, unless ``record=False``.
    """

    net: Any
    gross: Any
    costs: Any
    turnover: Any
    flips: Any
    missing_signals: Any
    missing_returns: Any
    penalty: Any
    utility: Any
    positions: Any
    pnl: Any
    _spans: list[slice] = field(repr=False)

    def sharpe(self, periods_per_year: float | None = None) -> Any:
        """The mean of the net P&L over its standard deviation, times ``sqrt(periods_per_year)``.

        By default that is the observed number of rows a year if the input has dates, and 1 otherwise.
        Rows before a column's first value and after its last do not count. NaN if the P&L never varies.
        """
        if periods_per_year is not None:
            periods_per_year = checks.positive("periods_per_year", periods_per_year)
        index = labels_of(self.pnl).index

        def ratio(pnl: Floats, span: slice) -> float:
            observed = None if index is None or periods_per_year else bars_per_year(index[span])
            return sharpe_ratio(pnl[span], periods_per_year or observed or 1.0)

        return self._by_column(ratio)

    @property
    def max_drawdown(self) -> Any:
        """The largest fall of the summed net P&L from an earlier peak, as a positive number."""
        return self._by_column(lambda pnl, _: max_drawdown(pnl))

    def _by_column(self, function: Any) -> Any:
        if self.pnl is None:
            raise ValueError("this needs the P&L of each step: run the backtest without record=False")
        pnl = np.asarray(self.pnl)
        values = [function(*pair) for pair in zip(np.atleast_2d(pnl.T), self._spans, strict=True)]
        return values[0] if pnl.ndim == 1 else labels_of(self.pnl).over_columns(np.array(values))

    def __repr__(self) -> str:
        names = ["net", "gross", "costs", "turnover", "flips"]
        names += [] if self.penalty is None else ["penalty", "utility"]
        return describe(
            self, *names, *(n for n in ("missing_signals", "missing_returns") if np.any(getattr(self, n)))
        )


def backtest(
    signal: ArrayLike,
    returns: ArrayLike | None = None,
    rule: Any = None,
    *,
    cost: ArrayLike,
    max_position: Any = None,
    record: bool = True,
    workers: int = 1,
    executor: Executor | None = None,
) -> BacktestResult:
    """Trade a rule on a signal, starting flat and liquidating nothing at the end.

    Parameters
    ----------
    signal : array of shape (steps,) or (steps, columns)
        In the units of the rule: for the result of a solver, the predictor.
    returns : array, optional
        ``returns[t]`` is the price change from t to t + 1, earned by the position chosen on seeing
        ``signal[t]``. By default the signal itself, which gives the expected P&L.
    rule : float, array, or the result of a solver
        A threshold q goes to the long cap at ``signal >= q`` and to the short cap at ``signal <= -q``.
        It may be one threshold for each step. A `Band` trades to its nearest edge.
    cost : float or array
        One-way, per unit traded, in the units of the returns; it may be one value for each step. Like a
        threshold, it may also be one for each column: shape (1, columns), or a Series over the columns.
    max_position : float or (short, long), optional
        By default 1 for a threshold, and for a band what it was solved with.
    record : bool
        Keep the position and P&L of each step.
    workers : int
        Threads to share the columns between; -1 for one per core.
    executor : concurrent.futures.Executor, optional
        Where to run the columns instead.

    Examples
    --------
    >>> result = lt.backtest([0.2, 1.0, -0.5, -2.0], rule=1.0, cost=0.25)
    >>> result.positions, result.net
    (array([ 0.,  1.,  1., -1.]), 1.75)
    """
    compiled, pool = rule_of(rule, max_position), make_pool(workers, executor)
    if isinstance(rule, HorizonSolution):  # its infinite thresholds, unlike a caller's, are meant
        panel = make_panel(signal, returns, cost, np.minimum(rule.thresholds, sys.float_info.max))
    else:
        panel = make_panel(
            signal, returns, cost, compiled.threshold if compiled.schedule is None else compiled.schedule
        )
    shape, labels = panel.signal.shape, panel.labels
    recorded = np.empty((2, *shape[::-1])) if record else None

    if len(shape) == 1:
        totals = run_column(panel, compiled, recorded) or panel.explain_failure()
        spans = [_span(panel, totals)] if record else []
    else:
        columns, local = panel.columns(), pool.executor is None
        outputs = [None if recorded is None or not local else recorded[:, i] for i in range(len(columns))]
        bare = compiled._replace(schedule=None)
        rows = []
        for i, (row, made) in enumerate(
            pool.map(_task, ((c, bare, o, record) for c, o in zip(columns, outputs, strict=True)))
        ):
            rows.append(row or panel.explain_failure())
            if recorded is not None and not local:
                recorded[:, i] = made
        spans = [_span(*pair) for pair in zip(columns, rows, strict=True)] if record else []
        table = np.array(rows, np.float64).reshape(len(rows), 6 if compiled.table is None else 7).T
        totals = tuple(
            labels.over_columns(v.astype(np.int64) if 3 <= k < 6 else v) for k, v in enumerate(table)
        )

    net = totals[0] - totals[1]
    penalty, utility = (None, None) if compiled.table is None else (totals[6], net - totals[6])
    positions, pnl = (None, None) if recorded is None else (labels.over_time(v.T) for v in recorded)
    return BacktestResult(net, *totals[:6], penalty, utility, positions, pnl, spans)  # type: ignore[call-arg]


def run_column(column: Panel, rule: Rule, out: Floats | None, start: float = 0.0) -> tuple[Any, ...] | None:
    """The kernel's totals, or None if anything is infinite. A band may `start` from a position."""
    positions, pnl = (None, None) if out is None else out
    cost, costs = (column.cost, None) if isinstance(column.cost, float) else (0.0, column.cost)
    totals: tuple[Any, ...] | None
    if rule.table is None:
        level, levels = (column.rule, None) if isinstance(column.rule, float) else (0.0, column.rule)
        totals = threshold.backtest(
            column.signal, column.returns, level, levels, cost, costs, *rule.caps, positions, pnl, worker.stop
        )
    else:
        assert rule.risk is not None
        # The kernel sums squares itself; any other penalty is called on its positions, a piece at a time.
        weight = rule.risk.aversion if isinstance(rule.risk, PowerRisk) and rule.risk.exponent == 2 else None
        penalty = rule.risk._penalty if weight is None else None
        totals = band.backtest(
            column.signal,
            column.returns,
            rule.table,
            cost,
            costs,
            *rule.caps,
            start,
            penalty,
            positions,
            pnl,
            worker.stop,
        )
        if totals is not None and weight is not None:
            totals = (*totals[:6], weight * totals[6])
    return totals if totals is not None and math.isfinite(sum(totals)) else None


def _task(column: Panel, rule: Rule, out: Floats | None, record: bool) -> tuple[Any, Floats | None]:
    if record and out is None:
        out = np.empty((2, len(column.signal)))
    return run_column(column, rule, out), out


def _span(column: Panel, totals: tuple[Any, ...]) -> slice:
    return live_rows(column.signal, column.returns) if totals[4] and totals[5] else slice(None)
