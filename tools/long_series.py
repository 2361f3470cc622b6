"""Backtests and sweeps a memory-mapped series that trades on both sides of row 2**31.

Needs lintrade installed, and a temporary directory that can hold sparse files: 34 GB, nearly all holes.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import lintrade as lt

EDGE = 2**31
STEPS = EDGE + 100_003
ROWS = [5, EDGE - 1, EDGE, EDGE + 1, EDGE + 777, EDGE + 50_000, STEPS - 1]
SIGNAL = [1.0, -2.0, 1.0, -3.0, np.nan, 2.0, -1.0]
RETURNS = [0.5, -1.0, 2.0, -4.0, 8.0, 16.0, -32.0]
THRESHOLDS = [0.5, 1.5, 2.5]


def sparse(path: Path, values: list[float]) -> np.memmap:
    array = np.memmap(path, np.float64, "w+", shape=STEPS)
    array[ROWS] = values
    return array


def check(function, market, rule, **options) -> None:
    """A zero signal holds and a zero return earns nothing, so the rows alone give the same totals."""
    expected = function(SIGNAL, RETURNS, rule, cost=0.25, **options)
    tracemalloc.start()
    start = time.perf_counter()
    found = function(*market, rule, cost=0.25, **options)
    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    for name in ("net", "turnover", "flips", "missing_signals"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name)
    assert peak < 10**7
    print(
        f"{function.__name__}: net {found.net}, flips {found.flips}, {seconds:.0f} s, {peak} bytes allocated"
    )


with tempfile.TemporaryDirectory() as folder:
    market = sparse(Path(folder, "signal"), SIGNAL), sparse(Path(folder, "returns"), RETURNS)
    check(lt.backtest, market, THRESHOLDS[0], record=False)
    check(lt.sweep, market, THRESHOLDS)
    del market  # Windows cannot remove a mapped file
print(f"{STEPS:,} steps")
