"""What each signal adds to a study: the net Sharpe ratio with it, less that of the same book without it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.labels import labels_of, table_of
from lintrade._base.parallel import Pool
from lintrade._signal.verdict import Bootstrap
from lintrade._study.arguments import StudyInputs, read_inputs
from lintrade._study.judgement.summary import at_constant_capital
from lintrade._study.run import spec_of
from lintrade._study.variants import Family, Member, run_families
from lintrade._trading.performance import sharpe_ratio


def signal_worth_of(result: Any, pool: Pool, progress: bool) -> Any:
    """Return the table of `StudyResult.signal_worth`."""
    inputs, names, year = read_inputs(spec_of(result)), result._signals, result.periods_per_year
    pnl = np.asarray(at_constant_capital(result).pnl)[result.start :]
    members = [_without(k, inputs) for k in range(len(names))] if len(names) > 1 else []
    runs = run_families([Family(inputs.market, inputs.settings, members, True)], pool, progress)
    others = [track.pnl for run in runs for track in run.tracks] or [0 * pnl]  # nothing is left to trade on
    bootstrap = Bootstrap(len(pnl), result.level, result._spec.verdict.rng)
    whole, *draws = (
        np.nan_to_num(bootstrap.resample(x).sharpe_ratios) * math.sqrt(year) for x in (pnl, *others)
    )
    ratio, *ratios = np.nan_to_num([sharpe_ratio(x, year) for x in (pnl, *others)])
    low, high = np.transpose([bootstrap.interval(whole - x) for x in draws])
    columns = {
        "sharpe_without": np.array(ratios),
        "worth": ratio - np.array(ratios),
        "low": low,
        "high": high,
    }
    columns["scaling"] = np.array([spec.scaling for spec in runs[0].specs], object)
    columns |= {
        f"correlation with {x}": own for x, own in zip(names, _correlations(runs[0].products), strict=True)
    }
    return table_of(columns, None if labels_of(result.pnl).index is None else list(names))


def _without(signal: int, inputs: StudyInputs) -> Member:
    settings, kept = inputs.settings, tuple(k for k in range(len(inputs.settings.specs)) if k != signal)
    specs, signs = tuple(settings.specs[k] for k in kept), tuple(settings.signs[k] for k in kept)
    return Member(inputs.market, settings._replace(specs=specs, signs=signs), kept)


def _correlations(products: Floats) -> Floats:
    """Return the correlations, from the sums of the products of a constant and the signals; NaN if flat."""
    moments = products / max(products[0, 0], 1.0)
    covariance = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])
    spreads = np.sqrt(
        np.where(covariance.diagonal() > 1e-9 * moments.diagonal()[1:], covariance.diagonal(), np.nan)
    )
    return np.asarray((covariance / np.outer(spreads, spreads)).clip(-1.0, 1.0))
