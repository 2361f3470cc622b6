"""The P&L and the costs are split between the signals, and between the sides, without a remainder."""

import numpy as np
import pandas as pd
import pytest
from accounts import everything, stocks
from worlds import planted, prices_of, table, wander

import lintrade as lt
from lintrade._kernels.attribution import attribute
from lintrade._study.attribution import _Targets

pytestmark = pytest.mark.filterwarnings("ignore")


def fast_and_slow(seed=0, rows=2500, assets=12):
    rng = np.random.default_rng(seed)
    signals = {name: wander(rng, x, rows, assets) for name, x in {"fast": 2, "slow": 60, "idle": 20}.items()}
    parts = {"fast": 0.08 * signals["fast"], "slow": 0.04 * signals["slow"]}
    return prices_of(rng, sum(parts.values()), 0.3), {name: table(x) for name, x in signals.items()}


def assert_sums(result):
    for parts, whole in (
        (result.contributions, result.gross),
        (result.cost_contributions, result.costs),
        (result.by_side["gross"], result.gross),
        (result.by_side["costs"], result.costs),
    ):
        assert np.sum(parts) == pytest.approx(whole, rel=1e-9)


@pytest.mark.parametrize("response", ["blend", "direct"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"neutral": True, "delay": 1},
        {"long_only": True, "max_position": 0.1},
        {"impact": lt.Impact(1e-6), "capital": 1e4, "holding_cost": (1e-4, 0), "compound": True},
        {
            "kind": "difference",
            "cost": 0.02,
            "contracts": "monthly",
            "fees": lt.Fees(per_order=1),
            "capital": 1e5,
        },
    ],
)
def test_the_parts_add_up(options, response):
    prices, signals = fast_and_slow(rows=900, assets=6)
    prices.iloc[600:605, 0] = prices.iloc[700:, 1] = np.nan
    assert_sums(lt.study(prices, signals, **{"cost": 3e-4} | options, response=response))


def test_the_parts_of_a_real_account_add_up():
    market = stocks(rows=900)
    signals = {"own": market.signal, "other": market.signal.shift(30)}
    fixed, dated = everything(market)
    assert_sums(lt.study(market.closes, signals, cost=2e-4, **fixed, **dated))


def test_a_lone_signal_gets_everything():
    prices = planted(0)[0]
    result = lt.study(prices, -prices.pct_change().rolling(60).std(), cost=5e-4, neutral=True)
    assert result.turnover
    assert (result.contributions.item(), result.cost_contributions.item()) == pytest.approx(
        (result.gross, result.costs), rel=1e-12
    )


def test_without_costs_each_signal_earns_what_its_own_positions_would(monkeypatch):
    """With one fit and no band, the positions are linear in the signals' terms of the forecast."""
    (prices, signals), seen, on = fast_and_slow(), [], _Targets.on
    monkeypatch.setattr(
        _Targets, "on", lambda *args: seen.append(list(map(np.asarray, on(*args)))) or on(*args)
    )
    result = lt.study(prices, signals, cost=0, response="direct", refit=5000, neutral=True)
    targets = np.concatenate(seen, axis=1)
    np.testing.assert_allclose(targets.sum(axis=0), result.positions[result.start :], atol=1e-7)
    returns = np.nan_to_num(prices.pct_change().shift(-1).to_numpy()[result.start :])
    np.testing.assert_allclose(
        result.contributions, (targets * returns).sum(axis=(1, 2)), rtol=1e-4, atol=1e-5
    )


@pytest.mark.parametrize("response", ["blend", "direct"])
def test_the_fast_signal_pays_for_the_trading_and_the_idle_one_earns_nothing(response):
    prices, signals = fast_and_slow()
    result = lt.study(prices, signals, cost=3e-4, response=response)
    gross, costs = result.contributions / result.gross, result.cost_contributions / result.costs
    assert costs["fast"] > 0.85
    assert min(gross["fast"], gross["slow"]) > 0.15
    assert abs(gross["idle"]) < 0.05


def test_a_trade_moves_each_part_by_the_same_fraction_of_its_gap():
    parts, targets = np.array([[1.0, 1.0]]), np.array([7.0, -1.0]).reshape(2, 1, 1)
    # The gaps are 6 and -2, and a trade of 1 closes a quarter of their sum.
    tables = [np.full((1, 1), x) for x in (3.0, 1.0, 1.0, 0.1, 0.3, 0.02, 0.0)]
    gross, costs = attribute(tables, targets, np.arange(2), parts)[0]
    np.testing.assert_allclose(parts, [[2.5, 0.5]])
    np.testing.assert_allclose([gross, costs], [[0.25, 0.05, 0.3, 0], [0.03, -0.01, 0.02, 0]])


def test_the_sides_are_the_long_and_the_short_positions():
    prices, signal, _ = planted(0, 900)
    result, returns = lt.study(prices, signal, cost=5e-4), prices.pct_change()
    for side, held in (("long", result.positions.clip(lower=0)), ("short", result.positions.clip(upper=0))):
        traded = (held - (held.shift() * (1 + returns)).fillna(0)).abs().sum().sum()
        earned = (held * returns.shift(-1)).sum().sum()
        assert result.by_side.loc[side].tolist() == pytest.approx(
            [earned - 5e-4 * traded, earned, 5e-4 * traded]
        )


def test_alpha_and_beta_are_those_of_a_regression():
    prices, signal, _ = planted(0, 1500, correlation=0.5)
    result = lt.study(prices, signal, cost=5e-4, long_only=True, capital=1e4)
    book = result.pnl[result.start : -1] / 1e4
    for benchmark, returns in (
        (None, prices.pct_change().mean(axis=1)),
        (prices["a0"], prices["a0"].pct_change()),
    ):
        returns, found = returns.shift(-1)[result.start : -1], result.alpha_beta(benchmark)
        beta, alpha = np.polyfit(returns, book, 1)
        assert (found["beta"], found["alpha"], found["correlation"]) == pytest.approx(
            (beta, alpha * result.periods_per_year, book.corr(returns))
        )
        error = (book - beta * returns).std() * result.periods_per_year / len(book) ** 0.5
        assert found["high"] - found["low"] == pytest.approx(2 * 1.96 * error, rel=0.25)


def test_a_benchmark_may_have_other_dates_and_is_in_excess_of_cash():
    prices, signal, _ = planted(0, 1500, correlation=0.5)
    result = lt.study(prices, signal, cost=5e-4, long_only=True, cash_rate=0.05)
    index = (1 + prices.pct_change().mean(axis=1).fillna(0)).cumprod()
    daily, weekly = result.alpha_beta(index), result.alpha_beta(index[index.index.weekday == 4])
    assert daily == pytest.approx(result.alpha_beta(), abs=2e-4)
    assert weekly == pytest.approx(daily, abs=0.05)
    assert result.alpha_beta(index.shift(16, "h")) == daily


def test_an_asset_as_the_benchmark_is_adjusted_for_its_actions():
    prices, signal, _ = planted(0, 900, correlation=0.5)
    quoted, actions = prices.copy(), pd.DataFrame({"date": prices.index[[700]], "asset": "a0", "split": 2.0})
    quoted.iloc[:700, 0] *= 2
    result = lt.study(quoted, signal, cost=5e-4, long_only=True, actions=actions)
    assert result.alpha_beta("a0") == pytest.approx(result.alpha_beta(prices["a0"]))
    with pytest.raises(ValueError, match="percentage changes mean nothing"):
        lt.study(prices, signal, cost=0.05, kind="difference").alpha_beta("a0")


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        (lambda x: x["a0"].pct_change(), "must be prices"),
        (lambda x: x["a0"][:540], "too few"),
        (lambda x: x, "one series"),
        (lambda x: "zz", "none of the assets"),
        (lambda x: 1 + x["a0"].pct_change(), "as returns do"),
        (lambda x: x.mean(axis=1).shift(-1), "when it is moved by a row"),
        (lambda x: x["a0"].resample("W").last(), "no value on the prices' rows"),
        (lambda x: pd.Series(x["a0"].to_numpy()), "different labels"),
    ],
)
def test_a_wrong_benchmark_is_refused(wrong, words):
    prices, signal, _ = planted(0, 700)
    with pytest.raises((ValueError, TypeError), match=words):
        lt.study(prices, signal, cost=5e-4).alpha_beta(wrong(prices))
