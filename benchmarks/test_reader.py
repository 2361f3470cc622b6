"""The reader beside pandas.read_csv with date parsing, on a million clean rows."""

import numpy as np
import pandas as pd
import pytest

from lintrade import read_prices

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
