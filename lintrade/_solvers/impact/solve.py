"""`solve_impact` and its result."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base import checks
from lintrade._base.checks import ArrayFunction, Floats
from lintrade._base.display import describe
from lintrade._base.labels import align, elementwise
from lintrade._base.public import Record, public
from lintrade._kernels import policy as kernel
from lintrade._models.impact import Impact, coefficient_of
from lintrade._models.predictors import Model
from lintrade._models.risks import Risk, as_risk
from lintrade._solvers.impact.grids import Scales
from lintrade._solvers.impact.iterate import refine
from lintrade._solvers.impact.table import Gains, tabulate
from lintrade._solvers.problem import Problem


@public
@dataclass(frozen=True, repr=False, eq=False)
class ImpactPolicy(Record):
    """The optimal trade for each predictor and position; a rule for `backtest` and `Trader`.

    Attributes
    ----------
    utility_rate : float
        Expected P&L per step after all costs and the risk penalty.
    error : float
        An estimate, on the safe side, of its absolute numerical error.
    table : array
        The policy, as ``lt_impact_step`` in the C header reads it.
    model, cost, impact, risk, max_position, expected_return
        As given to `solve_impact`.
    """

    utility_rate: float
    error: float
    table: Floats = field(repr=False)
    model: Model
    cost: float
    impact: Impact
    risk: Risk | None
    max_position: tuple[float, float] | None
    expected_return: ArrayFunction | None

    def step(self, p: ArrayLike, position: ArrayLike) -> Any:
        """The position to hold on seeing `p`, having held `position`. A NaN `p` holds."""
        (p, held), labels = align(p=p, position=position)
        p, held = np.broadcast_arrays(p, checks.finite_floats("position", held))
        checks.refuse("p", p, np.isinf, "not be infinite")
        found = kernel.steps(self.table, held.ravel(), p.ravel(), *self._range).reshape(p.shape)
        return labels.over_time(found) if p.ndim else float(found)

    def bounds(self, p: ArrayLike) -> tuple[Any, Any]:
        """The lowest and the highest position that need no trade at each `p`."""
        gains = Gains.of(self.table)

        def edge(level: float) -> Any:
            return elementwise("p", p, lambda x: np.clip(gains.crossing(x, level), *self._range))

        return edge(self.cost), edge(-self.cost)

    @property
    def _range(self) -> tuple[float, float]:
        short, long = self.max_position or (math.inf, math.inf)
        return 0.0 - short, long

    def __repr__(self) -> str:
        optional = (name for name in ("risk", "max_position") if getattr(self, name) is not None)
        return describe(self, "utility_rate", "model", "cost", "impact", *optional)


def solve_impact(
    model: Model,
    cost: float,
    impact: Impact,
    *,
    risk: Risk | ArrayFunction | None = None,
    max_position: Any = None,
    expected_return: ArrayFunction | None = None,
) -> ImpactPolicy:
    """The policy with the best long-run P&L less risk, when a trade Δ costs ``cost |Δ| + η |Δ|^a``.

    It holds within a no-trade zone, and from outside trades only part of the way towards it.

    Parameters
    ----------
    model : OU or MarkovPredictor
    cost : float
        One-way, per unit traded.
    impact : Impact
        With one coefficient.
    risk : PowerRisk, ConvexRisk or callable, optional
    max_position : float or (short, long), optional
        There must be a risk, a cap or both.
    expected_return : callable, optional
        As for `solve`.

    Raises
    ------
    RuntimeError
        If the solver does not converge.

    Examples
    --------
    >>> policy = lt.solve_impact(lt.OU(0.1, 0.1), 1.0, lt.Impact(0.5, exponent=2), max_position=1)
    >>> round(policy.utility_rate, 5), round(policy.step(0.34, position=0.0), 2)
    (0.07336, 0.56)
    """
    problem, cost = Problem(model, expected_return), checks.non_negative("cost", cost)
    coefficient = checks.real("the coefficient of impact", coefficient_of(impact))
    if risk is None and max_position is None:
        raise ValueError(
            "give a risk or a max_position: with neither, a position need never be closed, and no policy is "
            "stationary"
        )
    risk = None if risk is None else as_risk(risk)
    caps = None if max_position is None else checks.caps(max_position, open_ended=risk is not None)
    stage, error = refine(Scales(problem, cost, coefficient, impact.exponent, risk, caps))
    return ImpactPolicy(
        utility_rate=stage.utility - (0.0 if risk is None else risk(0.0)),
        error=error,
        table=tabulate(stage),
        model=model,
        cost=cost,
        impact=impact,
        risk=risk,
        max_position=caps,
        expected_return=expected_return,
    )
