"""One refit's way of trading, sized by replaying it on the rows before."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.parallel import worker
from lintrade._models.covariance import Split
from lintrade._research.study.feed import Rows
from lintrade._research.study.forecast import Forecast
from lintrade._research.study.inputs import Limits
from lintrade._research.study.pace import Pace
from lintrade._research.study.tuning import tune, widths_at
from lintrade._trading.ledger import settle
from lintrade._trading.optimiser import Terms, optimiser_for

# What costs leave of a book is levered up by at most this, unless its Sharpe ratio is expected to be good.
_MOST_LEVERAGE, _GOOD_SHARPE = 3.0, 0.3
BUFFER = 0.1


class Rule(NamedTuple):
    """On each row, maximise ``aim·x - aversion x'Cx - width·|trade| - impact``, with x in units of risk."""

    aim: Floats
    widths: Floats
    correlations: Split
    aversion: float
    pace: Pace | None = None

    def trade(self, rows: Rows, start: Floats, limits: Limits) -> Floats:
        widths = widths_at(rows.cost, self.widths)
        if self.pace is None:
            gain, impact = rows.combined(self.aim), None
        else:
            gain, widths, impact = self.pace.terms(rows, widths, self.aversion)
        return optimise(rows, gain, widths, self.correlations, self.aversion, start, limits, impact)


class Refit(NamedTuple):
    rule: Rule
    forecast: Forecast
    horizon: float
    promise: float
    """The net P&L that is expected on each row."""
    plain_aversion: float
    """What gives the wanted risk if costs are ignored."""
    usual: float
    """An asset's mean position then, in units of risk and for a share of 1."""
    long_size: float
    """The same for a book that is long everything."""


def optimise(
    rows: Rows,
    gain: Floats,
    cost: float | Floats,
    correlations: Split,
    aversion: float,
    start: Floats,
    limits: Limits,
    impact: Floats | None = None,
) -> Floats:
    """The positions on each row. Where no trade can make the book neutral, only the caps force any."""
    share, volatility, known = rows.share[:, np.newaxis], rows.volatility[1:], rows.known[1:]
    short_cost, long_cost = (
        side / volatility * share if side.any() else 0.0 for side in (limits.short_cost, limits.long_cost)
    )
    # An asset without a signal is not to be held, not even as a hedge.
    low, high = (side if known.all() else np.where(known, side, 0.0) for side in (limits.low, limits.high))
    width = np.broadcast_to(cost * share, gain.shape)
    terms = Terms(
        forecast=np.where(rows.open, gain * share, np.nan),
        start=start,
        buy=width,
        sell=width,
        short_cost=short_cost,
        long_cost=long_cost,
        low=low,
        high=high,
        carry=rows.carry,
        units=volatility,
        impact=0.0 if impact is None else impact * share,
        exponent=rows.exponent,
    )
    optimiser, out, at = optimiser_for(correlations, limits.exposures, aversion), np.empty(gain.shape), 0
    while True:
        rest = Terms._make(
            values[at:] if isinstance(values, np.ndarray) and values.ndim == 2 else values for values in terms
        )
        at += optimiser.run(*rest._replace(start=out[at - 1] if at else start), out[at:], worker.stop)[0]
        if at == len(out):
            return out
        if limits.exposures is None:
            raise RuntimeError("the optimiser did not converge; are some prices or signals absurdly large?")
        inherited = (out[at - 1] if at else start) * rows.carry[at]
        allowed = np.clip(inherited, limits.low, limits.high) * known[at]
        out[at], at = np.where(rows.open[at], allowed, inherited), at + 1


def buffered(rows: Rows, targets: Floats, usual: float, start: Floats, limits: Limits) -> Floats:
    """Trade to within a tenth of the usual position of each target."""
    assets, share = targets.shape[1], rows.share[:, np.newaxis]
    none = Split(np.empty((0, assets)), None, np.ones(assets), np.ones(assets))
    free = limits._replace(short_cost=np.zeros(assets), long_cost=np.zeros(assets))
    return optimise(rows, targets * rows.volatility[1:] / share, BUFFER * usual, none, 0.5, start, free)


class _Replay(NamedTuple):
    risk: float
    """The root mean square of a row's P&L, with the returns that came."""
    promise: float
    usual: float


def _replay(
    history: Sequence[Rows], trade: Callable[[Rows, Floats], Floats], weights: Floats, limits: Limits
) -> _Replay:
    held, earned, expected, sizes, count = np.zeros(len(limits.low)), [], [], 0.0, 0
    for rows in history:
        positions = np.vstack([held, trade(rows, held)])
        held, volatility = positions[-1], rows.volatility
        before = np.zeros((1, len(held)))
        forecasts = np.vstack([before, rows.combined(weights) * volatility[1:] * rows.open])
        ledger = settle(
            positions,
            forecasts,
            np.vstack([before, rows.cost * volatility[1:]]),
            growth=np.vstack([before, rows.carry]),
            holding=limits.holding,
            impact=None
            if rows.impact is None
            else (np.vstack([before, rows.impact * volatility[1:] ** rows.exponent]), rows.exponent),
        )
        expected.append(ledger.pnl[1:].sum(axis=1))
        earned.append((positions[:-1] * volatility[:-1] * np.nan_to_num(rows.moves)).sum(axis=1))
        live = rows.known[1:] & rows.open
        sizes += float((abs(positions[1:]) * volatility[1:] * live).sum(axis=1) @ (1 / rows.share))
        count += int(live.sum())
    # Rows before any signal do not count, nor the next few, in which the book is bought from nothing.
    playing = np.concatenate([rows.known[1:].any(axis=1) for rows in history])
    first = int(playing.argmax())
    first += (len(playing) - first) // 10
    risk, promise = (
        math.sqrt(np.mean(np.concatenate(earned)[first:] ** 2)),
        float(np.mean(np.concatenate(expected)[first:])),
    )
    return _Replay(risk, promise, sizes / max(count, 1))


def refit(
    forecast: Forecast,
    correlations: Split,
    history: Sequence[Rows],
    recent: int,
    limits: Limits,
    risk: float,
    periods_per_year: float,
) -> Refit:
    """`risk` is the wanted size of a row's P&L, and is measured on the `recent` last items of the history."""
    tuning = tune(forecast, history, long_only=not limits.low.any())
    history, weights, free = history[-recent:], forecast.weights, limits.without_caps()
    rule = Rule(tuning.aim, tuning.widths, correlations, 1.0)
    plain = _replay(
        history,
        lambda rows, held: optimise(rows, rows.combined(weights), 0.0, correlations, 1.0, held, free),
        weights,
        limits,
    )
    long = _replay(history, lambda rows, _: equally_long(rows), weights, limits)
    plain_aversion = plain.risk / risk or 1.0

    def replay(rule: Rule, within: Limits) -> _Replay:
        return _replay(history, lambda rows, held: rule.trade(rows, held, within), weights, limits)

    def excess(own: _Replay, aversion: float) -> float:
        """How many times too large the book is."""
        sharpe = max(own.promise, 0.0) / max(own.risk, 1e-300) * math.sqrt(periods_per_year)
        least = plain.risk / _MOST_LEVERAGE / aversion
        return max(own.risk, min(least, own.risk * _GOOD_SHARPE / sharpe) if sharpe else least) / risk or 1.0

    if history[0].impact is None:  # then, without caps, positions go as 1 / aversion
        own = replay(rule, free)
        sized = rule._replace(aversion=excess(own, 1.0))
        promise = own.promise / sized.aversion
    else:
        pace, slope = Pace.of(tuning, forecast.transition, history[0].exponent), 0.8
        sized = rule._replace(aversion=plain_aversion, pace=pace)
        miss = math.log(excess(own := replay(sized, free), sized.aversion))
        for _ in range(8):  # by secants, in logs
            if abs(miss) < 0.01:
                break
            step, before = min(max(miss / slope, -2.5), 2.5), miss
            sized = sized._replace(aversion=sized.aversion * math.exp(step))
            miss = math.log(excess(own := replay(sized, free), sized.aversion))
            slope = min(max((before - miss) / step, 0.3), 1.0)
        promise = own.promise
    if not (np.array_equal(free.low, limits.low) and np.array_equal(free.high, limits.high)):
        promise = replay(sized, limits).promise
    return Refit(
        rule=sized,
        forecast=forecast,
        horizon=tuning.horizon,
        promise=promise if history[-1].known[-1].any() else 0.0,
        plain_aversion=plain_aversion,
        usual=plain.usual / plain_aversion,
        long_size=risk / long.risk if long.risk else 0.0,
    )


def equally_long(rows: Rows) -> Floats:
    return np.asarray(rows.known[1:] * (rows.carry > 0) * rows.share[:, np.newaxis] / rows.volatility[1:])
