"""The backtest of one rule."""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, Required, TypedDict, Unpack, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.dates import bars_per_year
from lintrade._base.display import describe
from lintrade._base.labels import labels_of, per_column
from lintrade._base.panel import Panel, live_rows, make_panel
from lintrade._base.parallel import Pool, make_pool, worker
from lintrade._base.public import Record, public
from lintrade._base.slips import prices_as_returns
from lintrade._base.types import (
    AnySeries,
    Column,
    Count,
    Counts,
    Frame,
    Integers,
    Series,
    Table,
    Total,
    Values,
)
from lintrade._kernels import band, policy, threshold
from lintrade._kernels.totals import Totals
from lintrade._models.impact import Impact, coefficient_of
from lintrade._models.risks import PowerRisk
from lintrade._solvers.horizon.solve import HorizonSolution
from lintrade._trading.performance import max_drawdown, sharpe_ratio
from lintrade._trading.rules import Rule, rule_of

if TYPE_CHECKING:
    from concurrent.futures import Executor


@public
@dataclass(frozen=True, repr=False, eq=False)
class BacktestResult(Record, Generic[Total, Count, Values]):
    """Totals in the units of the returns; with several columns, one for each.

    Attributes
    ----------
    net : float
        ``gross - costs``.
    gross, costs : float
    impact_costs : float or None
        The part of the costs that is impact, if any was charged.
    turnover : float
        Units traded.
    flips : int
        Changes from long to short or back; the first entry is not one.
    missing_signals, missing_returns : int
        The NaNs: a missing signal holds the position, and a missing return earns nothing.
    penalty, utility : float or None
        Under a risk penalty: the risk penalty over the steps that have a return, and ``net - penalty``.
    positions, pnl : array or None
        The position and the net P&L of each step, unless ``record=False``.
    """

    net: Total
    gross: Total
    costs: Total
    turnover: Total
    flips: Count
    missing_signals: Count
    missing_returns: Count
    penalty: Total | None
    utility: Total | None
    positions: Values
    pnl: Values
    _spans: list[slice] = field(repr=False)
    impact_costs: Total | None = field(default=None, kw_only=True)

    def sharpe(self, periods_per_year: float | None = None) -> Total:
        """The mean of the net P&L over its standard deviation, times ``sqrt(periods_per_year)``.

        By default that is the observed number of rows a year if the input has dates, and 1 otherwise.
        Rows before a column's signal starts, and after its last value, do not count. NaN if the P&L never
        varies.
        """
        if periods_per_year is not None:
            periods_per_year = checks.positive("periods_per_year", periods_per_year)
        index = labels_of(self.pnl).index

        def ratio(pnl: Floats, span: slice) -> float:
            observed = None if index is None or periods_per_year else bars_per_year(index[span])
            return sharpe_ratio(pnl[span], periods_per_year or observed or 1.0)

        return self._by_column(ratio)

    @property
    def max_drawdown(self) -> Total:
        """The largest fall of the summed net P&L from an earlier peak, as a positive number."""
        return self._by_column(lambda pnl, _: max_drawdown(pnl))

    def _by_column(self, function: Callable[[Floats, slice], float]) -> Total:
        if self.pnl is None:
            raise ValueError("this needs the P&L of each step: run the backtest without record=False")
        pnl = np.asarray(self.pnl)
        values = [function(*pair) for pair in zip(np.atleast_2d(pnl.T), self._spans, strict=True)]
        found: Any = values[0] if pnl.ndim == 1 else labels_of(self.pnl).over_columns(np.array(values))
        return cast(Total, found)

    def __repr__(self) -> str:
        names = ["net", "gross", "costs", "turnover", "flips"]
        names += [] if self.impact_costs is None else ["impact_costs"]
        names += [] if self.penalty is None else ["penalty", "utility"]
        return describe(
            self, *names, *(n for n in ("missing_signals", "missing_returns") if np.any(getattr(self, n)))
        )


class _Options(TypedDict, total=False):
    cost: Required[ArrayLike]
    max_position: Any
    position: Any
    impact: Impact | None
    record: bool
    workers: int
    executor: Executor | None


@overload
def backtest(
    signal: Column, returns: Column | None = None, rule: Any = None, **options: Unpack[_Options]
) -> BacktestResult[float, int, Floats]: ...
@overload
def backtest(
    signal: Column, returns: AnySeries, rule: Any = None, **options: Unpack[_Options]
) -> BacktestResult[float, int, Series]: ...
@overload
def backtest(
    signal: Table, returns: Table | Column | None = None, rule: Any = None, **options: Unpack[_Options]
) -> BacktestResult[Floats, Integers, Floats]: ...
@overload
def backtest(
    signal: AnySeries,
    returns: AnySeries | Column | None = None,
    rule: Any = None,
    **options: Unpack[_Options],
) -> BacktestResult[float, int, Series]: ...
@overload
def backtest(
    signal: Frame, returns: ArrayLike | None = None, rule: Any = None, **options: Unpack[_Options]
) -> BacktestResult[Series, Counts, Frame]: ...
@overload
def backtest(
    signal: ArrayLike, returns: ArrayLike | None = None, rule: Any = None, **options: Unpack[_Options]
) -> BacktestResult: ...
def backtest(
    signal: ArrayLike,
    returns: ArrayLike | None = None,
    rule: Any = None,
    *,
    cost: ArrayLike,
    max_position: Any = None,
    position: Any = 0.0,
    impact: Impact | None = None,
    record: bool = True,
    workers: int = 1,
    executor: Executor | None = None,
) -> BacktestResult:
    """Trade a rule on a signal, liquidating nothing at the end.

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
    position : float, or one for each column
        What is held before the first step, within `max_position`.
    impact : Impact, optional
        Charged on every trade, whatever the rule; its coefficient may vary as the cost may. An `ImpactPolicy`
        is not charged its own unless it is given here.
    record : bool
        Keep the position and P&L of each step.
    workers : int
        Threads to share the columns between; -1 for one per core.
    executor : concurrent.futures.Executor, optional
        Where to run the columns instead.

    Warns
    -----
    UserWarning
        If the returns are all positive, as prices would be.

    Examples
    --------
    >>> result = lt.backtest([0.2, 1.0, -0.5, -2.0], rule=1.0, cost=0.25)
    >>> result.positions, result.net
    (array([ 0.,  1.,  1., -1.]), 1.75)
    """
    compiled, pool = rule_of(rule, max_position), make_pool(workers, executor)
    levels = compiled.threshold if compiled.schedule is None else compiled.schedule
    if isinstance(rule, HorizonSolution):  # its infinite thresholds, unlike a caller's, are meant
        levels = np.minimum(rule.thresholds, sys.float_info.max)
    panel = make_panel(signal, returns, cost, levels, 0.0 if impact is None else coefficient_of(impact))
    if impact is not None:
        panel = panel._replace(exponent=impact.exponent)
    shape, labels = panel.signal.shape, panel.labels
    recorded = np.empty((2, *shape[::-1])) if record else None
    start = _start(position, panel, compiled.caps)
    if returns is not None and (slip := prices_as_returns(panel)):
        warnings.warn(slip, stacklevel=2)
    totals: Any
    if len(shape) == 1:
        totals = run_column(panel, compiled, recorded, float(start[0])) or panel.explain_failure()
        spans = [_span(panel, totals, start[0])] if record else []
    else:
        each = _run_columns(panel, compiled, recorded, start, pool)
        spans = [_span(*one) for one in zip(panel.columns(), each, start, strict=True)] if record else []
        totals = Totals._make(
            labels.over_columns(np.array([getattr(one, name) for one in each], kind))
            for name, kind in Totals.__annotations__.items()
        )
    net, banded = totals.gross - totals.costs, compiled.risk is not None
    positions, pnl = (None, None) if recorded is None else (labels.over_time(v.T) for v in recorded)
    return BacktestResult(
        net=net,
        gross=totals.gross,
        costs=totals.costs,
        turnover=totals.turnover,
        flips=totals.flips,
        missing_signals=totals.missing_signals,
        missing_returns=totals.missing_returns,
        penalty=totals.penalty if banded else None,
        utility=net - totals.penalty if banded else None,
        positions=positions,
        pnl=pnl,
        _spans=spans,
        impact_costs=None if impact is None else totals.impact,
    )


def _start(position: Any, panel: Panel, caps: tuple[float, float]) -> list[float]:
    columns = panel.signal.shape[1] if panel.signal.ndim == 2 else 1
    if type(position) is float and position == 0:
        return [0.0] * columns
    start = per_column("position", position, panel.labels, columns)
    checks.refuse(
        "position",
        start if columns > 1 else start.reshape(()),
        lambda x: ~(np.isfinite(x) & (x >= -caps[0]) & (x <= caps[1])),
        f"lie within max_position {caps}",
    )
    return [float(value) for value in start]


def _run_columns(
    panel: Panel, rule: Rule, recorded: Floats | None, start: list[float], pool: Pool
) -> list[Totals]:
    bare, in_place = rule._replace(schedule=None), pool.executor is None
    tasks = (
        (
            column,
            bare,
            start[i],
            recorded[:, i] if recorded is not None and in_place else None,
            recorded is not None,
        )
        for i, column in enumerate(panel.columns())
    )
    each = []
    for i, (totals, made) in enumerate(pool.map(_task, tasks)):
        each.append(totals or panel.explain_failure())
        if recorded is not None and not in_place:
            recorded[:, i] = made
    return each


def run_column(column: Panel, rule: Rule, out: Floats | None, start: float = 0.0) -> Totals | None:
    """The kernel's totals, or None if anything is infinite."""
    charged = rule.policy is None and not (isinstance(column.impact, float) and column.impact == 0)
    if charged and out is None:
        out = np.empty((2, len(column.signal)))
    positions, pnl = (None, None) if out is None else out
    signal, returns = column.signal, column.returns
    ends: tuple[Any, Any, Any] = positions, pnl, worker.stop
    cost, costs = (column.cost, None) if isinstance(column.cost, float) else (0.0, column.cost)
    # The kernels sum squares themselves; any other penalty is called on the positions, a piece at a time.
    risk = rule.risk
    weight = (
        0.0 if risk is None else risk.aversion if isinstance(risk, PowerRisk) and risk.exponent == 2 else None
    )
    penalty = risk._penalty if risk is not None and weight is None else None
    if rule.policy is not None:
        totals = policy.backtest(
            signal,
            returns,
            rule.policy,
            column.cost,
            column.impact,
            column.exponent,
            *rule.caps,
            start,
            penalty,
            *ends,
        )
    elif rule.table is not None:
        totals = band.backtest(signal, returns, rule.table, cost, costs, *rule.caps, start, penalty, *ends)
    else:
        level, levels = (column.rule, None) if isinstance(column.rule, float) else (0.0, column.rule)
        totals = threshold.backtest(signal, returns, level, levels, cost, costs, *rule.caps, start, *ends)
    if totals is not None and totals.penalty and weight is not None:
        totals = totals._replace(penalty=weight * totals.penalty)
    if totals is not None and charged and out is not None:
        impact = policy.charge(out[0], start, column.impact, column.exponent, out[1])
        totals = totals._replace(costs=totals.costs + impact, impact=impact)
    return totals if totals is not None and math.isfinite(sum(totals)) else None


def _task(
    column: Panel, rule: Rule, start: float, out: Floats | None, record: bool
) -> tuple[Totals | None, Floats | None]:
    if record and out is None:
        out = np.empty((2, len(column.signal)))
    return run_column(column, rule, out, start), out


def _span(column: Panel, totals: Totals, start: float) -> slice:
    if not totals.missing_signals:
        return slice(None)
    # A starting position earns from the first return on, signal or no signal.
    return live_rows(np.fmin(column.signal, column.returns) if start else column.signal, column.returns)
