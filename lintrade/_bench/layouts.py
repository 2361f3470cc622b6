"""The cases on other data layouts: panels, gaps, single precision, short series and pandas."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal

import numpy as np

import lintrade as lt
from lintrade._base.checks import Floats
from lintrade._bench import loops
from lintrade._bench.case import Case, Peer, equals, installed, market

_MODEL = lt.OU(0.1, 0.1)


def _numba(ours: Callable[[], Any], *calls: Callable[[], Any], name: str = "Numba") -> Iterator[Peer]:
    for call in calls if installed("numba") else ():
        yield Peer(name, call, equals(ours(), 1e-6))


def _run(loop: Callable[..., Any], *arguments: Any) -> Any:
    return loops.compiled(loop)(*arguments)


def panel(shape: tuple[int, int], order: Literal["C", "F"], record: bool = False) -> Case:
    (p, r), q = market(_MODEL, *shape, order=order), lt.solve(_MODEL, 1.0).threshold

    def ours() -> Any:
        return lt.backtest(p, r, q, cost=1.0, record=record).net

    def others() -> Iterator[Peer]:
        if record:
            yield from _numba(
                ours, lambda: _run(loops.recorded_by_rows, p, r, q, 1.0, *np.empty((2, *shape)))
            )
            return
        loop, flat = (
            loops.backtest_by_rows if order == "C" else loops.backtest_by_columns,
            (p.ravel("K"), r.ravel("K")),
        )
        yield from _numba(ours, partial(_run, loop, p, r, q, 1.0))
        yield from _numba(lambda: flat[0] @ flat[1], partial(_run, loops.read_both, *flat), name="one read")

    return Case(p.size, ours, others())


def series(steps: int, kind: str) -> Case:
    p: Any
    r: Any
    (p, r), q = market(_MODEL, steps), lt.solve(_MODEL, 1.0).threshold
    if kind == "gaps":
        for values, seed in ((p, 2), (r, 3)):
            values[np.random.default_rng(seed).random(steps) < 0.04] = np.nan
    elif kind == "float32":
        p, r = p.astype(np.float32), r.astype(np.float32)
    elif kind == "pandas":
        pandas = importlib.import_module("pandas")
        days = pandas.bdate_range("2000-01-03", periods=steps)
        p, r = pandas.Series(p, days), pandas.Series(r, days)

    def ours() -> Any:
        return lt.backtest(p, r, q, cost=1.0, record=False).net

    def theirs(loop: Callable[..., Any]) -> Any:
        run = loops.compiled(loop)
        return run(p.values, r.values, q, 1.0) if kind == "pandas" else run(p, r, q, 1.0)

    tried = [loops.gappy_backtest] if kind == "gaps" else [loops.backtest, loops.backtest_by_runs]
    return Case(steps, ours, _numba(ours, *(partial(theirs, loop) for loop in tried)))


def paths(shape: tuple[int, int]) -> Case:
    out, decay, rng = np.zeros(shape), 1 - _MODEL.epsilon, np.random.Generator(np.random.SFC64(0))

    def check(made: Floats) -> None:
        equals(_MODEL.beta, 5 / made.size**0.5)((made[1:] - decay * made[:-1]).std())

    peers = [Peer("Numba", partial(_run, loops.simulate_by_rows, rng, decay, _MODEL.beta, out), check)]
    return Case(
        out.size, lambda: lt.simulate(_MODEL, shape[0], rng=0, out=out), iter(peers * installed("numba"))
    )


def sweep(shape: tuple[int, int]) -> Case:
    (p, r), grid = market(_MODEL, *shape), np.linspace(0.03, 3, 100) * _MODEL.std

    def ours() -> Any:
        return lt.sweep(p, r, grid, cost=1.0).net

    return Case(p.size, ours, _numba(ours, partial(_run, loops.sweep_by_tiles, p, r, grid, 1.0)))


def walk_forward(steps: int) -> Case:
    p, r = market(_MODEL, steps)
    return Case(steps, lambda: lt.walk_forward(p, r, cost=1.0), iter(()))


def student_band() -> Case:
    model = lt.OU(0.1, 0.1, importlib.import_module("scipy.stats").t(4))
    return Case(1, lambda: lt.solve_band(model, 1.0, lt.PowerRisk(0.3)), iter(()))


def catalogue(full: bool) -> dict[str, Callable[[], Case]]:
    wide, power = (2000, 6) if full else (200, 5)
    shape, name = (5000, wide), f"5000 x {wide}"
    return {
        f"panel {name}, row-major": partial(panel, shape, "C"),
        f"panel 250 x {20 * wide}, row-major": partial(panel, (250, 20 * wide), "C"),
        f"panel {name}, column-major": partial(panel, shape, "F"),
        f"panel {name}, row-major, recorded": partial(panel, shape, "C", record=True),
        "series of 1e6, 4% NaN": partial(series, 10**6, "gaps"),
        "series of 1e6, float32": partial(series, 10**6, "float32"),
        "series of 5000, arrays": partial(series, 5000, "arrays"),
        **({"series of 5000, pandas": partial(series, 5000, "pandas")} if installed("pandas") else {}),
        f"paths {name}, row-major": partial(paths, shape),
        f"100 thresholds on {name}, row-major": partial(sweep, shape),
        f"walk_forward, 1e{power} rows": partial(walk_forward, 10**power),
        "band with Student t noise": student_band,
    }
