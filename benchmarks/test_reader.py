"""The reader beside pandas.read_csv with date parsing, on a million clean rows; and the cost of a bad one."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from lintrade import read_prices
from lintrade._io.prices import read_panel

ROWS = 10**6

# For each kind of file: the arguments of to_csv, and those that read_csv needs to read it.
KINDS = {
    "iso": ({}, {}),
    "two columns": ({"columns": ["Close"]}, {}),
    "offsets": ({"date_format": "%Y-%m-%dT%H:%M:%S-05:00"}, {}),
    "american": ({"date_format": "%m/%d/%Y %H:%M"}, {"date_format": "%m/%d/%Y %H:%M"}),
    "european": (
        {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"},
        {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"},
    ),
}


@pytest.fixture(scope="module", params=KINDS)
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def path(kind, tmp_path_factory):
    rng = np.random.default_rng(0)
    close = 100 * np.exp(1e-4 * rng.standard_normal(ROWS).cumsum())
    bars = {"Open": np.roll(close, 1), "High": close + 0.1, "Low": close - 0.1, "Close": close}
    frame = pd.DataFrame(bars, pd.date_range("2020-01-01", periods=ROWS, freq="min", name="Date")).round(4)
    path = tmp_path_factory.mktemp("reader") / "prices.csv"
    frame.assign(Volume=rng.integers(10**4, size=ROWS)).to_csv(path, **KINDS[kind][0])
    return path


def test_read_prices(benchmark, kind, path):
    benchmark.group = f"reader: {kind}"
    assert len(benchmark.pedantic(read_prices, (path,), rounds=3)) == ROWS


def test_pandas_read_csv(benchmark, kind, path):
    benchmark.group = f"reader: {kind}"
    # No index_col: with it, pandas takes a much slower route.
    options = {"parse_dates": ["Date"], **KINDS[kind][1]}
    assert benchmark.pedantic(pd.read_csv, (path,), options, rounds=3)["Date"].dtype.kind == "M"


# Rows, assets, and whether the file has a row for each date and asset.
PANELS = {"wide": (5000, 500, False), "very wide": (500, 5000, False), "long": (5000, 500, True)}


@pytest.fixture(scope="module", params=PANELS)
def panel(request, tmp_path_factory):
    rows, assets, long = PANELS[request.param]
    steps = 0.01 * np.random.default_rng(0).standard_normal((rows, assets))
    days = pd.date_range("2000-01-01", periods=rows, name="date")
    symbols = pd.Index([f"S{i}" for i in range(assets)], name="symbol")
    frame = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), days, symbols).round(4)
    path = tmp_path_factory.mktemp("panel") / "prices.csv"
    (frame.unstack().rename("close") if long else frame).to_csv(path)
    return request.param, path


def test_read_panel(benchmark, panel):
    name, path = panel
    benchmark.group = f"panel: {name}"
    assert benchmark.pedantic(read_panel, (path,), rounds=3).shape == PANELS[name][:2]


def test_pandas_read_panel(benchmark, panel):
    name, path = panel
    benchmark.group = f"panel: {name}"

    def read():
        frame = pd.read_csv(path, parse_dates=["date"])
        return frame.pivot(index="date", columns="symbol") if "symbol" in frame else frame.set_index("date")

    assert benchmark.pedantic(read, rounds=3).shape == PANELS[name][:2]


# Linux's own count, since ru_maxrss starts at the peak of the parent process.
PEAK = """
import pathlib, sys, lintrade
lintrade.read_prices(sys.argv[1], bad_rows="drop")
print(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_with_one_bad_date(benchmark, tmp_path):
    times = pd.date_range("2020-01-01", periods=3 * ROWS, freq="min", name="Date")
    clean, bad = tmp_path / "clean.csv", tmp_path / "bad.csv"
    pd.DataFrame({"Close": 101.2345, "Volume": 1234}, times).to_csv(clean)
    bad.write_bytes(clean.read_bytes().replace(b"2024-02-29 12:00", b"2024-02-30 12:00"))

    def peak(path):
        return int(subprocess.check_output([sys.executable, "-c", PEAK, path]))

    ratio = benchmark.pedantic(peak, (bad,), rounds=1) / peak(clean)
    benchmark.extra_info["peak memory over that of the clean file"] = round(ratio, 2)
