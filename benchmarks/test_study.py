"""A whole study beside one cvxportfolio backtest, how it grows, and a day's orders from files."""

import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
import pytest
from measure import peak_memory, seconds

import lintrade as lt

ROWS, SIGNALS, COST = 5000, 5, 5e-4
pytestmark = pytest.mark.filterwarnings("ignore")


def world(assets, rows=ROWS):
    rng = np.random.default_rng(0)
    signals = [
        lt.simulate(lt.OU.from_half_life(2 * 3**k, std=1), rows, paths=assets, rng=rng)
        for k in range(SIGNALS)
    ]
    forecast = 1e-4 * sum(signals[:3])
    returns = forecast + 0.01 * (rng.standard_normal((rows, 1)) + rng.standard_normal((rows, assets)))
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
    ours, two = np.min(
        [(ours, np.inf), *((seconds(call), seconds(partial(call, workers=2))) for _ in range(3))], axis=0
    )
    report(
        f"study, 500 assets: {ours:.1f} s; one cvxportfolio backtest {theirs:.0f} s, or {theirs / ours:.0f} "
        f"times as long; two workers are {ours / two:.2f} times as fast"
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


def test_minute_bars(report):
    daily, signals, _, _ = world(500)
    usual = seconds(partial(lt.study, daily, signals, cost=COST)) / daily.size
    for rows in (25_000, 250_000):
        prices, signals, _, _ = world(50, rows)
        opens = pd.bdate_range("2020-01-01 09:30", periods=rows // 390 + 1, normalize=False)
        times = (opens.to_numpy()[:, np.newaxis] + np.arange(390) * np.timedelta64(1, "m")).ravel()[:rows]
        prices, *signals = (pd.DataFrame(x, times) for x in (prices**0.05, *signals))
        own = seconds(partial(lt.study, prices, signals, cost=COST / 25))
        report(f"study, {rows:,} minutes: {own:.1f} s; a cell takes x{own / prices.size / usual:.2f}")


@pytest.mark.parametrize("response", ["blend", "direct"])
def test_memory_with_mapped_signals_of_float32(report, tmp_path, response):
    prices, (signal, *_), _, _ = world(3000)
    prices[:1000, ::7] = prices[4000:, 3::7] = np.nan
    prices[np.random.default_rng(0).random(prices.shape) < 0.01] = np.nan
    for k in range(50):
        np.save(tmp_path / f"{k}.npy", np.roll(signal, 37 * k, axis=1).astype(np.float32))
    signals = [np.load(tmp_path / f"{k}.npy", mmap_mode="r") for k in range(50)]
    call = partial(lt.study, prices, signals, cost=COST, response=response)
    start, peak = time.perf_counter(), peak_memory(call)
    share = 1e6 * peak / sum(x.nbytes for x in (prices, *signals))
    report(f"study, 50 signals, {response}: {time.perf_counter() - start:.0f} s, memory x{share:.2f}")


def test_orders_against_reading_the_files(report, tmp_path):
    prices, signals, _, _ = world(100)
    days, names = pd.bdate_range(end="2020-01-31", periods=ROWS, name="date"), [f"a{k}" for k in range(100)]
    for name, table in {"prices": 50 * prices, "signal": signals[1]}.items():
        pd.DataFrame(table, days, names).to_csv(tmp_path / f"{name}.csv", float_format="%.6g")

    def python(*words):
        return seconds(
            partial(subprocess.run, [sys.executable, *words], cwd=tmp_path, check=True, capture_output=True)
        )

    python("-m", "lintrade", "init", "prices.csv", "--signal", "signal.csv", "--cost", "5bp")
    read = "import pandas as p\nfor x in 'prices', 'signal': p.read_csv(x + '.csv', parse_dates=[0])"
    orders = "-m", "lintrade", "orders", "strategy.toml", "--as-of", "2020-01-31", "--allow", "holdings"
    ours, theirs = np.min([(python(*orders), python("-c", read)) for _ in range(5)], axis=0)
    report(f"lintrade orders, 100 assets: {ours:.2f} s, or {ours / theirs:.1f} times a script of read_csv")


@pytest.mark.parametrize("assets", [20, 500])
def test_variants(report, assets):
    prices, signals, _, _ = world(assets)
    call = partial(lt.study, prices, signals, cost=COST)
    result, names = call(), [f"signal {k + 1}" for k in range(SIGNALS)]
    grid = {"cost": [2e-4, 5e-4, 1e-3], "signals": [names, names[:3], names[1:], names[::2]]}
    calls = call, result.signal_worth, partial(lt.compare, result, grid=grid)
    one, worth, twelve = np.min([list(map(seconds, calls)) for _ in range(2)], axis=0)
    report(
        f"{assets} assets: signal_worth takes {worth / one:.1f} studies, and twelve variants "
        f"{twelve / one:.1f}"
    )
