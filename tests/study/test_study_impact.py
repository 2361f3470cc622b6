import pickle

import numpy as np
import pytest
from universe import universe
from worlds import planted

import lintrade as lt

PRICES, SIGNALS, _, _ = universe(0, 900, 6, planted=((8, 0.15),))
VOLUME = PRICES * 0 + 1e7 * np.exp(
    0.5 * np.random.default_rng(0).normal(size=PRICES.shape) + np.arange(6) / 2
)
IMPACT = lt.Impact.square_root(None, VOLUME)


def run(rows=slice(None), **options):
    signals = {name: table[rows] for name, table in SIGNALS.items()}
    return lt.study(
        PRICES[rows], signals, **{"cost": 5e-4, "train": 400, "capital": 1e7, "impact": IMPACT} | options
    )


@pytest.fixture(scope="module")
def result():
    return run()


@pytest.mark.parametrize(
    ("half_life", "cost", "impact"),
    [(4, 0.05, lt.Impact(0.15)), (10, 0.3, lt.Impact(0.1)), (25, 0.05, lt.Impact(1, 2))],
)
@pytest.mark.usefixtures("without_record")
def test_on_one_asset_it_earns_95_percent_of_the_exact_utility(half_life, cost, impact):
    """At the risk aversion that the study chose, which is for a unit of risk."""
    model, rng = lt.OU.from_half_life(half_life, std=0.15), np.random.default_rng(5)
    p = lt.simulate(model, 9000, rng=rng)
    prices = np.cumsum(np.roll(p + rng.choice([-1, 1], len(p)), 1))
    found = lt.study(
        prices, forecast=p, kind="difference", cost=cost, impact=impact, capital=160, train=3000, refit=9000
    )
    held, p = found.positions[3000:, 0], p[3000:]
    trades = abs(np.diff(held, prepend=0))
    net, squares = (
        (held * p - cost * trades - impact.coefficient * trades**impact.exponent).sum(),
        held @ held,
    )
    aversion = found.book._state.rule.aversion * np.diff(prices).var()
    exact = lt.solve_impact(model, cost, impact, risk=lt.PowerRisk(aversion))
    assert net - aversion * squares > 0.95 * lt.backtest(p, None, exact, cost=cost, impact=impact).utility > 0


def test_impact_is_charged_on_the_trades_and_anticipating_it_pays():
    prices, volume = PRICES.ffill().bfill(), VOLUME.bfill().ffill()

    def charges(positions):
        trades = abs(positions - (positions.shift() * prices / prices.shift()).fillna(0))
        return (0.02 * trades**1.5 / volume**0.5).sum(axis=1)

    aware, blind = (
        lt.study(prices, SIGNALS, cost=5e-4, train=400, capital=1e7, impact=impact)
        for impact in (lt.Impact.square_root(0.02, volume), None)
    )
    assert aware.impact_costs == pytest.approx(charges(aware.positions).sum())
    assert aware.costs == pytest.approx(aware.impact_costs + 5e-4 * aware.turnover)
    assert aware.net > blind.net - charges(blind.positions).sum()


def test_it_leads_the_baselines_and_keeps_its_risk(result):
    assert all(result.leads[name][0] > 0 for name in ("buffer", "myopic", "frictionless"))
    assert result.volatility == pytest.approx(0.1, rel=0.3)


def test_a_small_book_trades_as_if_there_were_none():
    np.testing.assert_allclose(
        run(capital=1e-9).positions, run(capital=1e-9, impact=None).positions, atol=2e-11
    )


@pytest.mark.filterwarnings("ignore:delisted")
def test_later_rows_change_nothing_and_a_saved_book_goes_on(result, tmp_path):
    early = run(slice(750))
    assert early.positions.equals(result.positions[:750])
    lt.save(early.book, tmp_path / "book.json")
    for book in (lt.load(tmp_path / "book.json"), pickle.loads(pickle.dumps(early.book))):
        signals = {name: table[750:790] for name, table in SIGNALS.items()}
        np.testing.assert_allclose(
            book.update(PRICES[750:790], signals, impact=IMPACT), result.positions[750:790], atol=1e-3
        )
        signals = {name: table.iloc[790] for name, table in SIGNALS.items()}
        found = book.update(PRICES.iloc[790], signals, impact=lt.Impact.square_root(None, VOLUME.iloc[790]))
        np.testing.assert_allclose(found, result.positions.iloc[790], atol=1e-3)
    with pytest.raises(ValueError, match="the study's form"):
        book.update(PRICES.iloc[791], signals, impact=lt.Impact(1e-6))


def test_capacity(result):
    capacity = pickle.loads(pickle.dumps(result)).capacity([1e5, 1e7, 1e9])
    assert (
        capacity.small_sharpe
        > capacity.sharpe[0]
        > capacity.sharpe[1]
        == result.sharpe()
        > capacity.sharpe[2]
    )
    assert capacity.net[2] == pytest.approx(run(capital=1e9).net / result.years)
    assert run(capital=capacity.halving_capital).sharpe() == pytest.approx(
        capacity.small_sharpe / 2, rel=0.03
    )
    assert "halves at a capital" in repr(capacity)
    with pytest.raises(ValueError, match="positive amounts"):
        result.capacity([0])
    with pytest.raises(ValueError, match="without impact"):
        run(impact=None).capacity()


def test_an_asset_without_volumes_is_refused():
    with pytest.raises(ValueError, match=r"volume has none for 'a3'"):
        run(impact=lt.Impact.square_root(None, VOLUME.drop(columns="a3")))


def test_volumes_that_end_early_are_refused():
    with pytest.raises(lt.DataError, match="stale volume"):
        run(impact=lt.Impact.square_root(None, VOLUME[:700]))


@pytest.mark.filterwarnings("ignore:held, but without a price")
def test_a_book_ignores_volumes_older_than_itself_and_keeps_new_ones_without_a_new_row():
    early, signals = run(slice(750)), {name: table[749:752] for name, table in SIGNALS.items()}
    plain, old, told, late = (pickle.loads(pickle.dumps(early.book)) for _ in range(4))
    expected = plain.update(PRICES[749:752], signals)
    assert old.update(
        PRICES[749:752], signals, impact=lt.Impact.square_root(None, VOLUME[:600] / 1e4)
    ).equals(expected)
    told.update(PRICES[749:750], signals, impact=lt.Impact.square_root(None, 1e3))
    with pytest.warns(UserWarning, match="overridden: large order|held, but"):
        changed = late.update(
            PRICES[749:752], signals, impact=lt.Impact.square_root(None, 1e3), allow="volume"
        )
    with pytest.warns(UserWarning, match="overridden: large order|held, but"):
        assert told.update(PRICES[749:752], signals, allow="volume").equals(changed)
    assert not changed.equals(expected)


@pytest.mark.filterwarnings("ignore:.*stuck price")
def test_an_asset_without_volume_cannot_trade_but_still_earns(tmp_path):
    prices, volume = PRICES.ffill().bfill(), VOLUME.bfill().ffill()
    volume.iloc[:3, 0] = volume.iloc[745:755, 0] = volume.iloc[:, 3] = 0
    volume.iloc[755, 0] = np.nan

    def study(rows):
        impact = lt.Impact.square_root(None, volume[rows])
        options = {"capital": 1e7, "train": 400, "refit": 400, "allow": "filled_prices"}
        return lt.study(prices[rows], SIGNALS, cost=0, impact=impact, **options)

    whole = study(slice(None))
    for one in (whole, *whole.baselines.values()):
        shares = (one.positions / prices)["a0"].to_numpy()
        np.testing.assert_allclose(shares[745:755], shares[744], rtol=1e-12)
        assert shares[744] != 0
        assert not one.positions["a3"].any()
    assert (whole.positions / prices)["a0"].diff().iloc[755] != 0
    assert whole.gross == pytest.approx((whole.positions * (prices.shift(-1) / prices - 1)).sum().sum())
    assert "no volume: 'a3' cannot trade on most rows, as the volume there is zero" in whole.warnings
    # A book that was saved within the halt goes on alike, row by row.
    lt.save(study(slice(750)).book, tmp_path / "book.json")
    book = lt.load(tmp_path / "book.json")
    for row in range(750, 760):
        signals = {name: table.iloc[row] for name, table in SIGNALS.items()}
        impact = lt.Impact.square_root(None, volume.iloc[row])
        found = book.update(prices.iloc[row], signals, impact=impact, allow=["prices", "filled_prices"])
        np.testing.assert_allclose(found, whole.positions.iloc[row], atol=1e-3)


def test_rebalance_freezes_an_asset_without_volume():
    impact = lt.Impact.square_root(0.1, {"a": 0, "b": 1e9})
    found = lt.rebalance({"a": 1.0, "b": 1.0}, 0.1, 0.0, np.eye(2), impact=impact)
    np.testing.assert_allclose(found, [0.1, 0.5], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("overstated", [1, 3])
def test_impact_never_helps_beyond_chance(overstated):
    """It slows the book, which once helped a book that believed too much of its forecast."""
    gains = []
    for seed in range(8):
        prices, _, truth = planted(seed, 3000, 10, weight=0.04, half_life=4)
        options = {"forecast": overstated * truth, "cost": 5e-4, "capital": 1e6}
        ratios = [
            lt.study(prices, impact=x and lt.Impact.square_root(None, x), **options).sharpe()
            for x in (None, 1e11, 1e9, 1e7)
        ]
        gains.append(np.subtract(ratios[1:], ratios[0]))
    assert (np.mean(gains, axis=0) < 2 * np.std(gains, axis=0, ddof=1) / len(gains) ** 0.5).all()
    assert np.mean(gains, axis=0)[-1] < -0.1
