"""read_quotes beside pyarrow on one thread and pandas, which check nothing, on a million quotes."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

from lintrade import read_quotes

ROWS = 10**6
FILES = ["plain.csv", "plain.parquet", "binance.csv", "tardis.csv.gz"]


def write_quotes(path):
    rng = np.random.default_rng(0)
    stamps = 1_704_205_800 * 10**9 + rng.integers(10**7, size=ROWS).cumsum()
    ticks = 250_000 + rng.integers(-1, 2, ROWS).cumsum()
    bid, ask, (bid_size, ask_size) = ticks / 100, (ticks + 1) / 100, rng.integers(1, 10**5, (2, ROWS)) / 1000
    columns = {
        "plain": {
            "time": stamps.view("M8[ns]"),
            "bid": bid,
            "ask": ask,
            "bid_size": bid_size,
            "ask_size": ask_size,
        },
        "binance": {
            "update_id": 3 * 10**12 + np.arange(ROWS),
            "best_bid_price": bid,
            "best_bid_qty": bid_size,
            "best_ask_price": ask,
            "best_ask_qty": ask_size,
            "transaction_time": stamps // 10**6 - 5,
            "event_time": stamps // 10**6,
        },
        "tardis": {
            "exchange": pa.repeat("binance", ROWS),
            "symbol": pa.repeat("ETHUSDT", ROWS),
            "timestamp": stamps // 1000 - 900,
            "local_timestamp": stamps // 1000,
            "ask_amount": ask_size,
            "ask_price": ask,
            "bid_price": bid,
            "bid_amount": bid_size,
        },
    }
    table = pa.table(columns[path.name.split(".")[0]])
    if path.suffix == ".parquet":
        pyarrow.parquet.write_table(table, path)
    else:
        with pa.output_stream(path) as stream:
            pyarrow.csv.write_csv(table, stream, pyarrow.csv.WriteOptions(quoting_style="none"))
    return path


def with_pyarrow(path):
    if path.suffix == ".parquet":
        return pyarrow.parquet.read_table(path, use_threads=False).to_pandas()
    return pyarrow.csv.read_csv(path, pyarrow.csv.ReadOptions(use_threads=False)).to_pandas()


def with_pandas(path):
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    return pd.read_csv(path, parse_dates=["time"] if path.name == "plain.csv" else None)


@pytest.fixture(scope="module", params=FILES)
def path(request, tmp_path_factory):
    return write_quotes(tmp_path_factory.mktemp("quotes") / request.param)


@pytest.mark.parametrize("read", [read_quotes, with_pyarrow, with_pandas])
def test_read(benchmark, path, read):
    benchmark.group = f"quotes: {path.name}"
    assert len(benchmark.pedantic(read, (path,), rounds=3)) == ROWS
