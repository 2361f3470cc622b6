"""What a learned response earns of the true forecast's Sharpe ratio, and what it adds to a study's time."""

from functools import partial

import numpy as np
import pytest
from measure import seconds
from worlds import prices_of, responding, table, wander

import lintrade as lt

WORLDS = (
    "plain event slow noisy market relative idle groups opposed fading flip value offset sizes dense weak"
)
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("world", WORLDS.split())
def test_shares_of_the_true_sharpe_ratio(report, world):
    ratios = []
    for seed in range(200, 210):
        prices, signals, truth = responding(world, seed)
        fits = {"forecast": truth}, {"signals": signals}, {"signals": signals, "response": "learned"}
        ratios.append([np.nan_to_num(lt.study(prices, cost=5e-4, **fit).sharpe()) for fit in fits])
    true, direct, learned = np.mean(ratios, axis=0)
    error = np.std(np.dot(ratios, [-learned / true, 0, 1]), ddof=1) / len(ratios) ** 0.5
    report(
        f"{world}: true {true:.2f}, direct {direct / true:.0%}, learned {learned / true:.0%} "
        f"± {error / true:.0%}"
    )


@pytest.mark.parametrize(("assets", "signals"), [(12, 1), (12, 100), (100, 100), (500, 5)])
def test_time(report, assets, signals):
    rng = np.random.default_rng(0)
    tables = [wander(rng, 20, 3000, assets) for _ in range(signals)]
    call = partial(lt.study, prices_of(rng, 0.04 * tables[0]), list(map(table, tables)), cost=5e-4)
    direct, learned = np.min(
        [(seconds(call), seconds(partial(call, response="learned"))) for _ in range(2)], axis=0
    )
    report(f"{assets} assets, {signals} signals: direct {direct:.2f} s; learned x{learned / direct:.1f}")
