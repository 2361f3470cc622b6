"""Thresholds that follow each row's cost, or that come from the past rows."""

import json

import numpy as np
import pandas as pd
import pytest
from support import planted

import lintrade as lt
from lintrade._cli.main import main
from lintrade._signal.row_costs import widened_band_positions

ROWS, TRAIN = 150_000, 30_000
SIGNAL, _ = planted(0, ROWS, epsilon=0.05)
DRIFT, NOISE = 0.05 * SIGNAL, np.random.default_rng(1).normal(0, 0.5, ROWS)
BOUNDED = np.tanh(1.5 * SIGNAL)


def two_costs(costs, leaving):
    spells = np.random.default_rng(2).geometric(np.tile(leaving, ROWS // 2))
    return np.take(costs, spells.cumsum().searchsorted(np.arange(ROWS), "right") % 2)


def expected(positions, drift, cost):
    """The net P&L of the tested rows, without the returns' noise."""
    return (positions * drift - cost * abs(np.diff(positions, prepend=0)))[TRAIN:].sum()


def codes(result):
    return {finding.code for finding in result.findings}


@pytest.mark.parametrize(
    ("costs", "leaving", "exact"),
    [((0.25, 1.5), (0.2, 0.2), (0.0341782, 0.301662)), ((0.25, 2.0), (0.001, 0.002), (0.0389725, 0.119049))],
)
def test_a_cost_on_each_row_keeps_the_exact_rules_pnl(costs, leaving, exact):
    """The exact thresholds solve the Bellman equation with the cost as a Markov state."""
    cost = two_costs(costs, leaving)
    best = lt.backtest(DRIFT, DRIFT, np.where(cost > 1, *exact[::-1]), cost=cost, record=True).positions
    found = lt.walk_forward(SIGNAL, DRIFT + NOISE, cost, train=TRAIN)
    earned = expected(found.positions, DRIFT, cost)
    assert earned > 0.96 * expected(best, DRIFT, cost)
    assert found.promised == pytest.approx(earned, rel=0.15)
    traded, should = (abs(np.diff(x))[TRAIN:][cost[TRAIN + 1 :] > 1].sum() for x in (found.positions, best))
    assert traded == pytest.approx(should, rel=0.3)  # while the cost is high
    assert found.edge
    assert not lt.walk_forward(SIGNAL, NOISE, cost, train=TRAIN).edge


def test_a_cost_that_lasts_has_its_own_threshold():
    cost = np.repeat([0.5, 0.0, 0.1, 0.5, 4.0], [2000, 250, 250, 250, 250])
    found = lt.walk_forward(SIGNAL[:3000], (DRIFT + NOISE)[:3000], cost, train=2000, refit=1000)
    model = lt.calibrate(SIGNAL[:2000], (DRIFT + NOISE)[:2000]).model
    solved = [lt.solve(model, x).threshold for x in cost[2000::250]]
    assert found.thresholds[2000::250] == pytest.approx(solved, rel=0.03)


def test_a_band_follows_the_cost_too():
    cost, risk = two_costs((0.25, 1.5), (0.2, 0.2)), lt.PowerRisk(0.02)
    found = lt.walk_forward(SIGNAL, DRIFT + NOISE, cost, train=TRAIN, refit=ROWS, risk=risk).positions
    band = lt.solve_band(lt.OU(0.05, 0.0156125), cost.mean(), risk)
    at_mean = lt.backtest(DRIFT, DRIFT, band, cost=cost, record=True).positions
    utility, at_mean = (expected(x, DRIFT, cost) - risk(x[TRAIN:]).sum() for x in (found, at_mean))
    assert utility > 1.5 * at_mean > 0
    assert abs(np.diff(found, prepend=0))[cost > 1].sum() < 0.01 * abs(np.diff(found)).sum()


def test_a_band_that_is_not_widened_trades_as_the_kernel_does():
    band = lt.solve_band(lt.OU(0.05, 0.0156), 0.25, lt.PowerRisk(0.02), max_position=(0.5, 2))
    predictor = np.where(NOISE[:1000] > 0.6, np.nan, DRIFT[:1000])
    trader = lt.Trader(band, position=0.3)
    found = widened_band_positions(band, predictor, np.zeros(1000), 0.3)
    np.testing.assert_allclose(found, [trader.update(p) for p in predictor], atol=1e-12)


@pytest.mark.parametrize("gaps", [False, True])
def test_a_bounded_signal_gets_a_threshold_that_it_reaches(gaps):
    drift, cost = 0.1 * BOUNDED, 1.2
    signal = np.where(gaps & (np.random.default_rng(3).random(ROWS) < 0.02), np.nan, BOUNDED)
    assert lt.solve(lt.calibrate(signal, drift + NOISE).model, cost).threshold > drift.max()
    found = lt.walk_forward(signal, drift + NOISE, cost, train=TRAIN)
    best = lt.sweep(drift[TRAIN:], cost=cost).net.max()
    assert expected(found.positions, drift, cost) > 0.8 * best
    assert found.edge
    assert "empirical_threshold" in codes(found)


@pytest.mark.parametrize("train", [250, 1000])
@pytest.mark.parametrize("epsilon", [0.02, 0.1, 0.6])
def test_a_model_that_fits_keeps_its_thresholds(epsilon, train):
    for seed in range(8):
        found = lt.walk_forward(*planted(seed, 8000, 0.001, epsilon), 0.002, train=train)
        assert "empirical_threshold" not in codes(found)


@pytest.mark.parametrize(
    "options", [{}, {"window": "expanding"}, {"risk": lt.PowerRisk(0.02), "refit": 2500}]
)
def test_later_rows_and_costs_never_change_a_threshold(options):
    cost = np.random.default_rng(4).lognormal(0, 0.3, 12_000)
    data = BOUNDED[:12_000], (0.1 * BOUNDED + NOISE)[:12_000], cost
    whole = lt.walk_forward(*data, train=2000, **options)
    assert "empirical_threshold" in codes(whole)
    for rows in (4001, 9123):
        part = lt.walk_forward(*(x[:rows] for x in data), train=2000, **options)
        np.testing.assert_array_equal(part.thresholds, whole.thresholds[:rows])
        np.testing.assert_array_equal(part.positions, whole.positions[:rows])


@pytest.mark.parametrize("more", [[], ["--risk-aversion", "0.02"]])
def test_the_command_gives_a_threshold_that_a_bounded_signal_reaches(more, tmp_path, capsys):
    rows = 20_000
    prices = 1e4 + np.append(0, (0.1 * BOUNDED + NOISE)[: rows - 1].cumsum())
    dates = pd.date_range("2024-01-01", periods=rows, freq="min", name="date")
    pd.DataFrame({"close": prices, "x": BOUNDED[:rows]}, dates).to_csv(tmp_path / "p.csv")
    command = ["run", str(tmp_path / "p.csv"), "--signal", "x", "--cost", "1.2", "--train", "15000", *more]
    main([*command, "--json"])
    figures = json.loads(capsys.readouterr().out)
    assert -1 < figures["signal_threshold"]["short_at"] < 0 < figures["signal_threshold"]["long_at"] < 1
    assert figures["in_sample"]["promised"] > 0
    main(command)
    assert "(from the past rows" in " ".join(capsys.readouterr().out.split())


def test_the_returns_correct_a_predictor_that_dies_before_its_drift():
    """Only the signal's slow part predicts, so valuing trades by the predictor alone keeps under 30%."""
    signal, drift, cost = np.tanh(SIGNAL + 0.7 * planted(5, ROWS, epsilon=0.3)[0]), 0.08 * SIGNAL, 1.4
    found = lt.walk_forward(signal, drift + NOISE, cost, train=TRAIN)
    best = lt.sweep(signal[TRAIN:], drift[TRAIN:], cost=cost).net.max()
    assert expected(found.positions, drift, cost) > 0.5 * best
