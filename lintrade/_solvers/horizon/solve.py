"""`solve_horizon` and its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base import checks
from lintrade._base.checks import ArrayFunction, Floats
from lintrade._base.display import describe
from lintrade._base.labels import align, elementwise
from lintrade._base.public import Record, public
from lintrade._base.types import AnySeries, Column, Series
from lintrade._models.predictors import Model
from lintrade._solvers.horizon.recursion import Recursion, runs_of
from lintrade._solvers.horizon.value import future_trading


@public
@dataclass(frozen=True, repr=False, eq=False)
class HorizonSolution(Record):
    """One threshold for each step up to a horizon; a rule for `backtest` and `Trader`.

    Attributes
    ----------
    thresholds : array
        For t = 0, ..., steps - 1; infinite where no trade can pay any more.
    cost, model, terminal, expected_return
        As given to `solve_horizon`.
    """

    thresholds: Floats
    cost: float
    model: Model | tuple[Model, ...]
    terminal: str | ArrayFunction = "hold"
    expected_return: Any = None

    @property
    def steps(self) -> int:
        """The number of decisions."""
        return len(self.thresholds)

    @overload
    def gain(self, t: int, p: float) -> float: ...
    @overload
    def gain(self, t: int, p: Floats | Column) -> Floats: ...
    @overload
    def gain(self, t: int, p: AnySeries) -> Series: ...
    @overload
    def gain(self, t: int, p: ArrayLike) -> Any: ...
    def gain(self, t: int, p: ArrayLike) -> Any:
        """``g(t, p)``: what holding one more unit from step `t` is worth."""
        return elementwise("p", p, self._recursion.gain_at(self._step(t)))

    def value(self, t: int, position: ArrayLike, p: ArrayLike, *, max_position: Any = 1.0) -> Any:
        """``V_t(π, p)``: the expected net P&L from step `t` on, arriving with `position` and seeing `p`.

        `max_position` is one size or (short, long) sizes. Each call makes a backward pass over the whole
        range of the predictor, so pass arrays rather than looping.
        """
        t, (short, long), recursion = self._step(t), checks.caps(max_position), self._recursion
        (x, held), labels = align(p=p, position=position)
        if labels.columns is not None:  # beside a DataFrame, one dimension is time
            x, held = (values[:, None] if values.ndim == 1 else values for values in (x, held))
        x, held = np.broadcast_arrays(checks.finite_floats("p", x), held)
        checks.refuse(
            "position", held, lambda v: ~((v >= -short) & (v <= long)), f"lie in [{-short}, {long}]"
        )
        if not x.size:
            return np.empty(x.shape)
        points = x.ravel()
        gain = recursion.gain_at(t)(points)
        later = future_trading(recursion, t, abs(points)) * (short + long) / 2
        if short != long:
            later += future_trading(recursion, t, points, holding=True) * (long - short) / 2
        clipped = np.clip(gain, -self.cost, self.cost)
        now = np.where(gain > 0, long, -short) * (gain - clipped) + clipped * held.ravel()
        result = (now + later).reshape(x.shape)
        return labels.over_time(result) if x.ndim else float(result)

    def _step(self, t: int) -> int:
        if (step := checks.count("t", t, -self.steps)) >= self.steps:
            raise ValueError(f"t must be below steps = {self.steps}, not {t}")
        return step % self.steps

    @cached_property
    def _recursion(self) -> Recursion:
        return Recursion(runs_of(self.model, self.expected_return, self.steps), self.cost, self.terminal)

    def __repr__(self) -> str:
        first, last = self.thresholds[[0, -1]]
        return f"{describe(self, 'steps', 'cost')[:-1]}, thresholds from {first:.6g} to {last:.6g})"


def solve_horizon(
    model: Model | Sequence[Model],
    cost: float,
    steps: int,
    *,
    terminal: str | ArrayFunction = "hold",
    expected_return: ArrayFunction | Sequence[ArrayFunction | None] | None = None,
) -> HorizonSolution:
    """The optimal thresholds for a fixed number of steps, by Bellman's backward recursion.

    Far from the horizon they converge to the threshold of `solve`; from there on nothing is recomputed.

    Parameters
    ----------
    model : OU, MarkovPredictor, or one for each step
        ``model[t]`` takes the predictor from step t to t + 1; the last holds after the horizon.
    cost : float
        One-way, per unit traded.
    steps : int
    terminal : {"hold", "close"} or callable
        What a unit held at the last step earns from then on. ``"hold"`` keeps it for ever, which earns
        the paper's ``p∞(p)``. With ``"close"`` it earns that step's return and nothing after. A callable
        gives the gain itself, an odd and increasing function of p.
    expected_return : callable, or one for each step, optional
        As for `solve`.

    Examples
    --------
    >>> lt.solve_horizon(lt.OU(0.1, 0.1), cost=1.0, steps=4).thresholds.round(4)
    array([0.2066, 0.1966, 0.1747, 0.1   ])
    """
    cost, steps = checks.non_negative("cost", cost), checks.count("steps", steps, 1)
    models, sources = _frozen(model), _frozen(expected_return)
    recursion = Recursion(runs_of(models, sources, steps), cost, terminal)
    solution = HorizonSolution(recursion.thresholds, cost, models, terminal, sources)
    solution.__dict__["_recursion"] = recursion
    return solution


def _frozen(value: Any) -> Any:
    return tuple(value) if isinstance(value, (Sequence, np.ndarray)) and not isinstance(value, str) else value
