"""The out-of-sample test of a signal."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from lintrade import analytic
from lintrade._base import checks
from lintrade._base.checks import ArrayFunction, Floats
from lintrade._base.display import table
from lintrade._base.labels import Labels, bars_per_year
from lintrade._base.panel import Panel, live_rows, make_panel
from lintrade._base.parallel import make_pool
from lintrade._base.progress import track
from lintrade._base.public import public
from lintrade._base.types import AnySeries, Column, Frame, Series, Table, Values
from lintrade._models.risks import Risk, as_risk
from lintrade._research.by_column import ByColumn
from lintrade._research.calibrate import confidence_level, noise_kind
from lintrade._research.diagnostics import look_ahead
from lintrade._research.fit import FEWEST_ROWS, refuse_prices
from lintrade._research.refit import Plan, Refits
from lintrade._research.verdict import Bootstrap, judge
from lintrade._trading.backtest import BacktestResult, backtest
from lintrade._trading.ledger import count_flips, settle

if TYPE_CHECKING:
    from concurrent.futures import Executor


@public
@dataclass(frozen=True, repr=False, eq=False)
class Outcome(BacktestResult[float, int, Values]):
    """A `BacktestResult` over the out-of-sample rows, with block-bootstrap intervals."""

    net_interval: tuple[float, float]
    sharpe_interval: tuple[float, float]
    periods_per_year: float | None

    def sharpe(self, periods_per_year: float | None = None) -> float:
        """The Sharpe ratio out of sample: annualised if the rows a year are known, and per step if not."""
        return super().sharpe(self.periods_per_year if periods_per_year is None else periods_per_year)


@public
@dataclass(frozen=True, repr=False, eq=False)
class WalkForwardResult(Outcome[Values]):
    """What the rule earned on rows that it had not seen. It has all that a `BacktestResult` has.

    Series over time have the input's length, and are flat before `start`.

    Attributes
    ----------
    verdict : str
        One sentence, which starts "Evidence of an edge" or "No evidence of an edge".
    edge : bool
        Which of the two. On pure noise it is true with a probability of about ``(1 - level) / 2`` or less.
    promised : float
        The net P&L that the fitted models expected over the same rows; NaN if a band's rate was not found.
    net_interval, sharpe_interval : (low, high)
    baselines : dict
        Results with the same fits and costs for ``"sign"`` (threshold 0), ``"naive"``, ``"closed_form"``,
        ``"cost"`` (threshold = cost) and ``"buy_and_hold"``, each with its intervals.
    predictor, thresholds : array
        As fitted at the time; NaN where there was no fit.
    start : int
        The first out-of-sample row.
    refits, failed_refits : int
    failures : dict
        The windows that could not be fitted, counted by cause. The position is held through them.
    periods_per_year : float or None
    """

    verdict: str
    edge: bool
    promised: float
    baselines: dict[str, Outcome[Values]] = field(repr=False)
    predictor: Values
    thresholds: Values
    start: int
    refits: int
    failures: dict[str, int]

    @property
    def failed_refits(self) -> int:
        """How many windows could not be fitted."""
        return sum(self.failures.values())

    def __repr__(self) -> str:
        lines = [
            self.verdict,
            f"The fitted models promised {promise_text(self.promised)}.",
            table(summary_rows(self)),
        ]
        failed = ", ".join(f"{count} because {cause}" for cause, count in self.failures.items())
        return "\n".join(
            [*lines, f"Of {self.refits} refits, {self.failed_refits} failed: {failed}."] if failed else lines
        )


def promise_text(promised: float) -> str:
    return "an unknown amount (a band's rates did not converge)" if np.isnan(promised) else f"{promised:.3g}"


def summary_rows(result: WalkForwardResult) -> list[list[str]]:
    """A header, then the rule and each baseline."""
    sharpe = "Sharpe" if result.periods_per_year else "Sharpe/step"
    rows = [["rule", "gross", "costs", "net", "net interval", "turnover", sharpe, "drawdown"]]
    for name, one in {"optimal": result, **result.baselines}.items():
        figures = [f"{value:.4g}" for value in (one.gross, one.costs, one.net)]
        interval = "{:.3g} to {:.3g}".format(*one.net_interval)
        rows.append(
            [
                name,
                *figures,
                interval,
                f"{one.turnover:.6g}",
                f"{one.sharpe():.2f}",
                f"{one.max_drawdown:.3g}",
            ]
        )
    return rows


class _Options(TypedDict, total=False):
    train: int
    refit: int | None
    window: str
    risk: Risk | ArrayFunction | None
    max_position: Any
    noise: str
    periods_per_year: float | None
    level: float
    rng: Any
    progress: bool
    workers: int
    executor: Executor | None


@overload
def walk_forward(
    signal: Column, returns: Column, cost: ArrayLike, **options: Unpack[_Options]
) -> WalkForwardResult[Floats]: ...
@overload
def walk_forward(
    signal: AnySeries | Column, returns: AnySeries | Column, cost: ArrayLike, **options: Unpack[_Options]
) -> WalkForwardResult[Series]: ...
@overload
def walk_forward(
    signal: Frame, returns: ArrayLike, cost: ArrayLike, **options: Unpack[_Options]
) -> ByColumn[WalkForwardResult[Series]]: ...
@overload
def walk_forward(
    signal: Table, returns: ArrayLike, cost: ArrayLike, **options: Unpack[_Options]
) -> ByColumn[WalkForwardResult]: ...
@overload
def walk_forward(
    signal: Column | AnySeries, returns: Table | Frame, cost: ArrayLike, **options: Unpack[_Options]
) -> ByColumn[WalkForwardResult]: ...
@overload
def walk_forward(
    signal: ArrayLike, returns: ArrayLike, cost: ArrayLike, **options: Unpack[_Options]
) -> WalkForwardResult: ...
def walk_forward(
    signal: ArrayLike,
    returns: ArrayLike,
    cost: ArrayLike,
    *,
    train: int = 1000,
    refit: int | None = None,
    window: str = "rolling",
    risk: Risk | ArrayFunction | None = None,
    max_position: Any = None,
    noise: str = "normal",
    periods_per_year: float | None = None,
    level: float = 0.95,
    rng: Any = 0,
    progress: bool = False,
    workers: int = 1,
    executor: Executor | None = None,
) -> Any:
    """Calibrate and solve on past rows only, trade the next ones, and say whether that showed an edge.

    The position, and the cost of changing it, carry across refits.

    Parameters
    ----------
    signal, returns, cost, max_position
        As for `backtest`, with the raw signal. With a cost for each step, each window is solved for its
        mean cost.
    train : int
        The rows of the first window.
    refit : int, optional
        The rows between refits; by default a tenth of the current window.
    window : {"rolling", "expanding"}
        Fit on the last `train` rows, or on all so far.
    risk : PowerRisk, ConvexRisk or callable, optional
        Trade the exact band for this penalty instead of a threshold.
    noise : {"normal", "t"}
        As for `calibrate`.
    periods_per_year : float, optional
        For the Sharpe ratio; by default the observed number, if the input has dates.
    level : float
        Of the intervals and the verdict.
    rng : seed or numpy.random.Generator
        For the bootstrap.
    progress : bool
        Show a progress bar; needs the ``progress`` extra.
    workers, executor
        Where to run the columns of a panel.

    Returns
    -------
    WalkForwardResult
        For several columns, a mapping from each to its result that also gathers their attributes.

    Examples
    --------
    >>> signal = lt.simulate(lt.OU(0.05, 1.0), 5000, rng=0)
    >>> noise = np.random.default_rng(1).normal(0, 0.01, 5000)
    >>> lt.walk_forward(signal, noise, cost=5e-4).edge
    False
    >>> lt.walk_forward(signal, noise + 5e-4 * signal, cost=5e-4).edge
    True
    """
    panel, pool, level = (
        make_panel(signal, returns, cost),
        make_pool(workers, executor),
        confidence_level(level),
    )
    panel.refuse_infinities()
    refuse_prices(panel.returns)
    plan = Plan(
        train=checks.count("train", train, FEWEST_ROWS + 2),
        refit=None if refit is None else checks.count("refit", refit, 1),
        expanding=checks.choice("window", window, ("rolling", "expanding")) == "expanding",
        noise=noise_kind(noise),
        risk=None if risk is None else as_risk(risk),
        max_position=None if max_position is None else checks.caps(max_position),
    )
    if periods_per_year is not None:
        periods_per_year = checks.positive("periods_per_year", periods_per_year)
    seed, columns, labels = int(np.random.default_rng(rng).integers(2**63)), panel.columns(), panel.labels
    alone, tasks = panel.signal.ndim == 1, []
    names = range(len(columns)) if labels.columns is None else labels.columns
    for name, column in zip(names, columns, strict=True):
        live = live_rows(column.signal, column.returns)
        if live.stop - live.start <= plan.train + 1:
            raise ValueError(
                f"too few rows: train={plan.train} leaves none of the {live.stop - live.start} rows"
                f"{'' if alone else f' of column {name}'} to test on"
            )
        observed = None if labels.index is None else bars_per_year(labels.index[live])
        tasks.append((column, live, plan, periods_per_year or observed, level, seed, progress and alone))
    results = list(track(pool.map(_one_column, tasks), len(tasks), "columns", progress and not alone))
    if alone:
        return _labelled(results[0], labels)
    return ByColumn(
        [_labelled(r, Labels(labels.index, None, n)) for r, n in zip(results, names, strict=True)], labels
    )


def _one_column(
    whole: Panel,
    live: slice,
    plan: Plan,
    periods_per_year: float | None,
    level: float,
    seed: int,
    progress: bool,
) -> WalkForwardResult:
    column = whole.take(live)
    refits, tested = Refits(column, plan, progress), slice(plan.train, None)
    test, span = column.take(tested), slice(live.start + plan.train, live.stop)
    predictor, caps = refits.predictor[tested], plan.max_position or (1.0, 1.0)
    bootstrap = Bootstrap(len(predictor), level, seed)

    def padded(values: Floats, before: float, after: float) -> Floats:
        return np.pad(values, (span.start, len(whole.signal) - span.stop), constant_values=(before, after))

    def outcome(positions: Floats) -> Outcome:
        ledger, exposed = settle(positions, test.returns, test.cost), ~np.isnan(test.returns)
        pnl, gross, costs = ledger.pnl, float(ledger.gross.sum()), float(ledger.costs.sum())
        penalty = None if plan.risk is None else float(np.sum(plan.risk(positions[exposed])))
        return Outcome(
            net=gross - costs,
            gross=gross,
            costs=costs,
            turnover=float(ledger.traded.sum()),
            flips=count_flips(positions),
            missing_signals=int(np.isnan(test.signal).sum()),
            missing_returns=int((~exposed).sum()),
            penalty=penalty,
            utility=None if penalty is None else gross - costs - penalty,
            positions=padded(positions, 0.0, positions[-1]),
            pnl=padded(pnl, 0.0, 0.0),
            _spans=[span],
            net_interval=bootstrap.total(pnl),
            sharpe_interval=bootstrap.sharpe(pnl, periods_per_year or 1.0),
            periods_per_year=periods_per_year,
        )

    def following(thresholds: Floats) -> Outcome:
        run = backtest(predictor, None, thresholds, cost=0.0, max_position=caps)
        return replace(outcome(run.positions), flips=run.flips)

    fitted = ~np.isnan(refits.epsilon[tested])
    closed_form, costs = np.zeros(len(predictor)), refits.cost[tested]
    parameters, back = np.unique(
        np.stack([refits.epsilon, refits.beta, refits.cost])[:, tested][:, fitted],
        axis=1,
        return_inverse=True,
    )
    closed_form[fitted] = analytic.continuous_threshold((parameters[0], parameters[1]), parameters[2])[
        back.ravel()
    ]
    baselines = {
        "sign": following(np.zeros(len(predictor))),
        "naive": following(costs * refits.epsilon[tested]),
        "closed_form": following(closed_form),
        "cost": following(costs),
        "buy_and_hold": outcome(np.full(len(predictor), caps[1])),
    }
    own = following(refits.threshold[tested]) if plan.risk is None else outcome(refits.band_positions[tested])
    edge, verdict = judge(own.pnl[span], own.positions[span], test.returns, bootstrap)
    if edge and (leak := look_ahead(test.signal, np.diff(test.signal, prepend=np.nan), test.returns)):
        verdict = f"{verdict[:-1]}, but {leak}."
    return WalkForwardResult(
        **vars(own),
        verdict=verdict,
        edge=edge,
        promised=float(refits.promise[tested][~np.isnan(test.returns)].sum()),
        baselines=baselines,
        predictor=padded(predictor, np.nan, np.nan),
        thresholds=padded(refits.threshold[tested], np.nan, np.nan),
        start=span.start,
        refits=refits.count,
        failures=refits.failures,
    )


def _labelled(result: WalkForwardResult, labels: Labels) -> WalkForwardResult:
    def series(one: Outcome, *more: str) -> dict[str, Any]:
        return {name: labels.over_time(getattr(one, name)) for name in ("positions", "pnl", *more)}

    baselines = {name: replace(one, **series(one)) for name, one in result.baselines.items()}
    return replace(result, baselines=baselines, **series(result, "predictor", "thresholds"))
