"""Convex risk penalties."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from lintrade._base import checks
from lintrade._base.checks import ArrayFunction, Floats
from lintrade._base.labels import elementwise
from lintrade._base.public import Record, public


@public
@dataclass(frozen=True)
class PowerRisk(Record):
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
        object.__setattr__(self, "aversion", checks.positive("aversion", self.aversion))
        object.__setattr__(self, "exponent", checks.real("exponent", self.exponent))
        if self.exponent <= 1:
            raise ValueError(
                f"exponent must be above 1 for the penalty to be strictly convex, not {self.exponent}"
            )

    def __call__(self, position: ArrayLike) -> Any:
        """The penalty for holding `position` over one step."""
        return elementwise("position", position, self._penalty)

    def _penalty(self, position: Floats) -> Floats:
        return self.aversion * abs(position) ** self.exponent


@public
@dataclass(frozen=True)
class ConvexRisk(Record):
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
        return checks.call("risk", self.penalty, position)


Risk: TypeAlias = PowerRisk | ConvexRisk


def as_risk(risk: Any) -> Risk:
    return risk if isinstance(risk, (PowerRisk, ConvexRisk)) else ConvexRisk(risk)
