"""The quick ways through a book's few rows find what the general ways find."""

import numpy as np
import pandas as pd
import pytest

from lintrade._base.assets import Assets
from lintrade._base.days import stamps_of
from lintrade._checks import jumps
from lintrade._checks.frozen_signals import Runs, follow_runs


@pytest.mark.parametrize("relative", [True, False])
def test_a_short_table_has_the_jumps_that_judging_every_move_finds(relative):
    rng, counts = np.random.default_rng(0), []
    for _ in range(150):
        moves, volatility = rng.normal(0, 0.01, (rng.integers(2, 24), 4)), rng.uniform(0.008, 0.012, 4)
        moves[rng.integers(len(moves)), 0] = rng.uniform(0.06, 0.14)
        prices = np.exp(moves.cumsum(axis=0))
        prices[rng.random(prices.shape) < 0.005], volatility[rng.random(4) < 0.1] = np.nan, np.nan
        every, _ = jumps._screened(prices, relative, None, volatility, floor=None)
        found = jumps.find_jumps(prices, relative, volatility=volatility).jumps
        np.testing.assert_array_equal(found, every.take(every.sizes >= jumps.JUMP))
        counts.append(len(found.rows))
    assert 30 < np.count_nonzero(counts) < 120


def test_runs_are_the_same_row_by_row_as_at_once():
    rng = np.random.default_rng(0)
    table, ends = rng.normal(size=(20, 3)), np.array([[-9.0] * 3, [9.0] * 3])
    table[3:6, 0], table[9, 1], table[-2:, 2] = 0.5, np.nan, 0.25
    priced, runs = np.arange(60).reshape(20, 3) != 40, Runs.initial(3)
    for t in range(len(table)):
        runs = follow_runs(table[t : t + 1], priced[t : t + 1], runs, False, ends).runs
        at_once = follow_runs(table[: t + 1], priced[: t + 1], Runs.initial(3), False, ends).runs
        np.testing.assert_array_equal(runs, at_once)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_the_stamp_of_one_date_is_in_nanoseconds(unit):
    assert stamps_of(pd.DatetimeIndex(["1970-01-02"]).as_unit(unit)).tolist() == [86400 * 10**9]
    assert stamps_of(pd.DatetimeIndex([pd.NaT]).as_unit(unit)).tolist() == [pd.NaT.value]


def test_an_index_that_has_matched_the_assets_lets_no_other_through():
    assets, same = Assets(3, pd.Index(list("abc"))), pd.Index(list("abc"))
    assert assets.are(same)
    assert assets.are(same)
    assert not any(map(assets.are, [same[::-1], same[:2], pd.Index(list("abd")), pd.RangeIndex(3)]))
