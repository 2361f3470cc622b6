"""Results have the same bits whatever the layout, the precision or the workers."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import lintrade as lt
from lintrade._base.panel import Panel

FIELDS = ("net", "gross", "costs", "turnover", "flips", "missing_signals", "missing_returns")


def panel(rng, shape):
    signal, returns = rng.normal(size=(2, *shape)).astype(np.float32).round(1).astype(float)
    for values in (signal, returns):
        values[rng.random(shape) < rng.choice([0, 0.002, 0.2])] = np.nan
    signal[: rng.integers(shape[0] + 1), ::3] = rng.choice([np.nan, 0.0])
    return signal, returns


@pytest.mark.parametrize("seed", range(30))
def test_a_panel_gives_each_columns_own_backtest(seed):
    rng = np.random.default_rng(seed)
    shape = [(1, 9), (7, 8), (70, 19), (1300, 24), (12, 4118)][seed % 5]
    signal, returns = panel(rng, shape)
    rule, cost = (
        rng.choice([0, 0.5, 2.0], [(), (1, shape[1]), (shape[0], 1), shape][rng.integers(4)])
        for _ in range(2)
    )
    caps = [(1.0, 1.0), (0.0, 2.0), (0.3, 1.7)][seed % 3]
    options = {"max_position": caps, "position": rng.choice([0, -caps[0], 0.2], shape[1])}
    rows = lt.backtest(signal, returns, rule, cost=cost, **options)
    for k in {0, 3, shape[1] - 1}:
        own = [np.broadcast_to(values, shape)[:, k].tolist() for values in (signal, returns, rule, cost)]
        if options["position"][k] == 0:
            twin = lt.reference.backtest(*own, *caps)
            assert (rows.positions[:, k].tolist(), rows.flips[k]) == (twin.positions, twin.flips)
            np.testing.assert_allclose([*rows.pnl[:, k], rows.net[k]], [*twin.pnl, twin.net], atol=1e-10)
    narrow, flipped = (lambda x: x.astype(np.float32)), (lambda x: x[::-1].copy()[::-1])
    for lay in (
        np.asfortranarray,
        narrow,
        flipped,
        lambda x: narrow(np.asfortranarray(x)),
        lambda x: np.repeat(x, 2, 1)[:, ::2],
    ):
        for more in ({}, {"record": False}, {"workers": 2}):
            found = lt.backtest(lay(signal), lay(returns), rule, cost=cost, **options, **more)
            for name in FIELDS + ("positions", "pnl") * more.get("record", True):
                np.testing.assert_array_equal(getattr(found, name), getattr(rows, name), name)


@pytest.mark.parametrize("level", [0.0, 0.5, 2.0])
def test_columns_that_have_entered_flip_as_the_reference_does(form, level):
    rng = np.random.default_rng(5)
    signal, returns = rng.normal(size=(2, 91, 200)).round(1)  # with ties at the threshold, and both zeros
    for values in (signal, returns):  # gaps that the first columns give no warning of
        values[:, 100:][rng.random((91, 100)) < 0.01] = np.nan
    found = lt.backtest(signal, returns, level, cost=0.1, max_position=(0.3, 1.7), record=False)
    twins = [
        lt.reference.backtest(p, r, [level] * 91, [0.1] * 91, 0.3, 1.7)
        for p, r in zip(signal.T.tolist(), returns.T.tolist(), strict=True)
    ]
    assert found.flips.tolist() == [twin.flips for twin in twins]
    np.testing.assert_allclose(found.net, [twin.net for twin in twins], atol=1e-12)
    np.testing.assert_array_equal(found.missing_signals, np.isnan(signal).sum(axis=0))
    np.testing.assert_array_equal(found.missing_returns, np.isnan(returns).sum(axis=0))


@pytest.mark.parametrize("own", ["rule", "cost", None])
def test_a_wide_panel_without_gaps_keeps_each_columns_terms(form, own):
    rng = np.random.default_rng(6)
    tables = rng.normal(size=(2, 45, 200))
    terms = {name: rng.random((1, 200)) if name == own else 0.4 for name in ("rule", "cost")}
    rows, columns = (lt.backtest(*map(lay, tables), **terms) for lay in (np.asarray, np.asfortranarray))
    for name in (*FIELDS, "positions", "pnl"):
        np.testing.assert_array_equal(getattr(rows, name), getattr(columns, name), name)


@pytest.mark.parametrize("value", [np.inf, -np.inf])
@pytest.mark.parametrize("which", [0, 1])
def test_an_infinity_is_refused_in_a_column_that_has_entered(form, which, value):
    tables = np.random.default_rng(0).normal(size=(2, 40, 200))
    tables[which, 31, 150] = value
    with pytest.raises(ValueError, match="infinite"):
        lt.backtest(*tables, 0.1, cost=0.1, max_position=(0, 1), record=False)


@pytest.mark.parametrize("dtype", ["float64", "float32", "int64", "Float64", "Int64"])
def test_a_short_series_of_any_numeric_type_gives_its_arrays_backtest(dtype):
    arrays = np.random.default_rng(0).integers(-3, 4, (2, 100)).astype(float)
    days = pd.bdate_range("2020-01-01", periods=100)
    found = lt.backtest(*(pd.Series(x, days).astype(dtype) for x in arrays), 2.0, cost=0.25)
    np.testing.assert_array_equal(found.pnl, lt.backtest(*arrays, 2.0, cost=0.25).pnl)
    assert found.pnl.index.equals(days)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("which", [0, 1])
def test_an_infinity_among_gaps_is_refused(order, which):
    tables = [np.array(x, order=order) for x in panel(np.random.default_rng(0), (200, 16))]
    tables[0][99, 5] = tables[1][99, 5] = np.nan
    tables[which][100, 5] = -np.inf
    with pytest.raises(ValueError, match="infinite"):
        lt.backtest(*tables, 0.5, cost=0.1)


def test_unaligned_and_swapped_arrays_are_read_rightly():
    signal, packed = np.sin(np.arange(100.0)), np.zeros(100, "i1,f8")
    packed["f1"] = signal
    nets = [lt.backtest(x, x, 0.5, cost=0.1).net for x in (signal, packed["f1"], signal.astype(">f8"))]
    assert nets == nets[:1] * 3


class Misaligning(ThreadPoolExecutor):
    """Hands each task unaligned arrays, as a network may."""

    def submit(self, function, *task):
        return super().submit(function, *map(self.moved, task))

    def moved(self, value):
        if isinstance(value, Panel):
            return Panel._make(map(self.moved, value))
        if not isinstance(value, np.ndarray):
            return value
        copy = np.ndarray(value.shape, value.dtype, bytearray(value.nbytes + 1), offset=1)
        copy[...] = value
        return copy


def test_workers_may_be_given_unaligned_arrays():
    signal, returns = panel(np.random.default_rng(4), (300, 9))
    cost, band = np.full(signal.shape, 0.1), lt.solve_band(lt.OU(0.1, 0.1), 1, lt.PowerRisk(1))
    with Misaligning(1) as executor:
        for run, rule in ((lt.backtest, 0.5), (lt.backtest, band), (lt.sweep, None)):
            found = run(signal, returns, rule, cost=cost, executor=executor)
            assert found.net.tolist() == run(signal, returns, rule, cost=cost).net.tolist()


def test_the_short_cut_for_plain_calls_changes_nothing():
    signal, returns = (x[:, 1] for x in panel(np.random.default_rng(3), (500, 2)))
    days = pd.bdate_range("2020-01-01", periods=500)
    for wrap in (
        np.asarray,
        np.float32,
        lambda x: pd.Series(x, days, name="a"),
        lambda x: np.nan_to_num(x).astype(int),
    ):
        quick, general = (
            lt.backtest(wrap(signal), wrap(returns), 0.5, cost=0.1, max_position=cap) for cap in (None, 1)
        )
        assert (repr(quick), quick.sharpe(), type(quick.pnl)) == (
            repr(general),
            general.sharpe(),
            type(general.pnl),
        )
        assert np.array_equal(quick.pnl, general.pnl)
        assert vars(quick).keys() == vars(general).keys()
        for name in FIELDS:
            assert repr(getattr(quick, name)) == repr(getattr(general, name))


@pytest.mark.parametrize("steps", [1, 63, 64, 65, 130, 256, 330, 700])
@pytest.mark.parametrize("missing", [0, 0.05, 0.9])
def test_a_band_holds_through_gaps_wherever_they_fall_in_a_block(steps, missing):
    band, rng = lt.solve_band(lt.OU(0.1, 0.45), 1.0, lt.PowerRisk(0.3)), np.random.default_rng(steps)
    (signal, returns), cost = rng.normal(size=(2, steps)), rng.random(steps)
    for values in (signal, returns):
        values[rng.random(steps) < missing] = np.nan
    held = [0.25]
    for p in signal:
        held.append(held[-1] if np.isnan(p) else np.clip(np.clip(held[-1], *band.bounds(p)), -0.5, 1.5))
    found = lt.backtest(signal, returns, band, cost=cost, max_position=(0.5, 1.5), position=held[0])
    assert found.positions.tolist() == held[1:]
    np.testing.assert_allclose(
        found.pnl, found.positions * np.nan_to_num(returns) - cost * abs(np.diff(held))
    )
    assert found.net == pytest.approx(found.pnl.sum(), abs=1e-12)
    assert found.penalty == pytest.approx(0.3 * (found.positions[~np.isnan(returns)] ** 2).sum(), abs=1e-12)
    assert (found.missing_signals, found.missing_returns) == (np.isnan(signal).sum(), np.isnan(returns).sum())
    returns[-1] = np.inf
    with pytest.raises(ValueError, match="infinite"):
        lt.backtest(signal, returns, band, cost=cost)


def test_single_precision_is_not_copied():
    signal = pd.DataFrame(np.sin(np.arange(10**6, dtype=np.float32)).reshape(-1, 2))
    lt.backtest(signal[:50], signal[:50], 0.5, cost=0.1)
    tracemalloc.start()
    lt.backtest(signal, signal, 0.5, cost=0.1, record=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < signal.size


def test_a_sweep_and_a_simulation_do_not_depend_on_the_layout():
    rng = np.random.default_rng(0)
    (signal, returns), cost = panel(rng, (700, 37)), rng.random((700, 37))
    rows = lt.sweep(signal, returns, [0, 0.5, 1, 2], cost=cost)
    for k in (0, 17, 36):
        assert np.array_equal(
            rows.net[:, k], lt.sweep(signal[:, k], returns[:, k], [0, 0.5, 1, 2], cost=cost[:, k]).net
        )
    paths = [lt.simulate(lt.OU(0.1, 1), 1100, rng=0, out=np.empty((1100, 70), order=order)) for order in "CF"]
    assert np.array_equal(*paths)
