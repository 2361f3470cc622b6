"""Simulated universes with fat tails, clustered volatility, a common factor and ragged ends."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import lintrade as lt


class Universe(NamedTuple):
    prices: pd.DataFrame
    signals: dict
    forecast: pd.DataFrame
    """The true expected simple return."""
    covariance: lt.FactorCovariance


def universe(
    seed, rows=1500, assets=8, planted=((3, 0.04), (60, 0.03)), useless=0, market=0.3, drift=0.0, ragged=True
):
    """`planted` has each signal's half-life and weight; `market` is the common share of the variance."""
    rng = np.random.default_rng(seed)

    def paths(half_life):
        return lt.simulate(lt.OU.from_half_life(half_life, std=1), rows, paths=assets, rng=rng)

    signals = {f"true {half_life}": paths(half_life) for half_life, _ in planted}
    mean = drift + sum(weight * signals[f"true {half_life}"] for half_life, weight in planted)
    signals |= {f"useless {k}": paths(2 ** (1 + k % 6)) for k in range(useless)}
    volatility = rng.uniform(0.005, 0.02, assets) * np.exp(0.3 * paths(50))
    common, own = (rng.standard_t(5, (rows, count)) * 0.6**0.5 for count in (1, assets))
    moves = volatility * (mean + market**0.5 * common + (1 - market) ** 0.5 * own)
    prices = rng.uniform(5, 500, assets) * np.cumprod(1 + np.vstack([np.zeros(assets), moves[:-1]]), axis=0)
    if ragged:
        prices[rng.random(prices.shape) < 0.02] = np.nan
        for asset in range(1, assets, 3):
            prices[: rng.integers(rows // 2), asset] = np.nan
        for asset in range(2, assets, 5):
            prices[rng.integers(rows // 2, rows - 100) :, asset] = np.nan
        prices[rows - 300 : rows - 290, 0] = np.nan

    def frame(values):
        return pd.DataFrame(
            values, pd.bdate_range("2000-01-03", periods=rows), [f"a{k}" for k in range(assets)]
        )

    true = lt.FactorCovariance(np.full(assets, market**0.5), 1 - market)
    return Universe(
        frame(prices), {name: frame(x) for name, x in signals.items()}, frame(volatility * mean), true
    )
