"""Timing side by side."""

from __future__ import annotations

import contextlib
import importlib
import importlib.util
import time
from collections.abc import Callable, Iterator
from typing import Any

from lintrade._base.progress import can_show, track
from lintrade._bench.cases import catalogue


def one_thread() -> Any:
    """Return a context that keeps BLAS to one thread, if threadpoolctl is installed."""
    if importlib.util.find_spec("threadpoolctl") is None:
        return contextlib.nullcontext()
    return importlib.import_module("threadpoolctl").threadpool_limits(1)


def best_time(call: Callable[[], Any], budget: float) -> float:
    """Return the shortest time, in seconds, of as many calls as fit the budget."""
    best, deadline = float("inf"), time.perf_counter() + budget
    while True:
        start = time.perf_counter()
        call()
        end = time.perf_counter()
        best = min(best, end - start)
        if end > deadline:
            return best


def measure(full: bool, only: str) -> Iterator[dict[str, Any]]:
    cases = {name: build for name, build in catalogue(full).items() if only in name}
    if not cases:
        raise ValueError(f"no benchmark has {only!r} in its name: {'; '.join(catalogue(full))}")
    budget, show = 0.5 if full else 0.1, can_show()
    with one_thread():
        for name, build in track(cases.items(), len(cases), "benchmarks", show):
            case = build()
            ours, found = best_time(case.call, budget), dict[str, dict[str, Any]]()
            for peer in case.peers:
                remark = peer.check(peer.call())  # this call also warms the peer up
                seconds = float("inf")
                for _ in range(3 if full else 1):  # by turns, so that a busy spell hits both
                    seconds = min(seconds, best_time(peer.call, budget) / peer.share)
                    ours = min(ours, best_time(case.call, budget / 2))
                if peer.name not in found or seconds < found[peer.name]["seconds"]:
                    found[peer.name] = {"seconds": seconds, "scaled": peer.share < 1, "remark": remark}
            for entry in found.values():
                entry["ratio"] = entry["seconds"] / ours
            yield {"work": name, "seconds": ours, "steps": case.units, "peers": found}


def rows_of(results: list[dict[str, Any]]) -> list[list[str]]:
    names = list(dict.fromkeys(name for result in results for name in result["peers"]))
    rows = [["work", "lintrade", *names]]
    for result in results:
        each = result["seconds"] / result["steps"]
        row = [
            result["work"],
            f"{each * 1e6:,.0f} us" if result["steps"] == 1 else f"{_figure(each * 1e9)} ns/step",
        ]
        for peer in map(result["peers"].get, names):
            row.append("" if peer is None else f"{_figure(peer['ratio'])}x{'*' if peer['scaled'] else ' '}")
        rows.append(row)
    return rows


def remarks_of(results: list[dict[str, Any]]) -> list[str]:
    return [
        f"{result['work']}: {name} is {peer['remark']}."
        for result in results
        for name, peer in result["peers"].items()
        if peer["remark"]
    ]


def _figure(value: float) -> str:
    return f"{value:.3g}" if value < 100 else f"{float(f'{value:.3g}'):,.0f}"
