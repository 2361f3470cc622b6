"""How often a study finds an edge in noise, doubts a sound edge, or misses the truth with its outlook."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from worlds import planted, prices_of, table, wander

import lintrade as lt

pytestmark = pytest.mark.filterwarnings("ignore")
ROW = np.arange(3000)[:, np.newaxis]
EDGES = {
    "stable": 0.07 + 0 * ROW,
    "fading": 0.084 * np.exp(-ROW / 1200),
    "dead halfway": 0.084 * (ROW < 1500),
    "just dead": 0.084 * (ROW < 2500),
}


@pytest.mark.parametrize(("signals", "runs"), [(1, 100), (100, 20)])
def test_edges_in_noise(report, signals, runs):
    found = 0
    for rng in map(np.random.default_rng, range(runs)):
        tables = [table(wander(rng, 20, 2000, 12)) for _ in range(signals)]
        found += lt.study(prices_of(rng, np.zeros((2000, 12))), tables, cost=0).edge
    report(f"{signals} useless signals: an edge in {found} of {runs} studies")


def test_reservations_about_stable_edges(report):
    runs, found = list(product(range(25), (1, 4, 12), (3, 60))), Counter()
    for seed, assets, half_life in runs:
        prices, signal, _ = planted(seed, 3000, assets, 0.12 / assets**0.5, half_life)
        result = lt.study(prices, signal, cost=1e-4)
        found.update(x.code for x in result.findings if str(x.message) in result.verdict)
    report(f"reservations about {len(runs)} stable edges: {dict(found)}")


@pytest.mark.parametrize("edge", EDGES)
def test_the_outlooks_interval(report, edge):
    covered = 0
    for seed in range(100, 120):
        prices, signal, _ = planted(seed, 3000, 4, EDGES[edge])
        result = lt.study(prices, signal, cost=3e-4)
        gross = (result.positions * signal).sum(axis=1) * 0.01 * EDGES[edge][-1, 0]
        truth = (gross - result._trading_costs)[-500:].mean() * result.periods_per_year
        covered += result.outlook_interval[0] < truth < result.outlook_interval[1]
    report(f"{edge}: the outlook's interval held the truth in {covered} of 20 studies")
