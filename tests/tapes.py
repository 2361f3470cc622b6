"""Simulated quotes whose drift is known, and quotes with everything that a real feed has wrong."""

import numpy as np
import pandas as pd

import lintrade as lt

MODEL = lt.OU(0.05, 0.0156125)  # the drift from one quote to the next, in basis points
WORLDS = {  # the half spread in each state, and the chain of the states
    "steady": ([0.5], [[1.0]]),
    "flickering": ([0.25, 1.5], [[0.8, 0.2], [0.2, 0.8]]),
    "spells": ([0.25, 2.0], [[0.999, 0.001], [0.002, 0.998]]),
}


def times(rng, sessions, length, gap=5e7):
    steps = 1 + rng.exponential(gap, (sessions, length)).astype(np.int64)
    opens = np.datetime64("2024-03-04T14:00", "ns") + np.arange(sessions) * np.timedelta64(1, "D")
    return (opens[:, np.newaxis] + steps.cumsum(axis=1)).ravel()


def drifting(world, seed, sessions=4, length=20_000, strength=1.0):
    """Return quotes near 100, their signal, each one's expected move, and the state of the spread."""
    rng, (halves, chain), rows = np.random.default_rng(seed), WORLDS[world], sessions * length
    signal, state = lt.simulate(MODEL, rows, rng=rng), np.zeros(rows, int)
    if len(halves) > 1:
        lengths = rng.geometric(np.resize(1 - np.diag(chain), rows))
        state = np.searchsorted(lengths.cumsum(), np.arange(rows), "right") % 2
    drift = strength * signal / 100
    mid, half = (
        100 + np.append(0, drift + 0.005 * rng.normal(size=rows)).cumsum()[:-1],
        np.take(halves, state) / 100,
    )
    return (
        pd.DataFrame({"time": times(rng, sessions, length), "bid": mid - half, "ask": mid + half}),
        signal,
        drift,
        state,
    )


def with_sizes(seed, sessions=3, length=12_000):
    """Return quotes whose sizes lean to the side to which the mid is about to move."""
    quotes, signal, _, _ = drifting("flickering", seed, sessions, length, strength=2.0)
    return quotes.assign(
        bid_size=(100 * np.exp(8 * signal)).round(), ask_size=(100 * np.exp(-8 * signal)).round()
    )


def spoiled(quotes, seed):
    """Repeat some stamps, and lock, cross or empty some quotes."""
    rng, quotes = np.random.default_rng(seed), quotes.copy()
    fault = rng.integers(0, 25, len(quotes))
    quotes["time"] = quotes["time"].mask((fault < 5) & (quotes.index > 0)).ffill()
    quotes["ask"] = quotes["ask"].mask(fault == 5, quotes["bid"]).mask(fault == 6, quotes["bid"] - 0.01)
    quotes["bid"] = quotes["bid"].mask(fault == 7).mask(fault == 8, 0.0)
    return quotes


def nanoseconds(quotes):
    return quotes["time"].to_numpy("M8[ns]").view(np.int64)
