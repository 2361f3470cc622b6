"""The book's own record sets its band, its blend and its size, from earlier rows alone."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from accounts import everything, stocks
from worlds import planted, prices_of, responding, table, wander

import lintrade as lt
from lintrade._study.record import full_size, kept

pytestmark = pytest.mark.filterwarnings("ignore")
SHORT = {"cost": 5e-4, "train": 300, "refit": 200}


def jumping(seed, rows=2000, assets=12):
    """The assets share their signal, and their correlation jumps from 0.05 to 0.9 in one year of four."""
    rng = np.random.default_rng(seed)
    signal = 0.8 * wander(rng, 10, rows, 1) + 0.6 * wander(rng, 10, rows, assets)
    correlation = np.where(np.arange(rows)[:, np.newaxis] // 261 % 4 == 3, 0.9, 0.05)
    return prices_of(rng, 0.05 * signal, correlation), table(signal)


def test_the_filter_matches_gaussian_conditioning():
    rng, rows, year = np.random.default_rng(0), 30, 0.7
    (mean, variance), decay = kept.KeptShare(), 0.5 ** (1 / (kept._HALF_LIFE_YEARS * year))
    expected, noise = rng.uniform(0.5, 2, (2, rows))
    earned = 0.5 * expected + rng.normal(size=rows)
    prior = variance * decay ** abs(np.subtract.outer(np.arange(rows + 1), np.arange(rows + 1)))
    across = prior[-1, :-1] * expected
    weights = np.linalg.solve(prior[:-1, :-1] * np.outer(expected, expected) + np.diag(noise), across)
    assert kept.KeptShare().after(expected, earned, noise, year)[0] == pytest.approx(
        (mean + weights @ (earned - mean * expected), variance - weights @ across)
    )


def test_a_forecast_that_overstates_gets_a_wider_band_and_a_true_promise(monkeypatch):
    prices, _, truth = planted(0, 4000, 20, weight=0.03, half_life=2)
    honest, result = (lt.study(prices, forecast=x * truth, cost=4e-4) for x in (1, 3))
    assert result.record["band"][2000:].mean() == pytest.approx(3, rel=0.25)
    assert honest.record["band"][2000:].mean() < 0.6 * result.record["band"][2000:].mean()
    assert result.promised_interval[0] < result.net < result.promised_interval[1]
    monkeypatch.setattr(kept.KeptShare, "cost_multiple", 1.0)
    credulous = lt.study(prices, forecast=3 * truth, cost=4e-4)
    assert result.sharpe() > credulous.sharpe() + 0.05
    assert result.volatility == pytest.approx(0.1, rel=0.07)


@pytest.mark.parametrize("terms", ["linear", "impact", "fees"])
def test_planning_with_a_multiple_is_planning_with_those_costs(terms, monkeypatch):
    prices, _, truth = planted(0, 1500, 8, half_life=5)

    def turnover(multiple, times):
        monkeypatch.setattr(kept.KeptShare, "cost_multiple", multiple)
        options = {"impact": lt.Impact(2e-6 * times), "fees": lt.Fees(per_order=0.02 * times)}
        options = {name: value for name, value in options.items() if name == terms}
        return lt.study(prices, forecast=truth, cost=3e-4 * times, capital=1e3, **options).turnover

    planned = turnover(3.0, 1)
    assert planned == pytest.approx(turnover(1.0, 3), rel=0.15)
    assert planned < 0.8 * turnover(1.0, 1)


@pytest.mark.parametrize(("world", "low", "high"), [("slow", 0.7, 1), ("dense", 0, 0.4)])
def test_the_blend_goes_to_the_better_forecast(world, low, high):
    prices, signals, _ = responding(world, 0)
    blend, *others = (
        lt.study(prices, signals, cost=5e-4, response=x) for x in ("blend", "direct", "learned")
    )
    assert blend.record["blend"].iloc[blend.start] == pytest.approx(2 / 3, abs=1e-3)
    assert low < blend.record["blend"].iloc[-1] < high
    assert blend.sharpe() > 0.93 * max(x.sharpe() for x in others)
    assert [x.record["blend"].iloc[-1] for x in others] == [0, 1]


def test_the_default_forecast_is_a_mix_of_the_two():
    prices, signals, _ = responding("noisy", 0, rows=1500)
    blend = lt.study(prices, signals, cost=5e-4)
    others = [lt.study(prices, signals, cost=5e-4, response=x) for x in ("direct", "learned")]
    mixed, *parts = (x.forecast[-50:].to_numpy().ravel() for x in (blend, *others))
    weights = np.linalg.lstsq(np.transpose(parts), mixed, rcond=None)[0]
    np.testing.assert_allclose(weights @ parts, mixed, atol=1e-12)
    assert weights[1] / weights.sum() == pytest.approx(blend.record["blend"].iloc[-1])


def test_forecasts_that_cancel_are_not_inflated():
    prices, signals, _ = responding("flip", 2)  # at one refit the learned fit is the direct one's opposite
    blend, *others = (
        lt.study(prices, signals, cost=5e-4, response=x).forecast.abs().mean(axis=1)
        for x in ("blend", "direct", "learned")
    )
    assert (blend / np.maximum(*others)).max() < 2


def test_the_size_follows_the_full_sized_books_risk(monkeypatch):
    prices, signal = jumping(0)
    monkeypatch.setattr(kept.KeptShare, "cost_multiple", 1.0)
    result = lt.study(prices, signal, cost=3e-4, periods_per_year=250)
    monkeypatch.setattr(full_size, "_LARGEST_PNL", 0.0)  # the record then sees no risk, and the size stays 1
    full = lt.study(prices, signal, cost=3e-4, periods_per_year=250)
    earned = (full.positions.shift() * prices.pct_change()).sum(axis=1)[full.start :]
    squares = np.minimum(earned.to_numpy() ** 2 * 250 / 0.1**2, 100)
    fast = pd.Series([1, *squares]).ewm(halflife=10, adjust=False).mean()[1:].to_numpy()
    growth = 2 ** (np.arange(1, len(squares) + 1) / 250)
    slow = (60 + np.cumsum(growth * squares)) / (60 + np.cumsum(growth))
    np.testing.assert_allclose(
        result.record["size"][full.start :], np.minimum(1, np.minimum(slow**-0.5, 1.5 * fast**-0.5))
    )
    assert result.by_year["volatility"].max() < 0.15 < 0.18 < full.by_year["volatility"].max()
    assert result.turnover < full.turnover


@pytest.mark.parametrize("options", [{}, {"delay": 2, "neutral": True}, {"compound": True}])
def test_cutting_the_data_changes_nothing_before(options):
    prices, signal = jumping(1, 1100, 6)
    whole = lt.study(prices, signal, **SHORT | options)
    assert whole.record["size"][:880].min() < 0.99
    for rows in (700, 701, 880):
        early = lt.study(prices[:rows], signal[:rows], **SHORT | options)
        np.testing.assert_array_equal(early.positions, whole.positions[:rows])
        columns = ["blend", "band", "size"]
        np.testing.assert_array_equal(early.record[columns], whole.record[columns][:rows])


def test_later_fills_do_not_tell_a_refit_of_its_own_row():
    market = stocks(rows=760)
    opens = market.opens.copy()
    opens.iloc[700] *= 1.01
    one, other = (lt.study(market.closes, market.signal, fill=x, **SHORT) for x in (market.opens, opens))
    columns = ["blend", "band"]
    np.testing.assert_array_equal(one.record[columns], other.record[columns])
    assert one.record["kept"].iloc[700] != other.record["kept"].iloc[700]


def test_workers_change_nothing():
    prices, signal = jumping(1, 1100, 6)
    alone = lt.study(prices, signal, **SHORT)
    with ThreadPoolExecutor(2) as executor:
        for where in ({"workers": 3}, {"executor": executor}):
            other = lt.study(prices, signal, **SHORT | where)
            np.testing.assert_array_equal(other.positions, alone.positions)
            np.testing.assert_array_equal(other.record, alone.record)


@pytest.mark.parametrize("delay", [0, 2])
def test_a_books_size_is_its_studys_whatever_is_held(delay):
    prices, signal = jumping(1, 900, 6)
    options = SHORT | {"delay": delay}
    whole = lt.study(prices, signal, **options)
    book = lt.study(prices[:780], signal[:780], **options).book
    assert whole.record["size"][780:].min() < 0.8
    for row in range(780, 900):
        book, before = pickle.loads(pickle.dumps(book)), book.positions
        drifted = before * prices.iloc[row] / prices.iloc[row - 1]
        book.update(prices.iloc[row], signal.iloc[row], held=0 * drifted, allow=["holdings", "move"])
        found = book.update(prices.iloc[row], signal.iloc[row], held=drifted, allow=["holdings"])
        np.testing.assert_allclose(found, whole.positions.iloc[row], atol=1e-8)


def test_a_real_account_is_sized_too():
    market = stocks(rows=700)
    fixed, dated = everything(market)
    result = lt.study(
        market.closes, market.signal, **fixed | dated | SHORT | {"limits": None, "volatility": 0.05}
    )
    assert result.record["size"].min() < 1 < result.record["band"].max()
    assert (result.trades["quantity"] % 1 == 0).all()


def test_the_chart_shows_the_record():
    prices, signal = jumping(1, 900, 6)
    result = lt.study(prices, signal, **SHORT)
    for line, name in zip(lt.plot.record(result).lines, ("blend", "band", "size"), strict=False):
        np.testing.assert_array_equal(line.get_ydata(), result.record[name][result.start :])


@pytest.mark.parametrize("seed", range(4))
def test_a_signal_without_units_is_not_divided_by_prices_of_many_levels(seed):
    prices, signal, _ = planted(seed, 700)
    levels = np.geomspace(0.05, 20, 6)
    one, other = (lt.study(prices * x, signal, **SHORT).positions for x in (levels, levels[::-1]))
    np.testing.assert_allclose(one, other, atol=1e-8)
