"""Each feature through each interface, small and large. A ratio is the time over that from NumPy arrays.

The command's time is from start to finish, with its files. The C functions are timed in test_tick_from_c.py
and test_quotes.py.
"""

import subprocess
import sys
import timeit
import warnings
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from measure import seconds

import lintrade as lt

MODEL = lt.OU(0.03, 0.02)
START = np.datetime64("1995-01-02", "ns")


def times_of(rows):
    return START + np.arange(rows) * np.timedelta64(1, "D" if rows <= 10_000 else "m")


def in_pandas(values):
    if values.ndim == 1:
        return pd.Series(values, times_of(len(values)))
    return pd.DataFrame(values, times_of(len(values))).add_prefix("a")


def in_polars(values):
    if values.ndim == 1:
        return pl.Series(values)
    return pl.from_pandas(in_pandas(values).rename_axis("date").reset_index())


KINDS = {"arrays": np.asarray, "pandas": in_pandas, "Polars": in_polars}


def market(rows, assets=None):
    """Return a signal, the returns that follow it, and their prices."""
    rng = np.random.default_rng(rows)
    signal = lt.simulate(MODEL, rows, paths=assets, rng=rng)
    returns = (signal + rng.standard_normal(signal.shape)) * min(0.01, 0.3 / rows**0.5)
    return signal, returns, 100 * np.cumprod(1 + np.roll(returns, 1, axis=0), axis=0)


def best(call):
    with warnings.catch_warnings(action="ignore"):
        number = int(0.03 / seconds(call)) + 1
        return min(timeit.repeat(call, number=number, repeat=2)) / number


def command(folder, *words):
    run = [sys.executable, "-m", "lintrade", *words]
    return seconds(partial(subprocess.run, run, cwd=folder, check=True, capture_output=True))


def line(name, size, times):
    arrays = times.pop("arrays")
    ratios = ", ".join(f"{kind} x{time / arrays:.1f}" for kind, time in times.items())
    return f"{name}, {' x '.join(f'{x:,}' for x in size)}: arrays {1e3 * arrays:.3g} ms; {ratios}"


SERIES, PANELS = [(3000,), (700_000,)], [(800, 7), (3000, 300)]
FEATURES = {
    "backtest": (lambda x, y: lt.backtest(x, y, 0.1, cost=1e-3), SERIES + PANELS),
    "sweep": (lambda x, y: lt.sweep(x, y, np.linspace(0, 0.3, 60), cost=1e-3), SERIES + PANELS),
    "calibrate": (lt.calibrate, SERIES),
    "walk_forward": (partial(lt.walk_forward, cost=1e-4), SERIES),
    "rebalance": (
        lambda x, _: lt.rebalance(
            x, 0.0, 0.05, np.eye(np.shape(x)[1] - ("date" in getattr(x, "columns", ())))
        ),
        PANELS,
    ),
}


@pytest.mark.parametrize(("name", "size"), [(name, x) for name in FEATURES for x in FEATURES[name][1]])
def test_a_signal_and_its_returns(report, name, size):
    signal, returns, _ = market(*size)
    times = {kind: best(partial(FEATURES[name][0], f(signal), f(returns))) for kind, f in KINDS.items()}
    report(line(name, size, times))


@pytest.mark.parametrize("size", PANELS)
def test_study(report, tmp_path, size):
    signal, _, prices = market(*size)
    times = {
        kind: best(partial(lt.study, f(prices), {"own": f(signal)}, cost=5e-4, periods_per_year=365))
        for kind, f in KINDS.items()
    }
    in_pandas(prices).to_csv(tmp_path / "prices.csv", index_label="date")
    times["the command, with the default signals"] = command(tmp_path, "study", "prices.csv", "--cost", "5bp")
    report(line("study", size, times))


@pytest.mark.parametrize("size", [(20_000,), (700_000,)])
def test_quotes(report, tmp_path, size):
    signal, _, mid = market(*size)
    time = START + np.arange(*size) * np.timedelta64(70, "ms")
    arrays = {"time": time, "bid": mid - 0.002, "ask": mid + 0.002}
    tables = {"arrays": arrays, "pandas": pd.DataFrame(arrays), "Polars": pl.DataFrame(arrays)}
    times = {kind: best(partial(lt.backtest_quotes, x, signal, 0.1)) for kind, x in tables.items()}
    report(line("backtest_quotes", size, times))
    times = {kind: best(partial(lt.study_quotes, x)) for kind, x in tables.items()}
    tables["Polars"].write_parquet(tmp_path / "quotes.parquet")
    report(line("study_quotes", size, times | {"the command": command(tmp_path, "quotes", "quotes.parquet")}))
