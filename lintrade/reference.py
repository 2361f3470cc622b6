"""Pure-Python twins of the kernels: the readable specification, and the baseline for speed.

They take lists and numbers and check nothing. lintrade itself never falls back on them.

Examples
--------
>>> lt.reference.backtest([0.2, 1.0, -0.5, -2.0], None, threshold=1.0, cost=0.25).net
1.75
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

__all__ = [
    "Account",
    "backtest",
    "backtest_quotes",
    "band_backtest",
    "bellman",
    "impact_backtest",
    "simulate",
    "sweep",
]


class Account(NamedTuple):
    """The result of a backtest."""

    net: float
    gross: float
    costs: float
    turnover: float
    flips: int
    positions: list[float]
    pnl: list[float]


def simulate(epsilon: float, beta: float, start: float, innovations: Iterable[float]) -> list[float]:
    """Return the OU path from `start`, one value longer than its innovations."""
    path = [start]
    for shock in innovations:
        path.append((1 - epsilon) * path[-1] + beta * shock)
    return path


def backtest(
    signal: Sequence[float],
    returns: Sequence[float] | None,
    threshold: float | Sequence[float],
    cost: float | Sequence[float],
    short: float = 1.0,
    long: float = 1.0,
) -> Account:
    """Backtest the threshold rule. Every comparison with a NaN is false, so a missing signal holds."""
    position, positions = 0.0, []
    for p, q in zip(signal, _each_step(threshold, len(signal)), strict=True):
        if p >= q and p > 0:
            position = long
        elif p <= -q and p < 0:
            position = -short
        positions.append(position)
    # With a cap of zero on one side, that side's position has no sign to count.
    sides = positions if short and long else backtest(signal, returns, threshold, cost).positions
    return _account(positions, sides, signal if returns is None else returns, cost)


def sweep(
    signal: Sequence[float],
    returns: Sequence[float] | None,
    thresholds: Iterable[float],
    cost: float | Sequence[float],
    short: float = 1.0,
    long: float = 1.0,
) -> list[Account]:
    """Run one backtest for each threshold."""
    return [backtest(signal, returns, threshold, cost, short, long) for threshold in thresholds]


def band_backtest(
    signal: Sequence[float],
    returns: Sequence[float] | None,
    bounds: Callable[[float], tuple[float, float]],
    cost: float | Sequence[float],
) -> Account:
    """Backtest the band rule: trade to the nearest edge, otherwise hold."""
    position, positions = 0.0, []
    for p in signal:
        if not math.isnan(p):
            lower, upper = bounds(p)
            position = min(max(position, lower), upper)
        positions.append(position)
    return _account(positions, positions, signal if returns is None else returns, cost)


def impact_backtest(
    signal: Sequence[float],
    returns: Sequence[float] | None,
    table: Sequence[float],
    cost: float | Sequence[float],
    coefficient: float,
    exponent: float,
    short: float = math.inf,
    long: float = math.inf,
) -> Account:
    """Backtest an impact policy from its table: the trade is ``rate * (gain - clip(gain, -Γ, Γ))``."""
    rows, columns = int(table[1]), int(table[5])
    predictors, rest = table[9 : 9 + 2 * rows : 2], table[9 + 2 * rows :]
    holdings, gains, rates = rest[: 2 * columns : 2], rest[2 * columns :: 2], rest[2 * columns + 1 :: 2]

    def place(knots: Sequence[float], value: float) -> tuple[int, float]:
        cell = min(max(bisect.bisect(knots, value) - 1, 0), len(knots) - 2)
        return cell, (value - knots[cell]) / (knots[cell + 1] - knots[cell])

    def between(values: Sequence[float], at: int, u: float, v: float) -> float:
        left, right = ((1 - u) * values[k] + u * values[k + columns] for k in (at, at + 1))
        return (1 - v) * left + v * right

    position, positions, charges = 0.0, [], []
    for p, linear in zip(signal, _each_step(cost, len(signal)), strict=True):
        before = position
        if not math.isnan(p):
            (row, u), (column, v) = place(predictors, p), place(holdings, position)
            gain = between(gains, row * columns + column, u, v)
            rate = between(rates, row * columns + column, min(max(u, 0), 1), min(max(v, 0), 1))
            excess = gain - min(max(gain, -table[0]), table[0])
            position = min(max(position + rate * excess, -short), long)
        positions.append(position)
        charges.append(linear + coefficient * abs(position - before) ** (exponent - 1))
    return _account(positions, positions, signal if returns is None else returns, charges)


def bellman(epsilon: float, beta: float, cost: float, steps: int, intervals: int = 64) -> list[float]:
    """Return the thresholds q_0, ..., q_T of the paper's Proposition 1, by Simpson's rule in the channel."""
    threshold = cost * epsilon
    thresholds = [threshold]

    def held_for_ever(p: float) -> float:
        return p / epsilon

    gain: Callable[[float], float] = held_for_ever
    for _ in range(steps - 1):
        gain = _earlier_gain(gain, threshold, epsilon, beta, cost, intervals)
        low, high = 0.0, cost
        while low < (threshold := (low + high) / 2) < high:
            low, high = (threshold, high) if gain(threshold) < cost else (low, threshold)
        thresholds.append(threshold)
    return thresholds[::-1]


def _earlier_gain(
    later: Callable[[float], float], q: float, epsilon: float, beta: float, cost: float, intervals: int
) -> Callable[[float], float]:
    width = 2 * q / intervals
    nodes = [-q + k * width for k in range(intervals + 1)]
    weights = [1 if k in (0, intervals) else 4 if k % 2 else 2 for k in range(intervals + 1)]
    masses = [
        w * width / 3 * later(x) / (beta * math.sqrt(2 * math.pi))
        for w, x in zip(weights, nodes, strict=True)
    ]

    def gain(p: float) -> float:
        mean = (1 - epsilon) * p
        above, below = (math.erfc(d / (beta * math.sqrt(2))) / 2 for d in (q - mean, q + mean))
        inside = sum(
            m * math.exp(-0.5 * ((x - mean) / beta) ** 2) for x, m in zip(nodes, masses, strict=True)
        )
        return p + cost * (above - below) + inside

    return gain


def _each_step(value: float | Sequence[float], steps: int) -> Sequence[float]:
    return [value] * steps if isinstance(value, (int, float)) else value


def _account(
    positions: list[float], sides: list[float], returns: Sequence[float], cost: float | Sequence[float]
) -> Account:
    gross = costs = turnover = before = last_side = 0.0
    flips, pnl = 0, []
    for position, side, r, rate in zip(
        positions, sides, returns, _each_step(cost, len(returns)), strict=True
    ):
        earned, traded = 0.0 if math.isnan(r) else position * r, abs(position - before)
        gross, costs, turnover = gross + earned, costs + rate * traded, turnover + traded
        pnl.append(earned - rate * traded)
        flips += side * last_side < 0
        before, last_side = position, side or last_side
    return Account(gross - costs, gross, costs, turnover, flips, positions, pnl)


def backtest_quotes(
    time: Sequence[int],
    bid: Sequence[float],
    ask: Sequence[float],
    signal: Sequence[float],
    threshold: float,
    multiple: float = 0.0,
    fee: float = 0.0,
    latency: int = 1_000_000,
) -> tuple[float, list[float]]:
    """Return the net P&L and each row's ordered position. Times are nanoseconds; no price is fleeting."""
    standing = [t for t in range(len(time)) if t + 1 == len(time) or time[t + 1] != time[t]]
    sessions: list[list[int]] = []
    for t in (t for t in standing if bid[t] < ask[t] < 2 * bid[t]):
        if not sessions or time[t] - time[sessions[-1][-1]] > 3600 * 10**9:
            sessions.append([])
        sessions[-1].append(t)
    net, orders = 0.0, [0.0] * len(time)
    for rows in sessions:
        position = 0.0
        for t in rows:
            level = threshold + multiple * 0.5 * (ask[t] - bid[t] + fee * (ask[t] + bid[t]))
            wanted = math.copysign(1.0, signal[t]) if abs(signal[t]) >= level and signal[t] else position
            orders[t] = (0.0 if t == rows[-1] else wanted) - position
            if orders[t]:
                in_force = bisect.bisect_right(time, time[t] + latency) - 1
                met = rows[min(bisect.bisect_left(rows, in_force), len(rows) - 1)]
                price = ask[met] if orders[t] > 0 else bid[met]
                net, position = net - price * (orders[t] + fee * abs(orders[t])), position + orders[t]
    return net, list(itertools.accumulate(orders))
