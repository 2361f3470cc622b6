"""The peers that Numba compiles. Each is the fastest of the ways we tried to write it."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from lintrade._base.checks import Floats


@functools.cache
def compiled(loop: Callable[..., Any]) -> Any:
    exact_nans = {"nsz", "arcp", "contract", "reassoc"}
    return importlib.import_module("numba").njit(
        fastmath=exact_nans if loop is gappy_backtest else True, error_model="numpy"
    )(loop)


def simulate(rng: np.random.Generator, decay: float, beta: float, out: Floats) -> Floats:
    p = 0.0
    for t in range(len(out)):
        p = decay * p + beta * rng.standard_normal()
        out[t] = p
    return out


def read_both(signal: Floats, returns: Floats) -> float:
    total = 0.0
    for t in range(len(signal)):
        total += signal[t] * returns[t]
    return total


def backtest(signal: Floats, returns: Floats, threshold: float, cost: float) -> float:
    position = gross = turnover = 0.0
    for t in range(len(signal)):
        p = signal[t]
        new = 1.0 if p >= threshold else -1.0 if p <= -threshold else position
        turnover += abs(new - position)
        gross += new * returns[t]
        position = new
    return gross - cost * turnover


def backtest_by_runs(signal: Floats, returns: Floats, threshold: float, cost: float) -> float:
    """Backtest with one predictable branch a step: after the entry, only the opposite threshold matters."""
    entry = 0
    while entry < len(signal) and abs(signal[entry]) < threshold:
        entry += 1
    if entry == len(signal):
        return 0.0
    position, gross, flips = 1.0 if signal[entry] > 0 else -1.0, 0.0, 0
    later, earned = signal[entry:], returns[entry:]
    for t in range(len(later)):
        if position * later[t] <= -threshold:
            position, flips = -position, flips + 1
        gross += position * earned[t]
    return gross - cost * (1 + 2 * flips)


def recorded_backtest(
    signal: Floats, returns: Floats, threshold: float, cost: float, positions: Floats, pnl: Floats
) -> float:
    position = net = 0.0
    for t in range(len(signal)):
        p = signal[t]
        new = 1.0 if p >= threshold else -1.0 if p <= -threshold else position
        earned = new * returns[t] - cost * abs(new - position)
        positions[t], pnl[t], position = new, earned, new
        net += earned
    return net


def sweep(signal: Floats, returns: Floats, thresholds: Floats, cost: float) -> Floats:
    positions, net = np.zeros(len(thresholds)), np.zeros(len(thresholds))
    for t in range(len(signal)):
        size, sign, r = abs(signal[t]), 1.0 if signal[t] > 0 else -1.0, returns[t]
        for k in range(len(thresholds)):  # this loop is vectorised
            new = sign if size >= thresholds[k] else positions[k]
            net[k] += new * r - cost * abs(new - positions[k])
            positions[k] = new
    return net


def simulated_sweep(
    rng: np.random.Generator, decay: float, beta: float, steps: int, thresholds: Floats, cost: float
) -> Floats:
    positions, net, p = np.zeros(len(thresholds)), np.zeros(len(thresholds)), 0.0
    for _ in range(steps):
        p = decay * p + beta * rng.standard_normal()
        size, sign = abs(p), 1.0 if p > 0 else -1.0
        for k in range(len(thresholds)):
            new = sign if size >= thresholds[k] else positions[k]
            net[k] += new * p - cost * abs(new - positions[k])
            positions[k] = new
    return net


def band_backtest(
    signal: Floats,
    returns: Floats,
    first: float,
    per_unit: float,
    table: Floats,
    cost: float,
    aversion: float,
) -> float:
    """Backtest a band whose `table` has both edges on an even grid, and their rises to the next row."""
    position = gross = turnover = squares = 0.0
    for t in range(len(signal)):
        x = min(max((signal[t] - first) * per_unit, 0.0), len(table) - 1.0)
        row = np.uint64(x)
        share = x - float(row)
        new = min(max(position, table[row, 0] + share * table[row, 2]), table[row, 1] + share * table[row, 3])
        turnover += abs(new - position)
        gross += new * returns[t]
        squares += new * new
        position = new
    return gross - cost * turnover - aversion * squares


def gappy_backtest(signal: Floats, returns: Floats, threshold: float, cost: float) -> float:
    position = gross = turnover = 0.0
    for t in range(len(signal)):
        p, r = signal[t], returns[t]
        new = 1.0 if p >= threshold else -1.0 if p <= -threshold else position
        turnover += abs(new - position)
        gross += new * (r if r == r else 0.0)
        position = new
    return gross - cost * turnover


def backtest_by_rows(signal: Floats, returns: Floats, threshold: float, cost: float) -> Floats:
    positions, net = np.zeros(signal.shape[1]), np.zeros(signal.shape[1])
    for t in range(len(signal)):
        for k in range(signal.shape[1]):  # this loop is vectorised
            p, held = signal[t, k], positions[k]
            positions[k] = new = 1.0 if p >= threshold else -1.0 if p <= -threshold else held
            net[k] += new * returns[t, k] - cost * abs(new - held)
    return net


def recorded_by_rows(
    signal: Floats, returns: Floats, threshold: float, cost: float, positions: Floats, pnl: Floats
) -> Floats:
    last, net = np.zeros(signal.shape[1]), np.zeros(signal.shape[1])
    for t in range(len(signal)):
        for k in range(signal.shape[1]):
            p, held = signal[t, k], last[k]
            positions[t, k] = last[k] = new = 1.0 if p >= threshold else -1.0 if p <= -threshold else held
            pnl[t, k] = earned = new * returns[t, k] - cost * abs(new - held)
            net[k] += earned
    return net


def backtest_by_columns(signal: Floats, returns: Floats, threshold: float, cost: float) -> Floats:
    net = np.zeros(signal.shape[1])
    for k in range(signal.shape[1]):
        position = gross = turnover = 0.0
        for t in range(len(signal)):
            p = signal[t, k]
            new = 1.0 if p >= threshold else -1.0 if p <= -threshold else position
            turnover += abs(new - position)
            gross += new * returns[t, k]
            position = new
        net[k] = gross - cost * turnover
    return net


def simulate_by_rows(rng: np.random.Generator, decay: float, beta: float, out: Floats) -> Floats:
    out[0] = 0.0
    for t in range(1, len(out)):
        for k in range(out.shape[1]):
            out[t, k] = decay * out[t - 1, k] + beta * rng.standard_normal()
    return out


def sweep_by_tiles(signal: Floats, returns: Floats, thresholds: Floats, cost: float) -> Floats:
    """Sweep a panel row by row, over as many columns at a time as keep their state in the cache."""
    shape = signal.shape[1], len(thresholds)
    positions, net = np.zeros(shape), np.zeros(shape)
    for first in range(0, shape[0], 16):
        for t in range(len(signal)):
            for column in range(first, min(first + 16, shape[0])):
                p, r, held, total = signal[t, column], returns[t, column], positions[column], net[column]
                size, sign = abs(p), 1.0 if p > 0 else -1.0
                for k in range(len(thresholds)):
                    new = sign if size >= thresholds[k] else held[k]
                    total[k] += new * r - cost * abs(new - held[k])
                    held[k] = new
    return net.T
