"""Pictures, with matplotlib (the ``plot`` extra).

Each function draws on `ax`, or on a new figure if there is none, and returns the axes.
"""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lintrade import analytic
from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.dates import dates_of
from lintrade._base.display import figure_text
from lintrade._base.extras import require
from lintrade._base.frames import tidy
from lintrade._base.labels import align, labels_of
from lintrade._models.predictors import OU, Model, law_of
from lintrade._quotes.fills import Fills, QuoteAccount
from lintrade._quotes.inputs import time_text
from lintrade._quotes.result import QuoteStudy, durations_of
from lintrade._solvers.band.solve import Band, solve_band
from lintrade._solvers.impact.solve import ImpactPolicy
from lintrade._solvers.threshold.evaluate import evaluate
from lintrade._solvers.threshold.solve import Solution, solve
from lintrade._study.judgement.comparison import Comparison, ranking
from lintrade._study.judgement.summary import at_constant_capital, depths_of, likeliest_signals
from lintrade._trading.backtest import backtest
from lintrade._trading.rules import rule_of
from lintrade._trading.search import search_threshold
from lintrade._trading.sweep import sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lintrade._signal.outcome import WalkForwardResult
    from lintrade._study.judgement.result import StudyResult

__all__ = [
    "band",
    "comparison",
    "cost_curve",
    "drawdown",
    "equity",
    "exposure",
    "gain",
    "growth",
    "markouts",
    "outlook",
    "path",
    "pnl_curve",
    "promise",
    "quote_pnl",
    "record",
    "regimes",
    "response",
    "risk",
    "rolling_sharpe",
    "simulation_comparison",
    "trades",
]

_EXACT, _PAPER, _SAMPLE, _GUIDE = "#0b5394", "#d55e00", "#1b7837", "#777777"
_OTHERS = "#cc79a7", _PAPER, _SAMPLE, "black", "#56b4e9", "#e6ab02"
_MOST_POINTS = 4000
_PERCENT = "summed net P&L, % of capital"


def regimes(epsilon: float = 1e-3, cost: float = 1.0, *, ax: Axes | None = None) -> Axes:
    """Draw the threshold against β over the three regimes: exact, closed form, and the limits."""
    epsilon, cost = OU(epsilon, 1.0).epsilon, checks.positive("cost", cost)
    betas = cost * np.geomspace(epsilon**1.5 / 100, 300, 200)
    ax = _threshold_curves(epsilon, cost, betas, ax)
    ax.plot(betas, analytic.cube_root_threshold((epsilon, betas), cost), ":", color=_GUIDE, label="cube root")
    for level, name, side in ((cost * epsilon, "naive: Γε", "right"), (cost, "Γ", "left")):
        ax.axhline(level, color=_GUIDE, linewidth=0.7)
        where = 0.98 if side == "right" else 0.02
        ax.text(where, 1.1 * level, name, transform=ax.get_yaxis_transform(), ha=side, color=_GUIDE)
    ax.set(xscale="log", yscale="log", ylim=(cost * epsilon / 2, 4 * cost))
    return _finish(ax, "β", "threshold", "center left")


def simulation_comparison(
    betas: ArrayLike,
    epsilon: float = 1e-3,
    cost: float = 1.0,
    *,
    steps: int = 10**8,
    rng: Any = None,
    workers: int = 1,
    ax: Axes | None = None,
) -> Axes:
    """Draw `search_threshold` at each β, ± 2 standard errors, against the exact and closed-form curves."""
    points, generator = np.atleast_1d(checks.sizes("betas", betas)), np.random.default_rng(rng)
    ax = _threshold_curves(epsilon, cost, points.max() * np.linspace(0.002, 1.03, 200), ax)
    found = [
        search_threshold(OU(epsilon, beta), cost, steps, rng=generator, workers=workers) for beta in points
    ]
    ax.errorbar(
        points,
        [one.threshold for one in found],
        [2 * one.stderr for one in found],
        fmt="o",
        color=_SAMPLE,
        markersize=3.5,
        capsize=3,
        label="Monte Carlo ± 2 s.e.",
    )
    ax.ticklabel_format(scilimits=(-2, 3))
    return _finish(ax, "β", "threshold")


def pnl_curve(
    model: Model,
    cost: float,
    *,
    signal: ArrayLike | None = None,
    returns: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw net P&L per step against the threshold: the model's and, given a `signal`, the sample's.

    `signal` is a path of the predictor.
    """
    solution, ax = solve(model, cost), _axes(ax)
    top = max(3 * solution.threshold, 2.5 * law_of(model).scale)
    grid = np.union1d(
        np.linspace(0, top, 150 if isinstance(model, OU) and model.noise is None else 25),
        [solution.threshold],
    )
    ax.plot(grid, evaluate(model, grid, cost).pnl_rate, color=_EXACT, label="model")
    ax.plot(solution.threshold, solution.pnl_rate, "o", color=_EXACT, label="exact threshold")
    if isinstance(model, OU) and model.noise is None:
        for q, name, marker in (
            (analytic.continuous_threshold(model, cost), "closed form", "s"),
            (analytic.naive_threshold(model, cost), "naive", "v"),
        ):
            ax.plot(q, evaluate(model, q, cost).pnl_rate, marker, color=_PAPER, fillstyle="none", label=name)
    if signal is not None:
        sample = sweep(signal, returns, np.linspace(0, top, 600), cost=cost)
        rows = max(len(_one_column(signal)) - sample.missing_returns, 1)
        ax.plot(
            sample.thresholds, np.asarray(sample.net) / rows, color=_SAMPLE, linewidth=1, label="this sample"
        )
    ax.axhline(0, color=_GUIDE, linewidth=0.7)
    ax.ticklabel_format(scilimits=(-2, 3))
    return _finish(ax, "threshold", "net P&L per step")


def gain(solution: Solution, *, ax: Axes | None = None) -> Axes:
    """Draw the gain g(p) from one more unit, and the channel in which it does not cover the cost."""
    ax, q = _axes(ax), solution.threshold
    p = np.linspace(-2, 2, 301) * (q or law_of(solution.model).scale)
    ax.axvspan(-q, q, color=_EXACT, alpha=0.1, linewidth=0, label="hold")
    ax.plot(p, solution.gain(p), color=_EXACT, label="g(p)")
    ax.hlines([-solution.cost, solution.cost], p[0], p[-1], _PAPER, "--", label="± cost")
    return _finish(ax, "predictor p", "gain per unit", "center left")


def path(signal: ArrayLike, rule: Any, *, ax: Axes | None = None) -> Axes:
    """Draw a predictor's path with its thresholds, marked where the position turns long or short."""
    signal = tidy("signal", signal)
    ax, p, compiled = _axes(ax), _one_column(signal), rule_of(rule, None)
    time, signs = _times(signal), np.sign(np.asarray(backtest(signal, None, rule, cost=0.0).positions))
    shown = _outline(p)
    ax.plot(time[shown], p[shown], color=_GUIDE, linewidth=0.6, label="predictor")
    if compiled.is_threshold:
        q = np.broadcast_to(
            compiled.threshold if compiled.schedule is None else np.asarray(compiled.schedule), p.shape
        )
        ax.plot(time[shown], q[shown], color=_EXACT, linewidth=1, label="± threshold")
        ax.plot(time[shown], -q[shown], color=_EXACT, linewidth=1)
    turns = np.flatnonzero(np.diff(signs, prepend=0))
    every = -(-len(turns) // _MOST_POINTS) or 1
    for sign, marker, colour, name in ((1, "^", _SAMPLE, "go long"), (-1, "v", _PAPER, "go short")):
        at = turns[signs[turns] == sign][::every]
        label = name if every == 1 else f"{name} (1 in {every})"
        ax.plot(time[at], p[at], marker, color=colour, markersize=5 if len(turns) < 200 else 2.5, label=label)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.2 * (high - low))  # room for the legend
    return _finish(ax, _time_label(signal), "predictor", "upper center", columns=2)


def band(band: Band, *, ax: Axes | None = None) -> Axes:
    """Draw the no-trade band, with the ideal position and the paper's symmetric band."""
    ax = _axes(ax)
    p = np.linspace(-1, 1, 601) * max(3 * law_of(band.model).scale, 2 * band.threshold)
    ax.fill_between(
        p, *band.bounds(p), color=_EXACT, alpha=0.25, linewidth=0, label=f"{band.method} band: hold"
    )
    ax.plot(p, band.ideal(p), color="black", linewidth=1, label="ideal position")
    if band.method != "symmetric":
        lower, upper = solve_band(
            band.model,
            band.cost,
            band.risk,
            method="symmetric",
            max_position=band.max_position,
            expected_return=band.expected_return,
        ).bounds(p)
        ax.plot(p, lower, "--", color=_PAPER, linewidth=1, label="symmetric band")
        ax.plot(p, upper, "--", color=_PAPER, linewidth=1)
    return _finish(ax, "predictor p", "position")


def trades(policy: ImpactPolicy, *, ax: Axes | None = None) -> Axes:
    """Draw the trade against the position at three predictors, each with its no-trade zone in bold."""
    ax, scale = _axes(ax), law_of(policy.model).scale
    lower, upper = policy.bounds([-2 * scale, 2 * scale])
    positions = np.linspace(lower[0], upper[1], 401)
    for multiple in (-1, 0, 1):
        p = multiple * scale
        (line,) = ax.plot(positions, policy.step(p, positions) - positions, label=f"p = {p:.3g}")
        zone = np.clip(policy.bounds(p), positions[0], positions[-1])
        ax.plot(zone, [0, 0], color=line.get_color(), linewidth=7, alpha=0.5, solid_capstyle="butt")
    ax.plot([], [], color="grey", linewidth=7, alpha=0.5, label="no-trade zone")
    return _finish(ax, "position", "trade")


def equity(
    result: WalkForwardResult | StudyResult, baselines: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the cumulative net P&L out of sample, for a study in percent of capital.

    The `baselines` that are named are drawn too; by default all of them.
    """
    names = tuple(result.baselines)
    others = {
        x: result.baselines[checks.choice("baselines", x, names)]
        for x in (names if baselines is None else baselines)
    }
    ax, time = _axes(ax), _times(result.pnl)[result.start :]
    capital = getattr(result, "capital", None)
    colours = itertools.cycle(("#999999", *_OTHERS))
    for name, one in {**others, "book" if capital else "optimal": result}.items():
        curve = np.cumsum(np.asarray(one.pnl)[result.start :]) * (100 / capital if capital else 1)
        shown, colour = _outline(curve), _EXACT if one is result else next(colours)
        ax.plot(time[shown], curve[shown], color=colour, linewidth=2 if one is result else 0.8, label=name)
    ax.axhline(0, color=_GUIDE, linewidth=0.7)
    return _finish(ax, _time_label(result.pnl), _PERCENT if capital else "summed net P&L")


def comparison(result: Comparison, *, ax: Axes | None = None) -> Axes:
    """Draw the cumulative net P&L of the compared studies together. All but the best seven are grey."""
    ax, time, names = _axes(ax), _times(result.pnl[result.best]), ranking(result)
    colours = _EXACT, *_OTHERS
    for rank, name in enumerate(names):
        curve = 100 * np.cumsum(np.asarray(result.pnl[name]))
        shown, named = _outline(curve), rank < len(colours)
        # Matplotlib reads dollar signs as a formula, and hides a label that starts with an underscore.
        label = " " + textwrap.shorten(name, 80).replace("$", r"\$") if named else None
        ax.plot(
            time[shown],
            curve[shown],
            color=colours[rank] if named else "#cccccc",
            linewidth=0.8 if rank else 2,
            zorder=2 + 1 / (rank + 1),
            label=f" {len(names) - rank} more" if rank == len(colours) else label,
        )
    ax.axhline(0, color=_GUIDE, linewidth=0.7)
    return _finish(ax, _time_label(result.pnl[result.best]), _PERCENT)


def growth(result: StudyResult, *, ax: Axes | None = None) -> Axes:
    """Draw a study's equity in money, on a scale of logarithms as long as it is positive."""
    if result.equity is None:
        raise ValueError("this result is from a release that kept no equity; run the study again")
    ax, curve = _axes(ax), np.asarray(result.equity)[result.start :]
    _over_time(ax, result, curve, color=_EXACT, label="equity")
    ax.set_yscale("log" if curve.min() > 0 and curve.max() > 3 * curve.min() else "linear")
    for set_labels in (ax.yaxis.set_major_formatter, ax.yaxis.set_minor_formatter):
        set_labels(
            lambda x, _: figure_text(x, 6) if ax.get_yscale() == "linear" or f"{x:e}"[0] in "125" else ""
        )
    return _finish(ax, _time_label(result.pnl), "money")


def promise(result: StudyResult, *, ax: Axes | None = None) -> Axes:
    """Draw the cumulative P&L that a study's refits expected, beside what its book earned."""
    ax, time, result = _axes(ax), _times(result.pnl)[result.start :], at_constant_capital(result)
    for values, name, colour, style in (
        (result.promised_pnl, "promised", _PAPER, "--"),
        (result.pnl, "earned", _EXACT, "-"),
    ):
        curve = np.cumsum(np.asarray(values)[result.start :]) * 100 / result.capital
        shown = _outline(curve)
        ax.plot(time[shown], curve[shown], style, color=colour, label=name)
    ends = np.multiply(result.promised_interval, 100 / result.capital)
    ax.plot(time[[-1, -1]], ends, "_-", color=_PAPER, markersize=8, label=f"{100 * result.level:g}% interval")
    ax.axhline(0, color=_GUIDE, linewidth=0.7)
    return _finish(ax, _time_label(result.pnl), _PERCENT)


def outlook(result: StudyResult, *, ax: Axes | None = None) -> Axes:
    """Draw the outlook and the promise as they stood, beside what the book earned over the same rows.

    Each is a trailing mean over three years, or over a third of a shorter test.
    """
    ax, scale = _axes(ax), 100 * (result.periods_per_year or 1) / result.capital
    rows, result = _trailing_rows(_with_exposure(result)), at_constant_capital(result)
    for values, name, colour, style in (
        (result.promised_pnl, "promised", _PAPER, "--"),
        (result.outlook_pnl, "outlook", _SAMPLE, "-"),
        (result.pnl, "then earned", _EXACT, "-"),
    ):
        _over_time(ax, result, scale * _trailing_mean(result, values, rows), style, color=colour, label=name)
    ends, last = np.multiply(result.outlook_interval, 100 / result.capital), _times(result.pnl)[[-1, -1]]
    ax.plot(last, ends, "_-", color=_SAMPLE, markersize=8)
    ax.plot(last[0], ends.mean(), "o", color=_SAMPLE, label="from now on")
    return _finish_over_time(ax, result, "net, % of capital a year")


def drawdown(result: StudyResult, *, ax: Axes | None = None) -> Axes:
    """Draw how far the book's cumulative net P&L is below its highest so far."""
    ax = _axes(ax)
    _over_time(ax, result, -100 * depths_of(result, result)[1:], color=_EXACT, label="drawdown")
    ax.fill_between(ax.lines[-1].get_xdata(), ax.lines[-1].get_ydata(), color=_EXACT, alpha=0.2, linewidth=0)
    return _finish_over_time(ax, result, "% of capital" if result._constant is None else "% of the peak")


def rolling_sharpe(result: StudyResult, *, ax: Axes | None = None) -> Axes:
    """Draw the net Sharpe ratio over the trailing three years, or a third of a shorter test."""
    ax, rows, pnl = (
        _axes(ax),
        _trailing_rows(result),
        np.asarray(at_constant_capital(result).pnl) / result.capital,
    )
    means, squares = (_trailing_mean(result, values, rows) for values in (pnl, pnl**2))
    variances = np.where(squares - means**2 > 1e-12 * pnl.var(), squares - means**2, np.nan)
    ratios = means * np.sqrt((result.periods_per_year or 1) / variances)
    _over_time(ax, result, ratios, color=_EXACT, label=f"last {rows:,} rows")
    ax.axhline(np.nan_to_num(result.sharpe()), color=_PAPER, linestyle="--", label="whole test")
    return _finish_over_time(ax, result, "net Sharpe ratio")


def exposure(result: StudyResult, *, ax: Axes | None = None) -> Axes:
    """Draw the book's gross and net exposure."""
    ax = _axes(ax)
    for name, colour in (("gross", _EXACT), ("net", _PAPER)):
        _over_time(
            ax,
            result,
            np.asarray(_with_exposure(result).exposure[name])[result.start :],
            color=colour,
            label=name,
        )
    return _finish_over_time(ax, result, "times the capital")


def risk(result: StudyResult, *, ax: Axes | None = None) -> Axes:
    """Draw the forecast of the volatility of each row's positions."""
    ax, values = _axes(ax), 100 * np.asarray(_with_exposure(result).exposure["risk"])[result.start :]
    _over_time(ax, result, values, color=_EXACT, label="as of each row")
    ax.axhline(100 * result.volatility, color=_PAPER, linestyle="--", label="realised over the test")
    return _finish_over_time(ax, result, "volatility, % a year")


def record(result: StudyResult, *, ax: Axes | None = None) -> Axes:
    """Draw what the book's record set: the blend, the band's multiple of the costs, and the size."""
    if result.record is None:
        raise ValueError("this result was pickled before studies learned from their record; run it again")
    ax = _axes(ax)
    for name, label, colour in (
        ("blend", "blend: the learned share", _SAMPLE),
        ("band", "band: times the costs", _PAPER),
        ("size", "size", _EXACT),
    ):
        _over_time(ax, result, np.asarray(result.record[name])[result.start :], color=colour, label=label)
    return _finish_over_time(ax, result, "share or multiple")


def _with_exposure(result: StudyResult) -> StudyResult:
    if result.exposure is None:
        raise ValueError("this result was pickled before studies had an outlook or exposures; run it again")
    return result


def _trailing_rows(result: StudyResult) -> int:
    return max(round(min(3, result.years / 3) * (result.periods_per_year or 1)), 1)


def _trailing_mean(result: StudyResult, values: Any, rows: int) -> Floats:
    """Return the mean of each tested row and those before it; NaN until there are enough."""
    sums = np.cumsum(np.append(0.0, np.asarray(values)[result.start :]))
    return np.append(np.full(rows - 1, np.nan), (sums[rows:] - sums[:-rows]) / rows)


def _over_time(ax: Axes, result: StudyResult, values: Floats, style: str = "-", **options: Any) -> None:
    shown = _outline(values)
    ax.plot(_times(result.pnl)[result.start :][shown], values[shown], style, linewidth=1, **options)


def _finish_over_time(ax: Axes, result: StudyResult, label: str) -> Axes:
    # Drawn over the whole test, so that all these charts share their time axis.
    ax.plot(_times(result.pnl)[[result.start, -1]], [0, 0], color=_GUIDE, linewidth=0.7)
    return _finish(ax, _time_label(result.pnl), label)


def cost_curve(result: StudyResult, *, ax: Axes | None = None) -> Axes:
    """Draw the Sharpe ratio of a study's trades against a multiple of their costs, up to break-even."""
    ax, even = _axes(ax), result.break_even
    multiples = np.linspace(0, 1.05 * max(even if np.isfinite(even) else 1, 1), 50)
    ax.plot(multiples, result.sharpe_at(multiples), color=_EXACT, label="the same trades")
    ax.plot(1, result.sharpe(), "o", color=_EXACT, label="costs as given")
    if 0 < even < np.inf:
        ax.plot(even, 0, "v", color=_PAPER, label=f"break-even, at {even:.3g} times")
    ax.axhline(0, color=_GUIDE, linewidth=0.7)
    return _finish(ax, "multiple of the trading costs", "net Sharpe ratio")


def response(
    result: StudyResult, signal: str | None = None, *, cumulative: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw what one unit of a learned signal predicts on each later row, or summed up to it.

    The signal is by default the likeliest to count. A sum's band is the sum of the rows' intervals, which is
    never narrower than its own interval.
    """
    if not result.responses:
        raise ValueError('this study learned no responses; run it with response="learned"')
    name = likeliest_signals(result)[0] if signal is None else signal
    found, ax = result.responses[checks.choice("signal", name, tuple(result.responses))], _axes(ax)
    shown = abs(found.by_row).argmax() + max(5 * found.half_life, 20)
    rows = np.arange(1, int(np.fmin(shown, len(found.by_row))) + 1)
    mean, low, high = (
        100 * (x.cumsum() if cumulative else x)[: len(rows)] for x in (found.by_row, found.low, found.high)
    )
    ax.plot(rows, mean, color=_EXACT, label=f"one unit of {name}".replace("$", r"\$"))
    ax.fill_between(rows, low, high, color=_EXACT, alpha=0.2, linewidth=0)
    ax.axhline(0, color=_GUIDE, linewidth=0.7)
    ax.locator_params(axis="x", integer=True)
    return _finish(ax, "rows later", "summed, " * cumulative + "% of a row's volatility")


def markouts(result: QuoteStudy, *, ax: Axes | None = None) -> Axes:
    """Draw what the trades of a study of quotes were worth some time after their fills, for each latency."""
    ax, horizons = _axes(ax), list(map(time_text, durations_of(result.markouts)))
    own, colours = time_text(int(result.latency.astype(int))), itertools.cycle(_OTHERS)
    for name in map(time_text, durations_of(result.by_latency)):
        if not np.isnan(curve := np.asarray(result.markouts[name])).all():
            colour, width = (_EXACT, 2) if name == own else (next(colours), 0.8)
            ax.plot(horizons, curve, ".-", color=colour, linewidth=width, label=f"at a latency of {name}")
    ax.plot(horizons, np.zeros(len(horizons)), color=_GUIDE, linewidth=0.7, label="break-even")
    return _finish(ax, "time after the fill", "net markout, bp")


def quote_pnl(result: QuoteAccount, *, ax: Axes | None = None) -> Axes:
    """Draw the cumulative net P&L of a backtest or a study of quotes, as valued at each fill."""
    ax, fills = _axes(ax), Fills(*result._fills)
    curve = fills.cash(result._fee).cumsum() + fills.quantity.cumsum() * fills.price
    shown = _outline(curve)
    ax.plot(np.arange(1, len(curve) + 1)[shown], curve[shown], color=_EXACT, label="after each trade")
    ax.axhline(0, color=_GUIDE, linewidth=0.7)
    return _finish(ax, "trade", "summed net P&L of one unit")


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    return ax


def _finish(ax: Axes, x: str, y: str, legend: Any = "best", columns: int = 1) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc=legend, ncols=columns, fontsize="small", framealpha=0.85, edgecolor="none")
    return ax


def _threshold_curves(epsilon: float, cost: float, betas: Floats, ax: Axes | None) -> Axes:
    ax = _axes(ax)
    ax.plot(betas, [solve(OU(epsilon, beta), cost).threshold for beta in betas], color=_EXACT, label="exact")
    ax.plot(
        betas, analytic.continuous_threshold((epsilon, betas), cost), "--", color=_PAPER, label="closed form"
    )
    return ax


def _one_column(signal: ArrayLike) -> Floats:
    (values,), _ = align(signal=signal)
    if values.ndim != 1:
        raise ValueError(f"signal must be one column to be drawn, not shape {values.shape}")
    return values


def _times(values: Any) -> Any:
    dates = dates_of(labels_of(values).index)
    return np.arange(len(values)) if dates is None else dates.tz_localize(None).to_numpy()


def _time_label(values: Any) -> str:
    return "" if _times(values[:1]).dtype.kind == "M" else "step"


def _outline(values: Floats) -> Any:
    """Return the rows of the highs and lows of short stretches, which draw the same picture as all rows."""
    if len(values) <= _MOST_POINTS:
        return slice(None)
    size = -(-2 * len(values) // _MOST_POINTS)
    stretches = np.nan_to_num(np.pad(values, (0, -len(values) % size), "edge")).reshape(-1, size)
    rows = np.arange(len(stretches)) * size + [stretches.argmin(axis=1), stretches.argmax(axis=1)]
    return np.union1d(np.minimum(rows, len(values) - 1), [0, len(values) - 1])
