"""A whole study beside one cvxportfolio backtest, and how it grows with the assets."""

import time
from functools import partial

import numpy as np
import pandas as pd
import pytest
from measure import peak_memory, seconds

import lintrade as lt

ROWS, SIGNALS, COST = 5000, 5, 5e-4
pytestmark = pytest.mark.filterwarnings("ignore")


def world(assets):
    rng = np.random.default_rng(0)
    signals = [
        lt.simulate(lt.OU.from_half_life(2 * 3**k, std=1), ROWS, paths=assets, rng=rng)
        for k in range(SIGNALS)
    ]
    forecast = 1e-4 * sum(signals[:3])
    returns = forecast + 0.01 * (rng.standard_normal((ROWS, 1)) + rng.standard_normal((ROWS, assets)))
    return np.cumprod(1 + np.roll(returns, 1, axis=0), axis=0), signals, forecast, returns


def test_against_cvxportfolio(benchmark, report):
    """Its time is that of 300 rows, less 50 for the set-up, scaled up to all that the study trades."""
    cvx = pytest.importorskip("cvxportfolio")
    prices, signals, forecast, returns = world(500)
    days, names = pd.bdate_range("2000-01-03", periods=ROWS, tz="UTC"), [f"a{k}" for k in range(500)]
    market = cvx.UserProvidedMarketData(
        pd.DataFrame(returns, days, names).assign(cash=0.0), cash_key="cash", min_history=pd.Timedelta(0)
    )
    risk = cvx.FactorModelCovariance(pd.DataFrame(0.01, [0], names), pd.Series(1e-4, names))
    policy = cvx.SinglePeriodOptimization(
        cvx.ReturnsForecast(pd.DataFrame(forecast, days, names))
        - 500 * risk
        - cvx.TransactionCost(a=COST / 5, b=None),
        include_cash_return=False,
        solver="CLARABEL",
    )
    simulator = cvx.MarketSimulator(market_data=market, costs=[cvx.TransactionCost(a=COST, b=None)])
    short, long = (
        seconds(partial(simulator.backtest, policy, days[2500], days[2500 + rows])) for rows in (50, 300)
    )
    call = partial(lt.study, prices, signals, cost=COST)
    theirs, ours = (long - short) / 250 * (ROWS - benchmark.pedantic(call).start), seconds(call)
    report(
        f"study, 500 assets: {ours:.1f} s; one cvxportfolio backtest {theirs:.0f} s, or {theirs / ours:.0f} "
        "times as long"
    )


@pytest.mark.parametrize("assets", [500, 5000])
def test_time_and_memory(benchmark, report, assets):
    prices, signals, _, _ = world(assets)
    call = partial(lt.study, prices, signals, cost=COST)
    start, peak = time.perf_counter(), benchmark.pedantic(peak_memory, (call,))
    memory = peak * 1e6 / (prices.nbytes * (1 + SIGNALS))
    report(
        f"study, {assets} assets: {time.perf_counter() - start:.1f} s, and {memory:.1f} times the input's "
        "memory"
    )
