import numpy as np
import pytest
from support import LENGTHS, awkward, market, on_each_form

import lintrade as lt
from lintrade._trading import sweep as _sweep

TOTALS = ("net", "gross", "costs", "turnover", "flips")
CAPS = [(1.0, 1.0), (0.5, 2.0), (0.0, 1.5)]
BAND = lt.solve_band(lt.OU(0.2, 0.5), 1, lt.PowerRisk(0.3))


def totals(result):
    return np.array([getattr(result, name) for name in TOTALS])


def cases(seed):
    rng = np.random.default_rng(seed)
    for steps in LENGTHS * 3:
        signal, returns = market(rng, steps, rng.choice([0, 0, 0.01, 0.5]))
        cost = rng.random(steps) if rng.random() < 0.5 else 0.25
        yield rng, signal, returns, cost, CAPS[rng.integers(3)]


def test_the_conventions():
    result = lt.backtest([0.5, 1, np.nan, -1, -0.5], [9, 1, 2, np.nan, 4], 1, cost=0.25, max_position=2)
    assert result.positions.tolist() == [0, 2, 2, -2, -2]
    assert result.pnl.tolist() == [0, 1.5, 4, -1, -8]
    assert totals(result).tolist() == [-3.5, -2, 3 * 0.25 * 2, 6, 1]
    assert (result.missing_signals, result.missing_returns, result.max_drawdown) == (1, 1, 9)
    assert result.sharpe(4) == pytest.approx(2 * np.mean(result.pnl) / np.std(result.pnl, ddof=1))
    assert lt.backtest([0, 1e-320, 0, -0.0, -1, 0], rule=0, cost=0).positions.tolist() == [0, 1, 1, 1, -1, -1]


def test_a_threshold_equals_its_twin(form):
    for rng, signal, returns, cost, caps in cases(0):
        rule = rng.integers(0, 8, len(signal)) / 4 if rng.random() < 0.3 else rng.integers(0, 9) / 4
        twin = lt.reference.backtest(signal, returns, rule, cost, *caps)
        found = lt.backtest(signal, returns, rule, cost=cost, max_position=caps)
        assert found.positions.tolist() == twin.positions
        assert found.pnl.tolist() == twin.pnl
        np.testing.assert_allclose(totals(found), totals(twin), rtol=1e-12, atol=1e-12)
        assert (found.missing_signals, found.missing_returns) == (
            np.isnan(signal).sum(),
            np.isnan(returns).sum(),
        )
        bare = lt.backtest(signal, returns, rule, cost=cost, max_position=caps, record=False)
        assert totals(bare).tolist() == totals(found).tolist()


@pytest.mark.parametrize("risk", [lt.PowerRisk(0.3), lt.PowerRisk(0.3, 3)])
def test_a_band_equals_its_twin(form, risk):
    band = lt.solve_band(lt.OU(0.2, 0.5), 1, risk)
    for rng, signal, returns, cost, caps in cases(1):
        signal *= rng.choice([1, np.pi])
        values = np.unique(signal[~np.isnan(signal)])
        edges = dict(zip(values, np.clip(np.transpose(band.bounds(values)), -caps[0], caps[1]), strict=True))
        twin = lt.reference.band_backtest(signal, returns, edges.__getitem__, cost)
        found = lt.backtest(signal, returns, band, cost=cost, max_position=caps)
        assert found.positions.tolist() == twin.positions
        assert found.pnl.tolist() == twin.pnl
        np.testing.assert_allclose(totals(found), totals(twin), rtol=1e-12, atol=1e-12)
        bare = lt.backtest(signal, returns, band, cost=cost, max_position=caps, record=False)
        assert bare.penalty == found.penalty == pytest.approx(risk(found.positions[~np.isnan(returns)]).sum())
        assert found.utility == found.net - found.penalty


@pytest.mark.parametrize("segment", [100, 1 << 20])
def test_a_sweep_equals_its_twin(form, segment, monkeypatch):
    monkeypatch.setattr(_sweep, "_SEGMENT", segment)
    for rng, signal, returns, cost, caps in cases(2):
        thresholds = rng.integers(0, 20, rng.integers(1, 9)) / 8
        found = lt.sweep(signal, returns, thresholds, cost=cost, max_position=caps)
        twin = lt.reference.sweep(signal, returns, thresholds, cost, *caps)
        np.testing.assert_allclose(totals(found).T, [totals(one) for one in twin], rtol=1e-11, atol=1e-11)
        assert found.thresholds.tolist() == thresholds.tolist()
        assert found.best == thresholds[found.net.argmax()]
        assert (found.missing_signals, found.missing_returns) == (
            np.isnan(signal).sum(),
            np.isnan(returns).sum(),
        )


@pytest.mark.parametrize(
    "thresholds",
    [
        np.linspace(0, 3, 500),
        np.geomspace(1e-300, 1e300, 500),
        1 + np.arange(500) * 1e-15,
        np.r_[0, 5e-324, 1, 1e308],
    ],
)
def test_a_sweep_over_any_spread_of_thresholds(thresholds):
    rng = np.random.default_rng(0)
    signal = np.append(rng.choice(thresholds, 2000) * rng.choice([-1, 1], 2000), rng.standard_normal(2000))
    returns = rng.standard_normal(4000)
    expected = [totals(lt.backtest(signal, returns, q, cost=0.1)) for q in thresholds]
    np.testing.assert_allclose(
        totals(lt.sweep(signal, returns, thresholds, cost=0.1)).T, expected, atol=1e-10
    )


@pytest.mark.parametrize("steps", [64, 200, 512, 5001])
def test_a_sweep_carries_a_slow_signals_record_over_quiet_spells_and_gaps(form, steps):
    rng = np.random.default_rng(steps)
    signal, returns = lt.simulate(lt.OU(0.01, 0.1), steps, rng=steps), rng.standard_normal(steps)
    signal[steps // 3 : steps // 2], returns[steps // 2 :: 700] = np.nan, np.nan
    thresholds = np.linspace(0.2, 1.5, 300)
    found = lt.sweep(signal, returns, thresholds, cost=0.1)
    runs = [lt.backtest(signal, returns, q, cost=0.1) for q in thresholds]
    np.testing.assert_allclose(totals(found).T, [totals(run) for run in runs], atol=1e-10)
    # Thresholds that trade alike must tie exactly, or rounding would choose the best of them.
    alike = ~np.diff([run.positions for run in runs], axis=0).any(axis=1)
    assert not np.diff(found.net)[alike].any()


@pytest.mark.parametrize("order", [1, -1])
def test_the_deepest_staircase(order):
    signal = (np.arange(1500, 0, -1) * np.resize([1, -1], 1500))[::order]
    found = lt.sweep(signal, cost=0)
    assert found.flips.tolist() == [*range(1499, -1, -1), 0]


def test_the_default_sweep_is_every_threshold_that_trades_differently(form):
    rng = np.random.default_rng(3)
    for steps in (0, 1, 5, 40, 300, 700):
        signal, returns = market(rng, steps, 0.05)
        signal = np.round(signal + rng.normal(0, 0.1, steps), 2)
        sizes = np.unique(abs(signal[abs(signal) > 0]))
        candidates = [*sizes, np.nextafter(sizes[-1], np.inf)] if len(sizes) else [0]
        runs = lt.reference.sweep(signal, returns, candidates, 0.3)
        kept = [
            k for k in range(len(runs)) if k + 1 == len(runs) or runs[k].positions != runs[k + 1].positions
        ]
        found = lt.sweep(signal, returns, cost=0.3)
        assert found.thresholds.tolist() == [candidates[k] for k in kept]
        assert lt.backtest(signal, returns, found.best, cost=0.3).net == pytest.approx(
            max(r.net for r in runs)
        )


def every_kernel(signal, returns, cost=0.25):
    results = [lt.backtest(signal, returns, rule, cost=cost) for rule in (0.5, BAND)]
    return np.append([totals(one) for one in results], totals(lt.sweep(signal, returns, [0.5, 1], cost=cost)))


def test_forms_and_layouts_give_the_same_bits():
    signal, returns = market(np.random.default_rng(4), 3000, 0.002)
    returns, costs = returns.astype(np.float32).astype(float), np.arange(3000) % 7 / 8
    expected = every_kernel(signal, returns, costs).tobytes()
    assert set(on_each_form(lambda: every_kernel(signal, returns, costs).tobytes())) == {expected}
    layouts = [awkward(values) for values in (signal, returns, costs)]
    for name in layouts[0]:
        assert every_kernel(*(layout[name] for layout in layouts)).tobytes() == expected, name
    np.testing.assert_array_equal(layouts[0]["strided"], signal)
    assert lt.backtest(np.array([1, -2], np.int8), rule=1, cost=0).net == 3


def test_a_run_longer_than_one_chunk():
    signal = lt.simulate(lt.OU(0.01, 0.1), 2**22 + 100, rng=0)
    run, swept = lt.backtest(signal, None, 0.5, cost=0.25), lt.sweep(signal, None, [0.5], cost=0.25)
    assert run.flips == swept.flips[0] == (run.positions[1:] * run.positions[:-1] < 0).sum()
    assert run.gross == pytest.approx(run.positions @ signal, rel=1e-12)
    assert swept.net[0] == pytest.approx(run.pnl.sum(), rel=1e-12)


@pytest.mark.parametrize("order", ["C", "F"])
def test_columns_are_independent(order):
    rng = np.random.default_rng(5)
    signal, returns = (np.array(a, order=order) for a in rng.standard_normal((2, 700, 3)))
    for cost in (0.1, rng.random(700), rng.random((700, 3)), rng.random((1, 3))):
        each = np.broadcast_to(np.reshape(cost, (-1, 1)) if np.ndim(cost) < 2 else cost, (700, 3))
        for rule in (0.5, BAND):
            found = lt.backtest(signal, returns, rule, cost=cost)
            for k in range(3):
                alone = lt.backtest(signal[:, k], returns[:, k], rule, cost=each[:, k])
                np.testing.assert_array_equal(found.pnl[:, k], alone.pnl)
                assert (found.net[k], found.sharpe()[k]) == pytest.approx((alone.net, alone.sharpe()))
        swept = lt.sweep(signal, returns, [2, 0.5], cost=cost)
        np.testing.assert_allclose(swept.net[1], lt.backtest(signal, returns, 0.5, cost=cost).net)
    shared = lt.backtest(signal, returns[:, 0], 0.5, cost=0.1)
    assert shared.net[2] == lt.backtest(signal[:, 2], returns[:, 0], 0.5, cost=0.1).net
    assert lt.sweep(signal, returns, cost=0.1).best[1] == pytest.approx(
        lt.sweep(signal[:, 1], returns[:, 1], cost=0.1).best, abs=0.05
    )


@pytest.mark.parametrize("row", [0, 63, 64, 600, 699])
@pytest.mark.parametrize("name", ["signal", "returns"])
@pytest.mark.parametrize("value", [np.inf, -np.inf])
def test_an_infinity_is_named_wherever_it_is(form, row, name, value):
    for base in (0.0, 1.0):
        data = {"signal": np.full(700, base), "returns": np.ones(700)}
        data[name][row] = value
        for call in (
            lambda **data: lt.backtest(**data, rule=0.5, cost=1),
            lambda **data: lt.backtest(**data, rule=BAND, cost=1),
            lambda **data: lt.sweep(**data, thresholds=[0.5], cost=1),
            lambda **data: lt.sweep(**data, cost=1),
        ):
            with pytest.raises(
                ValueError, match=f"{name} must not be infinite, but is {value} at row {row}$"
            ):
                call(**data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": -0.1}, "cost.*-0.1"),
        ({"cost": np.nan}, "cost.*nan"),
        ({"cost": [0, -2, 0]}, "cost.*-2.0 at row 1"),
        ({"cost": [0, 0, np.nan]}, "cost.*nan at row 2"),
        ({"cost": [0, 0]}, "cost has 2 rows and signal has 3"),
        ({"returns": [1, 2]}, "returns has 2 rows and signal has 3"),
        ({"returns": [1e308] * 3, "signal": [1, 1, 1]}, "overflow"),
        ({"signal": np.ones((3, 2)), "returns": np.ones((3, 4))}, "signal has 2, returns has 4"),
        ({"signal": np.ones((3, 2, 2))}, "signal must have one or two dimensions"),
        ({"signal": 1.0}, "signal must have one or two dimensions"),
        ({"signal": [[1, 2], [3], [4, 5]]}, "signal is not a rectangular"),
        ({"signal": ["1", "2", "3"]}, "signal must hold real numbers"),
        ({"signal": [1, "2", None]}, "signal must hold real numbers.*row 1"),
        ({"signal": [1j, 2, 3]}, "signal must hold real numbers"),
        ({"signal": [[1, 1], [1, np.inf], [1, 1]]}, "inf at row 1, column 1"),
        ({"max_position": 0}, "max_position must be positive"),
        ({"max_position": (-1, 1)}, "short size.*-1"),
        ({"max_position": (1, 2, 3)}, "max_position must be one size or"),
        ({"max_position": np.inf}, "max_position.*inf"),
    ],
)
def test_bad_input(options, message):
    options = {"signal": [1, -1, 1], "returns": None, "cost": 0.1} | options
    with pytest.raises(ValueError, match=message):
        lt.backtest(rule=0.5, **options)
    with pytest.raises(ValueError, match=message):
        lt.sweep(thresholds=[0.5], **options)


@pytest.mark.parametrize("rule", [-1, np.nan, np.inf, [1, -1, 1], [1, np.inf, 1]])
def test_bad_thresholds(rule):
    with pytest.raises(ValueError, match=r"rule.*(-1|nan|inf)"):
        lt.backtest([1, -1, 1], None, rule, cost=0.1)
    with pytest.raises(ValueError, match=r"thresholds.*(-1|nan|inf)"):
        lt.sweep([1, -1, 1], None, rule, cost=0.1)


def test_what_was_not_recorded_says_so():
    with pytest.raises(ValueError, match="record=False"):
        lt.backtest([1, 2], rule=1, cost=0, record=False).sharpe()
    with pytest.raises(TypeError, match="rule must be a threshold"):
        lt.backtest([1, 2], cost=0)


@pytest.mark.parametrize("start", [-1, -0.25, 0.5, 2])
def test_a_starting_position_is_the_traders(start, form):
    signal, returns = market(np.random.default_rng(0), 700, 0.05)
    signal[:70] *= 0.01
    for rule in (0.75, np.full(700, 0.75), lt.solve_band(lt.OU(0.1, 0.3), 1, lt.PowerRisk(0.3))):
        positions = np.array([start, *map(lt.Trader(rule, (1, 2), position=start).update, signal)])
        found = lt.backtest(signal, returns, rule, cost=0.1, max_position=(1, 2), position=start)
        pnl, sides = (
            positions[1:] * np.nan_to_num(returns) - 0.1 * abs(np.diff(positions)),
            np.sign(positions[positions != 0]),
        )
        np.testing.assert_array_equal(found.positions, positions[1:])
        np.testing.assert_allclose(found.pnl, pnl, atol=1e-14)
        assert (found.net, found.flips) == (pytest.approx(pnl.sum()), np.count_nonzero(np.diff(sides)))


def test_a_starting_position_for_each_column():
    assert lt.backtest(np.zeros((2, 2)), [1, 2], 1, cost=1, position=[1, -0.5]).net.tolist() == [3, -1.5]
    for position in (2, np.nan, [0, 0, 0]):
        with pytest.raises(ValueError, match="position must"):
            lt.backtest(np.zeros((2, 2)), None, 1, cost=1, position=position)
