"""The peers in NumPy, SciPy, plain Python, QuantEcon and vectorbt."""

from __future__ import annotations

import importlib
import math
from typing import Any

import numpy as np
from scipy import special

from lintrade._base.checks import Floats
from lintrade._bench import loops
from lintrade._models.predictors import OU


class PlainTrader:
    __slots__ = ("position", "size", "threshold")

    def __init__(self, threshold: float) -> None:
        self.threshold, self.size, self.position = threshold, 1.0, 0.0

    def update(self, p: float) -> float:
        if p >= self.threshold:
            self.position = self.size
        elif p <= -self.threshold:
            self.position = -self.size
        return self.position


def numpy_simulate(model: OU, steps: int) -> Any:
    from scipy.signal import lfilter

    shocks = np.random.Generator(np.random.SFC64(0)).standard_normal(steps)
    return lfilter([model.beta], [1, model.epsilon - 1], shocks)


def numpy_backtest(signal: Floats, returns: Floats, threshold: float, cost: float) -> float:
    """Backtest from the rows at which the position changes, which is faster than a forward fill."""
    rows = np.flatnonzero(abs(signal) >= threshold)
    signs = np.sign(signal[rows])
    changes = np.flatnonzero(np.diff(signs, prepend=0))
    if not len(changes):
        return 0.0
    return float(signs[changes] @ np.add.reduceat(returns, rows[changes])) - cost * (2 * len(changes) - 1)


def vectorbt_sweep(signal: Floats, returns: Floats, thresholds: Floats, cost: float, engine: str) -> Any:
    """Sweep with vectorbt. Its fee per order charges an entry as a reversal, so half of one is refunded."""
    prices, p = 1e4 + np.append(0, np.cumsum(returns))[:, None], np.append(signal, 0)[:, None]
    portfolio = importlib.import_module("vectorbt").Portfolio.from_signals(
        prices,
        entries=p >= thresholds,
        short_entries=p <= -thresholds,
        size=1.0,
        fixed_fees=2 * cost,
        init_cash=1e7,
        upon_opposite_entry="reverse",
        engine=engine,
    )
    return np.asarray(portfolio.total_profit()) + cost * (abs(signal).max() >= thresholds)


def paper_search(model: OU, cost: float, steps: int) -> float:
    """Search as the paper does: five rounds of 21 thresholds, each on a new path around the last best."""
    rng, low, high = np.random.Generator(np.random.SFC64(0)), 0.0, 3 * model.std
    for _ in range(5):
        grid = np.linspace(low, high, 21)
        net = loops.compiled(loops.simulated_sweep)(rng, 1 - model.epsilon, model.beta, steps, grid, cost)
        best = float(grid[net.argmax()])
        low, high = max(best - (high - low) / 4, 0), best + (high - low) / 4
    return best


def quantecon_threshold(model: OU, cost: float, states: int) -> float:
    """Find the threshold by policy iteration over (position, predictor), with a negligible discount."""
    markov = importlib.import_module("quantecon.markov")
    chain = markov.tauchen(states, 1 - model.epsilon, model.beta, n_std=4)
    p, sides = chain.state_values, np.array([-1.0, 1.0])
    rewards = (p[:, None] * sides - cost * abs(sides - sides[:, None, None])).reshape(-1, 2)
    moves = np.zeros((2, states, 2, 2, states))
    moves[:, :, 0, 0], moves[:, :, 1, 1] = chain.P, chain.P
    policy = (
        markov.DiscreteDP(rewards, moves.reshape(2 * states, 2, -1), 1 - 1e-8).solve("policy_iteration").sigma
    )
    first = int(policy[:states].argmax())
    return float(p[first - 1] + p[first]) / 2


def numpy_horizon(model: OU, cost: float, steps: int) -> Floats:
    """Run the compiled recursion's method, with as many nodes, and Newton's method for each root."""
    decay, gamma, thresholds = 1 - model.epsilon, cost / model.beta, np.empty(steps)
    rules = {n: np.polynomial.legendre.leggauss(n) for n in range(8, 80, 8)}
    q = thresholds[-1] = gamma * model.epsilon

    def grid(end: float) -> tuple[Floats, Floats]:
        x, w = rules[8 * math.ceil((2.2 * end + 8) / 8)]
        return end / 2 * (1 + x), end / 2 / math.sqrt(2 * math.pi) * w

    nodes, weights = grid(q)
    masses = weights * nodes / model.epsilon
    for t in range(steps - 2, -1, -1):
        both, signed, root = np.concatenate([nodes, -nodes]), np.concatenate([masses, -masses]), q
        for _ in range(50):
            mean = decay * root
            z = both - mean
            terms = np.exp(-0.5 * z * z) * signed
            tails = (math.erfc((q - mean) / math.sqrt(2)) - math.erfc((q + mean) / math.sqrt(2))) / 2
            edges = (math.exp(-0.5 * (q - mean) ** 2) + math.exp(-0.5 * (q + mean) ** 2)) / math.sqrt(
                2 * math.pi
            )
            step = (root + gamma * (tails - 1) + float(terms.sum())) / (
                1 + decay * (gamma * edges + float(terms @ z))
            )
            root -= step
            if abs(step) < 1e-8:
                break
        nodes, weights = grid(root)
        means = decay * nodes
        inside = np.exp(-0.5 * np.subtract.outer(means, both) ** 2) @ signed
        masses = weights * (nodes + gamma * (special.ndtr(means - q) - special.ndtr(-means - q)) + inside)
        q = thresholds[t] = root
    return thresholds * model.beta


def numpy_band(model: OU, cost: float, aversion: float) -> float:
    """Return a band's utility rate to 1e-6, by relative value iteration on 241 positions × 601 predictors."""
    p, positions = np.linspace(-6, 6, 601) * model.std, np.linspace(-9, 9, 241)[:, None]
    moves = np.exp(-0.5 * ((p[:, None] - (1 - model.epsilon) * p) / model.beta) ** 2)
    moves /= moves.sum(axis=0)
    reward, toll = positions * p - aversion * positions**2, cost * positions
    value = np.zeros_like(reward)
    while True:
        held = reward + value @ moves
        # The best position to buy up to, or sell down to, is a running maximum.
        buying = np.maximum.accumulate((held - toll)[::-1])[::-1] + toll
        new = np.maximum(buying, np.maximum.accumulate(held + toll) - toll)
        gained, value = new - value, new - new[120, 300]
        if np.ptp(gained) < 1e-6:
            return float(gained.mean())
