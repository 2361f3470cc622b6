"""One `Book.update` with five signals: from each library, for each kind of book, and on the general path."""

import time

import numpy as np
import pandas as pd
import polars as pl
import pytest
from test_study import COST, world

import lintrade as lt

pytestmark = pytest.mark.filterwarnings("ignore")
STUDIED, NEW = 1000, 400
LOTS = {"instruments": lt.Instruments(lot=1), "capital": 1e7}
FEES = LOTS | {"fees": lt.Fees(per_unit=0.005, minimum=1)}
ROWS = {
    "arrays": lambda table, t: table[t],
    "pandas": lambda table, t: table.iloc[t],
    "Polars": lambda table, t: table[t],
}


def in_library(table, library):
    if library == "arrays":
        return np.ascontiguousarray(table)
    frame = pd.DataFrame(table, pd.bdate_range("2000-01-03", periods=len(table))).add_prefix("a")
    return frame if library == "pandas" else pl.from_pandas(frame.reset_index(names="date"))


@pytest.mark.parametrize(
    ("assets", "library", "kind", "options", "more"),
    [
        *((assets, "arrays", "plain", {}, {}) for assets in (10, 100, 1000)),
        *((100, library, "plain", {}, {}) for library in ("pandas", "Polars")),
        (100, "arrays", "neutral", {"neutral": True}, {}),
        (100, "arrays", "in lots", LOTS, {}),
        (100, "arrays", "in lots with fees", FEES, {}),
        (100, "arrays", "with new costs", {}, {"cost": np.full(100, 2 * COST)}),
        (
            100,
            "arrays",
            "on the general path, under a limit on volatility",
            {"limits": lt.Limits(volatility=0.15)},
            {},
        ),
    ],
)
def test_a_row(report, assets, library, kind, options, more):
    prices, signals, _, _ = world(assets, STUDIED + NEW)
    prices, *signals = (in_library(x, library) for x in (50 * prices, *signals))
    named, row = {f"s{k}": x for k, x in enumerate(signals)}, ROWS[library]
    past = {name: x[:STUDIED] for name, x in named.items()}
    book, times = lt.study(prices[:STUDIED], past, cost=COST, refit=2 * STUDIED, **options).book, []
    for given in [
        (row(prices, t), {k: row(x, t) for k, x in named.items()}) for t in range(STUDIED, len(prices))
    ]:
        start = time.perf_counter()
        book.update(*given, **more)
        times.append(1e6 * (time.perf_counter() - start))
    median, slow = np.percentile(times, [50, 99])
    report(
        f"Book.update, {assets} assets, {library}, {kind}: median {median:.0f} us, 99% within {slow:.0f} us"
    )
