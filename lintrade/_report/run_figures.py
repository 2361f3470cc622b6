"""The figures that `lintrade run --json` prints."""

from __future__ import annotations

from typing import Any

import numpy as np

from lintrade._report.figures import judgement, origin, pnl_figures
from lintrade._settings.run import Analysis
from lintrade._solvers.band.solve import Band
from lintrade._trading.backtest import backtest
from lintrade._trading.sweep import sweep


def run_figures(analysis: Analysis) -> dict[str, Any]:
    settings, data, fit, rule, test = (
        analysis.settings,
        analysis.data,
        analysis.fit,
        analysis.rule,
        analysis.test,
    )
    distance = rule.threshold / fit.slope
    return {
        **judgement(analysis.verdict, test.edge, analysis.findings),
        "threshold": rule.threshold,
        "threshold_interval": None if analysis.empirical else fit.threshold_interval(data.cost),
        "signal_threshold": {
            "center": fit.center,
            "distance": abs(distance),
            "long_at": fit.center + distance,
            "short_at": fit.center - distance,
        },
        "now": _now(analysis),
        "cost": {"value": data.cost, "relative": data.kind == "simple", "one_way": True},
        "model": {
            "epsilon": fit.model.epsilon,
            "beta": fit.model.beta,
            "half_life": fit.model.half_life,
            "degrees_of_freedom": None if fit.model.noise is None else fit.model.noise.args[0],
            "slope": fit.slope,
            "slope_t": fit.slope_t,
            "rows": fit.rows,
        },
        "in_sample": {
            "promised": _promised(analysis),
            "net": analysis.in_sample.net,
            **_sample_best(analysis),
        },
        "out_of_sample": {
            "first": data.prices.index[test.start].isoformat(),
            "rows": len(data.prices) - test.start,
            "promised": test.promised,
            **pnl_figures(test),
            "periods_per_year": test.periods_per_year,
            "refits": test.refits,
            "failed_refits": test.failed_refits,
            "failures": test.failures,
            "baselines": {name: pnl_figures(one) for name, one in test.baselines.items()},
        },
        **origin(
            "run",
            settings,
            data,
            signal=str(analysis.signal.name) if data.signals else None,
            ema_half_life=None if data.signals else settings.ema,
        ),
    }


def _promised(analysis: Analysis) -> float:
    """Return the net P&L that the latest model expects of its rule, on the rows that it was fitted to."""
    rule, returns, caps = analysis.rule, analysis.returns.iloc[analysis.window], analysis.max_position
    if analysis.empirical:
        forecast = analysis.predictor.ffill().where(returns.notna())
        return float(backtest(analysis.predictor, forecast, rule, cost=rule.cost, max_position=caps).net)
    size = 1.0 if isinstance(rule, Band) else sum(caps or (1, 1)) / 2
    return rule.pnl_rate * int(returns.notna().sum()) * size


def _now(analysis: Analysis) -> dict[str, Any]:
    """Return the test's last row, and where the latest fit would go from there."""
    test, rule, known = analysis.test, analysis.rule, analysis.signal.dropna()
    time, signal = known.index[-1], float(known.iloc[-1])
    return {
        "time": time.isoformat(),
        "signal": signal,
        "predictor": float(test.predictor[time]),
        "threshold": float(test.thresholds[time]),
        "position": float(test.positions.iloc[-1]),
        "position_after_refit": analysis.trader().update(signal),
        "band": rule.bounds(analysis.fit.predictor(signal)) if isinstance(rule, Band) else None,
    }


def _sample_best(analysis: Analysis) -> dict[str, float | None]:
    if isinstance(analysis.rule, Band):
        return {"best_threshold": None, "best_net": None}
    curve = sweep(
        analysis.predictor,
        analysis.returns.iloc[analysis.window],
        cost=analysis.data.cost,
        max_position=analysis.max_position or 1.0,
    )
    return {"best_threshold": curve.best, "best_net": float(np.max(curve.net))}
