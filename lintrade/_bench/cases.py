"""What is timed. Each case gives lintrade's call, its peers', and the check that they agree."""

from __future__ import annotations

import functools
import random
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import lintrade as lt
from lintrade._base.checks import Floats
from lintrade._bench import layouts, loops, peers
from lintrade._bench.case import Case, Peer, equals, installed, market

_SLOW, _FAST = lt.OU(1e-3, 1e-4), lt.OU(0.1, 0.1)
_BAND = lt.OU(0.1, 0.2**0.5), 4.0, lt.PowerRisk(0.3)


def simulate(steps: int) -> Case:
    out, decay, beta = np.zeros(steps), 1 - _SLOW.epsilon, _SLOW.beta

    def check(path: Any) -> None:  # the random numbers differ, but the shocks' law must not
        shocks = np.asarray(path[1:]) - decay * np.asarray(path[:-1])
        equals(beta, 5 / len(shocks) ** 0.5)(shocks.std())

    def python() -> Any:
        draw = random.Random(0).gauss
        return lt.reference.simulate(_SLOW.epsilon, beta, 0.0, [draw(0, 1) for _ in range(100_000)])

    def others() -> Iterator[Peer]:
        check(lt.simulate(_SLOW, steps, rng=0))
        if installed("numba"):
            rng = np.random.Generator(np.random.SFC64(0))
            yield Peer("Numba", lambda: loops.compiled(loops.simulate)(rng, decay, beta, out), check)
        yield Peer("NumPy", lambda: peers.numpy_simulate(_SLOW, steps), check)
        yield Peer("Python", python, check, 100_000 / steps)

    return Case(steps, lambda: lt.simulate(_SLOW, steps, rng=0, out=out), others())


def _slow_peers(p: Floats, r: Floats, grid: Floats, full: bool) -> Iterator[Peer]:
    """Yield the peers that are too slow for the whole case: they get its first steps and a few thresholds."""
    few, steps = grid[len(grid) // 20 :: max(len(grid) // 10, 1)], min(len(p), 100_000 if full else 20_000)
    x, y, share = p[:steps], r[:steps], steps * len(few) / (len(p) * len(grid))
    check, lists = equals(lt.sweep(x, y, few, cost=1.0).net, 1e-6), (x.tolist(), y.tolist(), few.tolist())
    yield Peer("Python", lambda: [one.net for one in lt.reference.sweep(*lists, 1.0)], check, share)
    if full and installed("vectorbt"):  # importing and compiling it takes most of a minute
        for engine in ["numba", "rust"] if installed("vectorbt_rust") else ["numba"]:
            yield Peer(
                "vectorbt", functools.partial(peers.vectorbt_sweep, x, y, few, 1.0, engine), check, share
            )


def backtest(steps: int, full: bool, record: bool = False) -> Case:
    (p, r), q = market(_SLOW, steps), lt.solve(_SLOW, 1.0).threshold

    def ours() -> Any:
        return lt.backtest(p, r, q, cost=1.0, record=record).net

    def others() -> Iterator[Peer]:
        check, compiled = equals(ours()), loops.compiled
        if installed("numba") and record:
            yield Peer(
                "Numba", lambda: compiled(loops.recorded_backtest)(p, r, q, 1.0, *np.empty((2, steps))), check
            )
        elif installed("numba"):
            for loop in (loops.backtest, loops.backtest_by_runs):
                yield Peer("Numba", functools.partial(compiled(loop), p, r, q, 1.0), check)
            yield Peer("one read", lambda: compiled(loops.read_both)(p, r), equals(p @ r))
        if not record:
            yield Peer("NumPy", lambda: peers.numpy_backtest(p, r, q, 1.0), check)
        yield from _slow_peers(p, r, np.array([q]), full)

    return Case(steps, ours, others())


def sweep(steps: int, full: bool, model: lt.OU) -> Case:
    (p, r), grid = market(model, steps), np.linspace(0.003, 3, 1000) * model.std

    def ours() -> Any:
        return lt.sweep(p, r, grid, cost=1.0).net

    def others() -> Iterator[Peer]:
        if installed("numba"):
            yield Peer("Numba", lambda: loops.compiled(loops.sweep)(p, r, grid, 1.0), equals(ours()))
        few = grid[25::50].tolist()
        yield Peer(
            "NumPy", lambda: [peers.numpy_backtest(p, r, q, 1.0) for q in few], equals(ours()[25::50]), 0.02
        )
        yield from _slow_peers(p, r, grid, full)

    return Case(steps, ours, others())


def solve() -> Case:
    def others() -> Iterator[Peer]:
        if installed("quantecon"):
            solution = lt.solve(_SLOW, 1.0)
            agrees, own = equals(solution.threshold, 0.01, True), solution.error / solution.threshold
            yield Peer(
                "QuantEcon",
                lambda: peers.quantecon_threshold(_SLOW, 1.0, 1001),
                lambda q: f"{agrees(q)}, lintrade by under {own:.0e}",
            )

    return Case(1, lambda: lt.solve(lt.OU(1e-3, 1e-4), 1.0), others())


def search(steps: int) -> Case:
    check = equals(lt.solve(_SLOW, 1.0).threshold, 3 * steps ** (-1 / 6), True)

    def ours() -> float:
        return lt.search_threshold(_SLOW, 1.0, steps, rng=0).threshold

    def others() -> Iterator[Peer]:
        if installed("numba"):
            yield Peer(
                "Numba",
                lambda: peers.paper_search(_SLOW, 1.0, steps),
                lambda q: f"{check(q)}, lintrade {check(ours())}",
            )

    return Case(steps, ours, others())


def horizon(steps: int) -> Case:
    def ours() -> Floats:
        return lt.solve_horizon(_SLOW, 1.0, steps).thresholds

    def others() -> Iterator[Peer]:
        yield Peer("NumPy", lambda: peers.numpy_horizon(_SLOW, 1.0, steps), equals(ours(), 1e-9))
        check = equals(ours()[-20:], 1e-4)
        yield Peer("Python", lambda: lt.reference.bellman(1e-3, 1e-4, 1.0, 20, 160), check, 20 / steps)

    return Case(steps, ours, others())


def solve_band() -> Case:
    def others() -> Iterator[Peer]:
        check = equals(lt.solve_band(*_BAND).utility_rate, 0.01, True)
        model, cost, risk = _BAND
        yield Peer("NumPy", lambda: peers.numpy_band(model, cost, risk.aversion), check)

    return Case(1, lambda: lt.solve_band(*_BAND), others())


def band_backtest(steps: int) -> Case:
    model, cost, risk = _BAND
    (p, r), band = market(model, steps), lt.solve_band(*_BAND)

    def ours() -> Any:
        return lt.backtest(p, r, band, cost=cost, record=False).utility

    def others() -> Iterator[Peer]:
        if installed("numba"):
            grid = np.linspace(-8, 8, 4097) * model.std
            edges = np.column_stack(band.bounds(grid))
            table = np.hstack([edges, np.diff(edges, axis=0, append=edges[-1:])])
            arguments = p, r, grid[0], 1 / (grid[1] - grid[0]), table, cost, risk.aversion
            yield Peer("Numba", lambda: loops.compiled(loops.band_backtest)(*arguments), equals(ours(), 1e-5))

    return Case(steps, ours, others())


def ticks(steps: int) -> Case:
    values = lt.simulate(_FAST, steps, rng=0).tolist()

    def feed(trader: Any) -> Any:
        for p in values:
            trader.update(p)
        return trader.position

    def others() -> Iterator[Peer]:
        equals(list(map(lt.Trader(0.2).update, values)), 0.0)(
            list(map(peers.PlainTrader(0.2).update, values))
        )
        yield Peer("Python", lambda: feed(peers.PlainTrader(0.2)), equals(feed(lt.Trader(0.2)), 0.0))

    return Case(steps, lambda: feed(lt.Trader(0.2)), others())


def solve_regimes() -> Case:
    model, costs, chain = lt.OU(0.01, 0.01), np.linspace(0.25, 2.0, 10), 0.95 * np.eye(10) + 0.005
    return Case(1, lambda: lt.solve_regimes(model, costs, chain), iter(()))


def catalogue(full: bool) -> dict[str, Callable[[], Case]]:
    """Return the cases by name: at the documented sizes if `full`, else small enough for a minute."""
    power, partial = (7 if full else 6), functools.partial
    return {
        f"simulate, 1e{power} steps": partial(simulate, 10**power),
        "backtest, 1e5 steps": partial(backtest, 10**5, full),
        "backtest, 1e7 steps": partial(backtest, 10**7, full),
        "backtest recorded, 1e6 steps": partial(backtest, 10**6, full, record=True),
        "sweep 1000, epsilon 0.001, 1e6 steps": partial(sweep, 10**6, full, _SLOW),
        "sweep 1000, epsilon 0.1, 1e6 steps": partial(sweep, 10**6, full, _FAST),
        "solve": solve,
        "solve_regimes, 10 states": solve_regimes,
        f"search_threshold, 1e{power + 1} steps": partial(search, 10 ** (power + 1)),
        "solve_horizon, 2000 steps": partial(horizon, 2000),
        "solve_band": solve_band,
        "band backtest, 1e6 steps": partial(band_backtest, 10**6),
        "Trader.update, 1e5 ticks": partial(ticks, 10**5),
        **layouts.catalogue(full),
    }
