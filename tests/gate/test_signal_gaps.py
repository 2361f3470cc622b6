"""Missing values and bans must not bend a fit."""

import numpy as np
import pandas as pd
import pytest
from worlds import planted

import lintrade as lt
from lintrade._signal.flips import PastRows


def imbalance(seed, rows=200_000, rate=0.01):
    """Return a signal that stands until it is drawn anew, so that its decay is `rate`, and where it jumps."""
    rng = np.random.default_rng(seed)
    jumps = rng.random(rows) < rate
    signal = rng.uniform(-1, 1, rows)[np.cumsum(jumps)] + rng.normal(0, 0.01, rows)
    return signal, 0.1 * signal + rng.standard_normal(rows), jumps


@pytest.mark.parametrize("returns_too", [False, True])
def test_rows_that_go_missing_as_the_signal_jumps_leave_its_decay(returns_too):
    signal, returns, jumps = imbalance(0)
    whole, gone = lt.calibrate(signal, returns).model, jumps & (np.arange(len(jumps)) % 10 > 0)
    found = lt.calibrate(np.where(gone, np.nan, signal), np.where(gone & returns_too, np.nan, returns)).model
    assert whole.epsilon == pytest.approx(0.01, rel=0.1)
    assert (found.epsilon, found.beta) == pytest.approx((whole.epsilon, whole.beta), rel=0.05)


def test_each_window_of_a_walk_allows_for_its_gaps(monkeypatch):
    signal, returns, jumps = imbalance(1, 40_000, 0.02)

    def walks():
        gapped = np.where(jumps, np.nan, signal)
        return [lt.walk_forward(x, returns, 0.05, train=10_000) for x in (signal, gapped)]

    whole, found = walks()
    assert (found.promised, found.net) == pytest.approx((whole.promised, whole.net), rel=0.05)
    # Most of this bounded signal's thresholds come from the past rows, which would hide a bent fit.
    monkeypatch.setattr(PastRows, "thresholds", lambda _, modelled, *rest: np.full(len(modelled), np.nan))
    whole, found = walks()
    assert not found.failures
    assert found.promised == pytest.approx(whole.promised, rel=0.05)
    assert np.nanmean(found.thresholds) == pytest.approx(np.nanmean(whole.thresholds), rel=0.05)


@pytest.mark.parametrize("span", [1, 30])
@pytest.mark.parametrize("epsilon", [0.02, 0.5])
def test_rows_that_are_missing_at_random_leave_the_decay(epsilon, span):
    rng = np.random.default_rng(2)
    signal = pd.Series(lt.simulate(lt.OU(epsilon, 1), 100_000, rng=rng)).ewm(span=span).mean()
    returns = 0.01 * signal + rng.standard_normal(len(signal))
    found = lt.calibrate(signal.mask(rng.random(len(signal)) < 0.25), returns)
    assert found.model.epsilon == pytest.approx(lt.calibrate(signal, returns).model.epsilon, rel=0.08)


@pytest.mark.parametrize("response", ["direct", "learned"])
def test_a_study_keeps_its_promise_and_turnover_through_such_gaps(response):
    signal, returns, jumps = (x.reshape(8, -1).T for x in imbalance(3, 24_000, 0.03))
    prices = 100 * np.cumprod(1 + 0.01 * np.roll(returns, 1, axis=0), axis=0)
    # A jump that is missing is seen a row late, so that is the signal to compare with.
    signals = np.roll(signal, 1, axis=0), np.where(jumps, np.nan, signal)
    whole, found = (lt.study(prices, x, cost=5e-4, response=response) for x in signals)
    assert found.turnover == pytest.approx(whole.turnover, rel=0.15)
    assert found.promised == pytest.approx(whole.promised, rel=0.15)


def test_banned_returns_leave_the_fit_wherever_the_refits_fall():
    prices, signal, _ = planted(0, 560, 4, weight=0.0)
    # The signal calls only the large rises, and nobody can buy before those.
    rises = prices.pct_change().shift(-1) > 0.018
    signal = signal.mask(rises, 3.0)

    def weight(**options):
        result = lt.study(
            prices, signal, cost=1e-4, train=500, covariance="independent", response="direct", **options
        )
        return result.refits["signal"].iloc[-1]

    free = weight(refit=59)
    assert weight(can_buy=~rises, refit=1) == pytest.approx(weight(can_buy=~rises, refit=59), abs=0.01 * free)
    assert weight(can_sell=prices < 0, refit=59) == free
