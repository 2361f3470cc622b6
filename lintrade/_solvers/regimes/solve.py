"""The optimal thresholds under a position cap, when a Markov state sets the cost and the predictor's law."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.display import describe
from lintrade._base.labels import elementwise
from lintrade._base.public import Record, public
from lintrade._models.predictors import OU
from lintrade._solvers.regimes.channels import Channels, Regimes
from lintrade._solvers.regimes.rates import regime_rates
from lintrade._solvers.regimes.root import optimal_thresholds, resolved_exits

_ROW_SUM_SLACK = 1e-6
_POINTS_AT_ONCE = 2048


@public
@dataclass(frozen=True, repr=False, eq=False)
class RegimeSolution(Record):
    """The optimal threshold of each state; a rule for `backtest` and `Trader`, which then need the state.

    The rates are per step, at a cap of 1. They raise a ValueError if they depend on the first state, as
    they may when the chain has two groups of states that it never leaves.

    Attributes
    ----------
    thresholds : array
        In state s, go long at ``p >= thresholds[s]``, short at ``p <= -thresholds[s]``, and hold in between.
    models : tuple of OU
    cost : array
        Each state's model and cost.
    transition : array
        As given to `solve_regimes`.
    """

    thresholds: Floats
    models: tuple[OU, ...]
    cost: Floats
    transition: Floats

    @property
    def pnl_rate(self) -> float:
        """Expected P&L per step after costs."""
        return self._rates[0]

    @property
    def gross_rate(self) -> float:
        """Expected P&L per step before costs."""
        return self._rates[1]

    @property
    def flip_rate(self) -> float:
        """Expected reversals per step."""
        return self._rates[2]

    def gain(self, p: ArrayLike, state: int) -> Any:
        """``g(p, state)``: what holding one more unit is worth, given optimal trading afterwards.

        It equals the state's cost at the state's threshold.
        """
        if (state := checks.count("state", state)) >= len(self.cost):
            raise ValueError(f"state must be a whole number from 0 to {len(self.cost) - 1}, not {state}")

        def odd(x: Floats) -> Floats:
            size = abs(x).ravel()
            channels, exits = self._exits
            if np.isinf(self.cost).any() and size.max(initial=0) > _range(self.models, self.cost):
                channels, exits = resolved_exits(*self._finite(size.max()))
            pieces = np.array_split(size, len(size) // _POINTS_AT_ONCE + 1)
            values = np.concatenate([channels.exits_at(piece, state, exits)[:, 0] for piece in pieces])
            return np.asarray(np.sign(x) * values.reshape(x.shape))

        return elementwise("p", p, odd)

    def _finite(self, largest: float = 0.0) -> tuple[Regimes, Floats]:
        """Return the problem with finite costs that has the same gain up to `largest`, and its thresholds."""
        regimes = _regimes(self.models, self.cost, self.transition, largest)
        return regimes, optimal_thresholds(regimes) if np.isinf(self.cost).any() else self.thresholds

    @cached_property
    def _exits(self) -> tuple[Channels, Floats]:
        return resolved_exits(*self._finite())

    @cached_property
    def _rates(self) -> tuple[float, float, float]:
        return regime_rates(*self._finite())

    def __repr__(self) -> str:
        return describe(self, "thresholds", "cost")


def solve_regimes(model: OU | Sequence[OU], cost: ArrayLike, transition: ArrayLike) -> RegimeSolution:
    """The threshold of each state that maximises long-run P&L, when the state follows a Markov chain.

    It solves ``g(p, s) = p + E[clip(g(p', s'), -cost[s'], cost[s'])]`` with ``g(thresholds[s], s) =
    cost[s]``. The state is seen before each trade, and moves independently of the predictor's shocks.

    Parameters
    ----------
    model : OU, or one for each state
        The predictor's next step follows the model of the present state.
    cost : float, or one for each state
        One-way, per unit traded, in the units of returns. It is infinite in a state that allows no trade.
    transition : array of shape (states, states)
        ``transition[s][t]`` is the probability that state t follows state s, so each row sums to 1.

    Raises
    ------
    RuntimeError
        If the solver does not converge.

    Examples
    --------
    >>> model = lt.OU(epsilon=0.05, beta=0.0156125)
    >>> rule = lt.solve_regimes(model, cost=[0.25, 1.5], transition=[[0.8, 0.2], [0.2, 0.8]])
    >>> rule.thresholds.round(4)
    array([0.0342, 0.3017])
    """
    chain = _checked_chain(transition)
    models: Any = tuple(model) if isinstance(model, (list, tuple, np.ndarray)) else (model,) * len(chain)
    for one in models:
        if not isinstance(one, OU):
            raise TypeError(f"model must be an OU, or a list of one for each state, not {type(one).__name__}")
    if len(models) != len(chain):
        raise ValueError(f"there are {len(models)} models, but transition has {len(chain)} states")
    if checks.is_pandas(cost) and checks.is_pandas(transition):
        cost = _in_order_of(cost, transition)
    costs = checks.floats("cost", cost)
    if costs.shape not in ((), (len(chain),)):
        raise ValueError(
            f"cost must be one number, or one for each of the {len(chain)} states, not of shape {costs.shape}"
        )
    checks.refuse("cost", costs, lambda x: ~(x >= 0), "not be negative or NaN")
    costs = costs + np.zeros(len(chain))
    thresholds = np.where(np.isinf(costs), np.inf, optimal_thresholds(_regimes(models, costs, chain)))
    for array in (thresholds, costs, chain):
        array.flags.writeable = False
    return RegimeSolution(thresholds, models, costs, chain)


def _checked_chain(transition: Any) -> Floats:
    if (
        checks.is_pandas(transition)
        and transition.ndim == 2
        and set(transition.columns) == set(transition.index)
    ):
        transition = transition[transition.index]
    chain = checks.sizes("transition", transition)
    if chain.ndim != 2 or not 0 < len(chain) == chain.shape[1]:
        raise ValueError(
            f"transition must be a square matrix with a row for each state, not of shape {chain.shape}"
        )
    sums = chain.sum(axis=1)
    if (wrong := abs(sums - 1) > _ROW_SUM_SLACK).any():
        hint = "; its columns do, so transpose it" if np.allclose(chain.sum(axis=0), 1) else ""
        raise ValueError(
            f"each row of transition must sum to 1, but row {wrong.argmax()} sums to "
            f"{sums[wrong][0]:.9g}{hint}"
        )
    return np.asarray(chain / sums[:, np.newaxis])


def _in_order_of(values: Any, transition: Any) -> Any:
    """Return a Series in the order of the transition's rows, if both name the same states."""
    return values.loc[transition.index] if set(values.index) == set(transition.index) else values


def _range(models: Sequence[OU], cost: Floats) -> float:
    """Return a size of the predictor beyond every finite threshold, and far beyond its usual values."""
    scale = max(one._law.scale * (30 if one.noise is None else 1e6) for one in models)
    return float(cost[np.isfinite(cost)].max(initial=0) + scale)


def _regimes(models: Sequence[OU], cost: Floats, chain: Floats, largest: float = 0.0) -> Regimes:
    """Return the problem, with each infinite cost replaced by one too large to be paid up to `largest`."""
    if np.isinf(cost).any():
        # A threshold is at least ε times its cost.
        never = 2 * (_range(models, cost) + largest) / min(one.epsilon for one in models)
        cost = np.minimum(cost, never)
    return Regimes([one._law for one in models], cost, chain)
