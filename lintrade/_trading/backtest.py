"""The backtest of one rule."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypedDict, Unpack, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base import checks
from lintrade._base.assets import Assets
from lintrade._base.checks import Floats
from lintrade._base.dates import bars_per_year
from lintrade._base.display import describe
from lintrade._base.labels import UNLABELLED, labels_of, shared_labels
from lintrade._base.panel import Panel, live_rows, make_panel, rows_with
from lintrade._base.parallel import make_pool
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
from lintrade._kernels import threshold
from lintrade._kernels.totals import Totals
from lintrade._models.impact import Impact, coefficient_of
from lintrade._solvers.horizon.solve import HorizonSolution
from lintrade._solvers.regimes.solve import RegimeSolution
from lintrade._solvers.threshold.solve import Solution
from lintrade._trading.columns import run_column, run_panel
from lintrade._trading.performance import max_drawdown, sharpe_ratio
from lintrade._trading.regimes import rows_of_regimes
from lintrade._trading.rules import rule_of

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
        """Apply a function of one column's P&L and live rows to every column."""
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
    cost: ArrayLike | None
    state: ArrayLike | None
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
    cost: ArrayLike | None = None,
    state: ArrayLike | None = None,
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
        It is required, except that a rule from `solve_regimes` is by default charged each state's own cost.
    state : array, optional
        For a rule from `solve_regimes`: the state of each step, counted from 0. A missing state holds the
        position, and counts as a missing signal.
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
    # The commonest call, one threshold on one short series, goes to the kernel unchecked: checking its
    # arguments would take longer than running it. The kernel declines whatever is not plainly valid.
    if state is not None or isinstance(rule, RegimeSolution):
        signal, returns, rule, cost = rows_of_regimes(signal, returns, rule, cost, state)
    elif cost is None:
        raise TypeError("backtest needs cost=, the cost of trading one unit")
    elif max_position is None and impact is None and executor is None:
        p: Any = signal
        r: Any = returns
        labels, level = UNLABELLED, rule.threshold if type(rule) is Solution else rule
        if type(p) is not np.ndarray and (labels := shared_labels(p, r)) is not UNLABELLED:
            # The public `.values` of two Series take nearly as long as 5,000 steps. If pandas ever drops
            # this attribute, the kernel declines None and the call goes the general way.
            p, r = getattr(p, "_values", None), getattr(r, "_values", None)
        if short := threshold.short_backtest(p, r, level, cost, position, workers, record):
            sums, steps = short
            if steps is None:
                return _result(sums)
            span = live_rows(p, r) if sums[_MISSING_SIGNALS] else slice(None)
            return _result(sums, map(labels.over_time, steps), [span])
    compiled, pool = rule_of(rule, max_position), make_pool(workers, executor)
    levels = compiled.threshold if compiled.schedule is None else compiled.schedule
    if isinstance(rule, HorizonSolution):  # its infinite thresholds, unlike a caller's, are meant
        levels = np.minimum(rule.thresholds, sys.float_info.max)
    coefficient = 0.0 if impact is None else coefficient_of(impact)
    panel = make_panel(signal, returns, cost, levels, coefficient, compiled.is_threshold)
    if impact is not None:
        panel = panel._replace(exponent=impact.exponent)
    labels, start = panel.labels, _start(position, panel, compiled.caps)
    if returns is not None and (slip := prices_as_returns(panel.returns, labels.columns)):
        raise ValueError(slip)
    totals: Any
    if panel.signal.ndim == 1:
        recorded = np.empty((2, len(panel.signal))) if record else None
        totals = run_column(panel, compiled, recorded, float(start[0])) or panel.explain_failure()
    else:
        totals, recorded = run_panel(panel, compiled, start, record, pool)
        totals = Totals._make(map(labels.over_columns, totals))
    return _result(
        totals,
        None if recorded is None else map(labels.over_time, recorded),
        _spans(panel, totals, start) if record else None,
        has_risk=compiled.risk is not None,
        has_impact=impact is not None,
    )


_allocate = object.__new__
_MISSING_SIGNALS = Totals._fields.index("missing_signals")
_BLANK: dict[str, Any] = dict.fromkeys(BacktestResult.__dataclass_fields__) | {"_spans": []}


def _result(
    totals: tuple[Any, ...],
    recorded: Iterable[Any] | None = None,
    spans: list[slice] | None = None,
    has_risk: bool = False,
    has_impact: bool = False,
) -> BacktestResult[Any, Any, Any]:
    """Build the result from the fields of `Totals`, and the positions and P&L if they were recorded.

    It bypasses the frozen dataclass's constructor, which takes as long as a short backtest.
    """
    result: BacktestResult[Any, Any, Any] = _allocate(BacktestResult)
    fields = result.__dict__
    fields |= _BLANK
    gross, costs, turnover, flips, missing_signals, missing_returns, penalty, impact = totals
    fields["net"], fields["gross"], fields["costs"] = gross - costs, gross, costs
    fields["turnover"], fields["flips"] = turnover, flips
    fields["missing_signals"], fields["missing_returns"] = missing_signals, missing_returns
    if recorded is not None:
        (fields["positions"], fields["pnl"]), fields["_spans"] = recorded, spans
    if has_risk:
        fields["penalty"], fields["utility"] = penalty, fields["net"] - penalty
    if has_impact:
        fields["impact_costs"] = impact
    return result


def _start(position: Any, panel: Panel, caps: tuple[float, float]) -> Floats:
    columns = panel.signal.shape[1] if panel.signal.ndim == 2 else 1
    if type(position) is float and position == 0:
        return np.zeros(columns)
    # Against a table without an index, the row numbers of a Series name no columns.
    numbered = checks.is_pandas(position) and position.ndim == 1 and position.index.inferred_type == "integer"
    plain = isinstance(position, (int, float, list, np.ndarray)) or (
        numbered and panel.labels.columns is None
    )
    named = UNLABELLED if plain else panel.labels
    start = Assets.of(named, columns, "the columns").each("position", position)
    checks.refuse(
        "position",
        start if columns > 1 else start.reshape(()),
        lambda x: ~(np.isfinite(x) & (x >= -caps[0]) & (x <= caps[1])),
        f"lie within max_position {caps}",
    )
    return start


def _spans(panel: Panel, totals: Totals, start: Floats) -> list[slice]:
    """Return each column's live rows, over which its Sharpe ratio is taken."""
    spans, gappy = [slice(None)] * len(start), np.flatnonzero(np.asarray(totals.missing_signals)).tolist()
    if gappy:
        signalled, earning = (
            np.asfortranarray(~np.isnan(x).reshape(len(x), -1)) for x in (panel.signal, panel.returns)
        )
        for k in gappy:
            # A starting position earns from the first return on, signal or no signal.
            spans[k] = rows_with(
                signalled[:, k] | earning[:, k] if start[k] else signalled[:, k], earning[:, k]
            )
    return spans
