"""Convex risk penalties, and the position that each marginal risk stands for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lintrade import _checks
from lintrade._checks import ArrayFunction, Floats
from lintrade._labels import elementwise
from lintrade._problem import invert


@dataclass(frozen=True)
class PowerRisk:
    """The penalty ``R(π) = aversion * |π| ** exponent`` per step, in the units of P&L.

    Parameters
    ----------
    aversion : float
        Positive.
    exponent : float
        Above 1. As it grows the penalty becomes a cap at 1.

    Examples
    --------
    >>> lt.PowerRisk(0.3)([-2.0, 1.0])
    array([1.2, 0.3])
    """

    aversion: float
    exponent: float = 2.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "aversion", _checks.positive("aversion", self.aversion))
        object.__setattr__(self, "exponent", _checks.real("exponent", self.exponent))
        if self.exponent <= 1:
            raise ValueError(
                f"exponent must be above 1 for the penalty to be strictly convex, not {self.exponent}"
            )

    def __call__(self, position: ArrayLike) -> Any:
        """The penalty for holding `position` over one step."""
        return elementwise("position", position, self._penalty)

    def _penalty(self, position: Floats) -> Floats:
        return self.aversion * abs(position) ** self.exponent


@dataclass(frozen=True)
class ConvexRisk:
    """A penalty of your own, with its derivative. Both are called on arrays of positions.

    `solve_band` also takes the penalty function alone, and then differentiates it numerically. It need
    not be even or smooth.

    Examples
    --------
    >>> risk = lt.ConvexRisk(lambda x: np.cosh(x) - 1, np.sinh)
    >>> round(lt.solve_band(lt.OU(0.1, 0.5), cost=1.0, risk=risk).ideal(1.0), 6)
    0.881374
    """

    penalty: ArrayFunction
    derivative: ArrayFunction | None = None

    def __post_init__(self) -> None:
        if not callable(self.penalty) or not (self.derivative is None or callable(self.derivative)):
            raise TypeError("risk must be a PowerRisk, or a function of the position")

    def __call__(self, position: ArrayLike) -> Any:
        """The penalty for holding `position` over one step."""
        return elementwise("position", position, self._penalty)

    def _penalty(self, position: Floats) -> Floats:
        return _checks.call("risk", self.penalty, position)


Risk: TypeAlias = PowerRisk | ConvexRisk


def as_risk(risk: Any) -> Risk:
    return risk if isinstance(risk, (PowerRisk, ConvexRisk)) else ConvexRisk(risk)


class Sizing:
    """A penalty's derivative and its inverse, for expected returns of about `unit`.

    `size` is the position that such a return calls for, and `stiffness` the relative change of marginal
    risk that moves a position by its own size.
    """

    def __init__(self, risk: Risk, unit: float, caps: tuple[float, float] | None) -> None:
        self.risk, self.stiffness = risk, 1.0
        if isinstance(risk, PowerRisk):
            self.stiffness, self.size = risk.exponent - 1, float(self.ideal(np.array([unit]))[0])
        else:
            self._find_size(risk, unit, caps)
        if caps is not None:
            self.size = min(self.size, max(caps))
        if not 1e-150 < self.size < 1e150:
            raise ValueError(
                f"risk makes the ideal position {self.size:.3g} for a typical predictor, which "
                "cannot be worked with: change the penalty, or give max_position"
            )
        if isinstance(risk, ConvexRisk):
            self._check_convex(risk)

    def marginal(self, position: Floats) -> Floats:
        risk = self.risk
        with np.errstate(over="ignore", invalid="ignore"):
            if isinstance(risk, PowerRisk):
                return (
                    risk.aversion
                    * risk.exponent
                    * np.copysign(abs(position) ** (risk.exponent - 1), position)
                )
            if risk.derivative is not None:
                return _checks.call("risk's derivative", risk.derivative, position, finite=False)
            return self._differences(risk, position)

    def ideal(self, marginal: Floats) -> Floats:
        """Infinite where the penalty never gets that steep."""
        risk = self.risk
        if isinstance(risk, PowerRisk):
            with np.errstate(over="ignore"):
                size = (abs(marginal) / (risk.aversion * risk.exponent)) ** (1 / (risk.exponent - 1))
            return np.copysign(size, marginal)
        # Widen only as far as needed: a penalty need not be computable at positions nobody takes.
        ends = np.array([-self.size, self.size])
        for _ in range(60):
            short = self.marginal(ends) * (-1, 1) < (-marginal.min(), marginal.max())
            if not short.any():
                break
            ends[short] *= 2
        # Where the penalty has a straight stretch, take the end of it nearer to zero.
        found = invert(self.marginal, np.where(marginal < 0, np.nextafter(marginal, 1), marginal), *ends)
        lowest, highest = self.marginal(ends)
        found[marginal < lowest], found[marginal > highest] = -np.inf, np.inf
        found[(marginal == self.marginal(np.zeros(1))) | (abs(found) < 1e-100 * self.size)] = 0.0
        return found

    def _differences(self, risk: ConvexRisk, position: Floats) -> Floats:
        step = 1e-7 * (self.size + abs(position))
        right, left = (_checks.call("risk", risk.penalty, position + h, finite=False) for h in (step, -step))
        return np.where(
            np.isinf(right) | np.isinf(left), np.copysign(np.inf, position), (right - left) / (2 * step)
        )

    def _find_size(self, risk: ConvexRisk, unit: float, caps: tuple[float, float] | None) -> None:
        at_zero = risk._penalty(np.zeros(1))[0]
        self.size = np.inf
        for size in 2.0 ** np.arange(-60, 61):
            both = _checks.call("risk", risk.penalty, np.array([-size, size]), finite=False)
            if both.sum() - 2 * at_zero < unit * size:
                self.size = np.inf if size == 2.0**60 else float(size)
            elif self.size < np.inf:
                break
        else:
            self.size = np.inf if self.size < np.inf or both.sum() - 2 * at_zero < unit * size else 1.0
        if self.size == np.inf and caps is None:
            self.size = 1.0
            self._check_convex(risk)
            self.size = np.inf

    def _check_convex(self, risk: ConvexRisk) -> None:
        for reach in (1, 8, 128):
            x = self.size * reach * np.linspace(-1, 1, 513)
            values = _checks.call("risk", risk.penalty, x, finite=False)
            x, values = x[np.isfinite(values)], values[np.isfinite(values)]
            slopes = np.diff(values) / np.diff(x)
            slack = 1e-9 * (abs(values[1:]) + abs(values[:-1]) + np.median(abs(values))) / np.diff(x)
            if (broken := np.diff(slopes) < -slack[1:]).any():
                raise ValueError(
                    f"risk must be convex, but its slope falls at position {x[1:][broken.argmax()]:.6g}"
                )
            if risk.derivative is not None:
                given = self.marginal(x)
                if (broken := (given[:-1] > slopes + slack) | (given[1:] < slopes - slack)).any():
                    raise ValueError(
                        f"risk's derivative does not match its penalty near {x[broken.argmax()]:.6g}"
                    )
