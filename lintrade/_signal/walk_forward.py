"""The out-of-sample test of a signal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base import checks
from lintrade._base.checks import ArrayFunction, Floats
from lintrade._base.dates import bars_per_year
from lintrade._base.labels import Labels
from lintrade._base.messages import Message, Option
from lintrade._base.panel import Panel, live_rows, make_panel
from lintrade._base.parallel import make_pool
from lintrade._base.progress import track
from lintrade._base.types import AnySeries, Column, Frame, Series, Table
from lintrade._checks.findings import Finding
from lintrade._checks.overrides import GATE_CHECKS, Allow, Allowed, admitted
from lintrade._checks.places import Places
from lintrade._checks.prices import refuse_prices_as_returns
from lintrade._checks.spacing import spacing_findings
from lintrade._checks.splits import Suspect
from lintrade._models.risks import Risk, as_risk
from lintrade._signal.by_column import ByColumn, gathered
from lintrade._signal.calibrate import confidence_level, noise_kind
from lintrade._signal.fit import FEWEST_ROWS
from lintrade._signal.outcome import Outcome, WalkForwardResult
from lintrade._signal.refit import WalkForwardSettings
from lintrade._signal.screening import screen_returns, screen_signal, weigh_suspects
from lintrade._signal.signals import return_kind
from lintrade._signal.trial import run_trial
from lintrade._signal.windows import Windows

if TYPE_CHECKING:
    from concurrent.futures import Executor


class _Options(TypedDict, total=False):
    train: int
    refit: int | None
    window: str
    risk: Risk | ArrayFunction | None
    max_position: Any
    noise: str
    kind: str
    periods_per_year: float | None
    allow: Allow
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
    kind: str = "difference",
    periods_per_year: float | None = None,
    allow: Allow = (),
    level: float = 0.95,
    rng: Any = 0,
    progress: bool = False,
    workers: int = 1,
    executor: Executor | None = None,
) -> Any:
    """Calibrate and solve on past rows only, trade the next ones, and say whether that showed an edge.

    The position, and the cost of changing it, carry across refits. Where the past rows contradict the fitted
    model's rate of flips, as those of a bounded signal can, the threshold comes from those rows.

    Parameters
    ----------
    signal, returns, cost, max_position
        As for `backtest`, with the raw signal. With a cost for each step, each row's threshold or band
        follows that row's cost, which must be known when the row is traded.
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
    kind : {"difference", "simple", "log"}
        What the returns are, which matters only to the ``"buy_and_hold"`` baseline. A holding earns a sum of
        differences, but compounds the other two.
    periods_per_year : float, optional
        For the Sharpe ratio; by default the observed number, if the input has dates.
    allow : codes, or a dict of each code's columns
        The checks of the data to override, because the data is right as given: ``"split"``.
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
        One that is too short to test is skipped, with a warning.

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
    refuse_prices_as_returns(panel.returns, panel.labels.columns)
    windows = Windows(
        train=checks.count("train", train, FEWEST_ROWS + 2),
        refit=None if refit is None else checks.count("refit", refit, 1),
        expanding=checks.choice("window", window, ("rolling", "expanding")) == "expanding",
    )
    settings = WalkForwardSettings(
        windows=windows,
        noise=noise_kind(noise),
        risk=None if risk is None else as_risk(risk),
        max_position=None if max_position is None else checks.caps(max_position, open_ended=risk is not None),
        kind=return_kind(kind),
        level=level,
        seed=int(np.random.default_rng(rng).integers(2**63)),
    )
    if periods_per_year is not None:
        periods_per_year = checks.positive("periods_per_year", periods_per_year)
    columns, labels, alone = panel.columns(), panel.labels, panel.signal.ndim == 1
    names = list(range(len(columns)) if labels.columns is None else labels.columns)
    allowed = Allowed.of(allow, GATE_CHECKS)
    allowed.refuse_unknown(names)
    of_rows = admitted(spacing_findings(Places(names, labels.index), returns=panel.returns), allowed)
    tasks, skipped = [], {}
    for place, column in enumerate(columns):
        live = live_rows(column.signal, column.returns)
        if (rows := live.stop - live.start) <= windows.train + 1:
            skipped[place] = Message(
                "too few rows: ",
                Option("train", windows.train),
                f" leaves none of the {rows} rows to test on",
            )
        else:
            observed = None if labels.index is None else bars_per_year(labels.index[live])
            places = Places(names[place : place + 1], labels.index)
            tasks.append(
                (column, places, allowed, of_rows, settings, periods_per_year or observed, progress and alone)
            )
    if alone and skipped:
        raise ValueError(skipped[0])
    results = iter(
        list(track(pool.map(_screened_trial, tasks), len(tasks), "columns", progress and not alone))
    )
    if alone:
        return _labelled(next(results), labels)
    each = [
        skipped.get(k) or _labelled(next(results), Labels(labels.index, None, name))
        for k, name in enumerate(names)
    ]
    return gathered(ByColumn, each, labels)


def _screened_trial(
    column: Panel,
    places: Places,
    allowed: Allowed,
    of_rows: list[Finding],
    settings: WalkForwardSettings,
    periods_per_year: float | None,
    progress: bool,
) -> WalkForwardResult:
    """Test one column without its bad prices, and refuse a result that depends on a likely split."""
    signal, of_signal = screen_signal(column.signal, places, allowed)
    # The rows stay those of the signal as given, which were enough to test on.
    live, column = live_rows(column.signal, column.returns), column._replace(signal=signal)
    settings = settings._replace(allowed=allowed)
    screened = screen_returns(column.returns, settings.kind, places, allowed)

    def trial(left_out: Sequence[Suspect] = ()) -> WalkForwardResult:
        returns = screened.returns.copy() if left_out else screened.returns
        if left_out:
            returns[[x.start for x in left_out]] = np.nan
        return run_trial(column._replace(returns=returns), live, settings, periods_per_year, progress)

    result = trial()
    weighed = weigh_suspects(screened.suspects, result, places, trial, screened.returns)
    found = admitted([*screened.findings, *weighed], allowed)
    findings = tuple(
        replace(x, dates=tuple(places.times[list(x.dates)].tolist()))
        if x.dates and places.times is not None
        else x
        for x in result.findings
    )
    return replace(result, findings=(*findings, *of_rows, *of_signal, *found))


def _labelled(result: WalkForwardResult, labels: Labels) -> WalkForwardResult:
    """Put the input's labels on a result's series."""

    def series(one: Outcome, *more: str) -> dict[str, Any]:
        return {name: labels.over_time(getattr(one, name)) for name in ("positions", "pnl", *more)}

    baselines = {name: replace(one, **series(one)) for name, one in result.baselines.items()}
    return replace(result, baselines=baselines, **series(result, "predictor", "thresholds"))
