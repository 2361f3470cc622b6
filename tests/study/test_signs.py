"""A signal with a sign counts only in that direction."""

import numpy as np
import pytest
from worlds import planted, prices_of, responding, table, wander

import lintrade as lt

pytestmark = pytest.mark.filterwarnings("ignore")
RESPONSES = pytest.mark.parametrize("response", ["blend", "direct", "learned"])


def two_signals():
    rng = np.random.default_rng(0)
    good, backwards = wander(rng, 15, 1500, 8), wander(rng, 15, 1500, 8)
    return prices_of(rng, 0.07 * (good - backwards), 0.2), {
        "good": table(good),
        "backwards": table(backwards),
    }


@RESPONSES
def test_a_contradicted_signal_is_as_good_as_left_out(response):
    prices, signals = two_signals()
    result = lt.study(prices, signals, cost=3e-4, response=response, signs={"backwards": +1})
    assert not result.refits["backwards"].any()
    alone = lt.study(prices, {"good": signals["good"]}, cost=3e-4, response=response)
    np.testing.assert_allclose(result.forecast, alone.forecast, atol=1e-12)
    assert [x.code for x in result.findings] == ["contradicted_sign"]
    assert "'backwards' got no weight in 4 of 4 refits" in result.warnings[0]


@RESPONSES
def test_the_right_signs_cost_nothing(response):
    prices, signals = two_signals()
    free, signed = (
        lt.study(prices, signals, cost=3e-4, response=response, signs=x)
        for x in (None, {"good": 1, "backwards": -1})
    )
    assert signed.sharpe() == pytest.approx(free.sharpe(), abs=1e-9 if response == "direct" else 0.05)
    assert "contradicted_sign" not in [x.code for x in signed.findings]


@RESPONSES
def test_a_lone_signal_that_is_contradicted_is_never_traded(response):
    prices, signal, _ = planted(0, 1200, weight=0.1)
    result = lt.study(prices, {"s": signal}, cost=3e-4, response=response, signs={"s": -1})
    assert (result.turnover, result.edge) == (0, False)


@pytest.mark.parametrize("world", ["opposed", "flip", "market", "offset"])
def test_no_refit_lets_a_higher_value_lower_an_assets_forecast(world):
    prices, signals, _ = responding(world, 0, rows=1700)
    result = lt.study(prices, signals, cost=5e-4, signs={"s": 1})
    assert (result.refits["s"] >= 0).all()
    for asset in range(2):
        higher = signals["s"].copy()
        higher.iloc[-1, asset] += 0.3
        moved = lt.study(prices, {"s": higher}, cost=5e-4, signs={"s": 1}).forecast - result.forecast
        assert moved.iloc[-1, asset] >= -1e-9


@pytest.mark.parametrize(
    ("signs", "words"),
    [
        ({"vlaue": 1}, "signs names 'vlaue', but the signals are 'value'"),
        ({"value": 0}, r"must be \+1 or -1, not 0"),
        ({"value": "+"}, r"must be \+1 or -1"),
        ({"value": True}, r"must be \+1 or -1"),
        ([1], "must be a dict"),
    ],
)
def test_wrong_signs_are_refused(signs, words):
    prices, signal, _ = planted(0, 700)
    with pytest.raises((ValueError, TypeError), match=words):
        lt.study(prices, {"value": signal}, cost=5e-4, signs=signs)
    with pytest.raises(ValueError, match="used as given"):
        lt.study(prices, forecast=signal / 1e4, cost=5e-4, signs={"forecast": 1})
