"""Each kernel beside its peers, which must compute the same thing. `lintrade bench --full` is the same."""

import pytest

from lintrade._bench.cases import catalogue
from lintrade._bench.runner import best_time

CASES = catalogue(full=True)
PEERS = ["Numba", "one read", "NumPy", "Python", "vectorbt", "QuantEcon"]

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module", params=CASES)
def case(request):
    built = CASES[request.param]()
    return request.param, built.call, list(built.peers)


def test_lintrade(benchmark, case):
    benchmark.group, call, _ = case
    assert benchmark(call) is not None


@pytest.mark.parametrize("name", PEERS)
def test_peer(benchmark, case, name, report):
    benchmark.group, ours, peers = case
    variants = [peer for peer in peers if peer.name == name]
    if not variants:
        pytest.skip("no such peer for this work, or not installed")
    for peer in variants:
        peer.check(peer.call())
    peer = variants[0] if len(variants) == 1 else min(variants, key=lambda one: best_time(one.call, 0.2))
    benchmark.extra_info["share of the work"] = peer.share
    seconds = best_time(peer.call, 0)
    benchmark.pedantic(peer.call, rounds=max(min(int(1 / seconds), 1000), 1))
    ratio = min(seconds, benchmark.stats["min"]) / peer.share / best_time(ours, 0.5)
    report(f"{benchmark.group}: {name} takes {ratio:.3g} times as long")
