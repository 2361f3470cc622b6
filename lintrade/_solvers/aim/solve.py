"""`solve_factors` and its result."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.display import describe
from lintrade._base.frames import tidy, with_columns
from lintrade._base.labels import Labels, elementwise, labels_of, matched
from lintrade._base.public import public
from lintrade._kernels import band as kernel
from lintrade._models.factors import Factors
from lintrade._models.predictors import OU
from lintrade._models.risks import PowerRisk
from lintrade._solvers.aim.search import Candidate, Rates, Search
from lintrade._solvers.band.solve import solve_band
from lintrade._solvers.band.table import EdgeTable, Tabled, straight_band
from lintrade._solvers.threshold.solve import solve


@public
@dataclass(frozen=True, repr=False, eq=False)
class Aim(Tabled):
    """A rule on several signals, for `backtest` and `Trader`: a threshold or a band on their `signal`.

    Attributes
    ----------
    weights : array
        Of the factors in the aim, which is the forecast averaged over the horizon.
    horizon : float
        In steps. At 1 the aim is the predictor itself.
    threshold : float
        In the aim's units: where the position reverses, or under a risk penalty where it leaves flat.
    pnl_rate, utility_rate, turnover_rate : float
        Per step: the P&L after costs, that less any risk penalty, and the units traded.
    pnl_error, error, turnover_error : float
        The standard errors of those three.
    model, cost, risk, max_position
        As given to `solve_factors`.
    """

    weights: Floats
    horizon: float
    threshold: float
    pnl_rate: float
    utility_rate: float
    turnover_rate: float
    pnl_error: float
    error: float
    turnover_error: float
    model: Factors
    cost: float
    risk: PowerRisk | None
    max_position: tuple[float, float] | None
    _table: EdgeTable | None = field(repr=False)

    def signal(self, x: ArrayLike) -> Any:
        """The aim, for states along the last axis of `x`. It is NaN where any factor is."""
        given, names = with_columns("x", x), self.model.names
        if names is not None and checks.is_pandas(given):
            given = matched(
                "x", given, given.ndim - 1, type(given.axes[-1][:0].astype(object))(names), "the factors"
            )
        states = checks.floats("x", given)
        if states.shape[-1:] != self.weights.shape:
            raise ValueError(
                f"x must have the {len(self.weights)} factors on its last axis, not shape {states.shape}"
            )
        checks.refuse("x", states, np.isinf, "not be infinite")
        aim = states @ self.weights
        return Labels(labels_of(tidy("x", x)).index).over_time(aim) if aim.ndim else float(aim)

    def bounds(self, aim: ArrayLike) -> tuple[Any, Any]:
        """The lowest and the highest position to hold at each value of the aim."""
        short, long = self.max_position or (math.inf, math.inf)

        def edges(z: Floats) -> Floats:
            if self._table is not None:
                return np.clip(kernel.edges(self._table, z), 0.0 - short, long)
            up, down = (z >= self.threshold) & (z > 0), (z <= -self.threshold) & (z < 0)
            return np.where(np.column_stack([up, ~down]), long, 0.0 - short)

        return elementwise("aim", aim, lambda z: edges(z)[:, 0]), elementwise(
            "aim", aim, lambda z: edges(z)[:, 1]
        )

    def __repr__(self) -> str:
        rate = "pnl_rate" if self.risk is None else "utility_rate"
        return describe(self, "weights", "horizon", "threshold", rate, "error")


def solve_factors(
    model: Factors,
    cost: float,
    *,
    risk: PowerRisk | None = None,
    max_position: Any = None,
    steps: int = 1_000_000,
) -> Aim:
    """A near-optimal rule for several signals: trade their forecast, averaged over the best horizon.

    The aim is ``z = (1 - κ) loadings · (I - κ transition)⁻¹ x``, with ``κ = 1 - 1 / horizon``. The horizon
    and the width are chosen on paths from fixed seeds, so the result is always the same. A predictor that is
    itself an OU process gets the exact rule of `solve` or `solve_band`.

    Parameters
    ----------
    model : Factors
    cost : float
        One-way, per unit traded.
    risk : PowerRisk, optional
        A quadratic penalty on the position.
    max_position : float or (short, long), optional
        By default 1, or no cap under a risk penalty.
    steps : int
        The length of the paths. The errors fall as its square root.

    Warns
    -----
    RuntimeWarning
        If the rule trades too seldom in those steps to be chosen or measured well.

    Examples
    --------
    >>> model = lt.Factors([lt.OU(0.5, 0.3), lt.OU(0.02, 0.02)])
    >>> aim = lt.solve_factors(model, cost=1.0)
    >>> x = lt.simulate(model, 1_000_000, rng=0)
    >>> net = lt.backtest(aim.signal(x), x @ model.loadings, rule=aim, cost=1.0).net
    >>> round(aim.pnl_rate, 3), round(net / len(x), 3)
    (0.076, 0.077)
    """
    if not isinstance(model, Factors):
        raise TypeError(
            f"model must be a Factors, such as Factors([OU(...), OU(...)]), not {type(model).__name__}"
        )
    if risk is not None and not (isinstance(risk, PowerRisk) and risk.exponent == 2):
        raise ValueError(f"risk must be quadratic, a PowerRisk with an exponent of 2, not {risk!r}")
    cost, steps = checks.non_negative("cost", cost), checks.count("steps", steps, 10_000)
    caps = None if max_position is None else checks.caps(max_position, open_ended=risk is not None)
    caps = caps or (None if risk else (1.0, 1.0))
    given = {"model": model, "cost": cost, "risk": risk, "max_position": caps}
    if (single := _as_one_factor(model)) is not None:
        threshold, table, rates = _exact(single, cost, risk, caps)
        return _aim(
            model.loadings, 1.0, threshold, table, rates, Rates(*(1e-7 * abs(r) for r in rates)), given
        )
    search = Search(model, cost, None if risk is None else risk.aversion, caps or (math.inf, math.inf))
    found = search.best(steps) if cost else Candidate(1.0, 1.0)
    rates, errors = search.rates(found, steps)
    if not rates.utility > 3 * errors.utility:
        found = search.cautious() if cost else found
        rates, errors = search.rates(found, steps)
    if not rates.utility > 20 * errors.utility:
        warnings.warn(
            f"the rule trades too seldom to be measured well in {steps} steps: its rate is "
            f"{rates.utility:.2g} ± {errors.utility:.2g}; use more steps",
            RuntimeWarning,
            stacklevel=2,
        )
    width = search.half_width(found)
    table = None if risk is None else straight_band(search.scale(found), width)
    return _aim(search.weights(found.horizon), found.horizon, width, table, rates, errors, given)


def _as_one_factor(model: Factors) -> OU | None:
    """The predictor's own model, if its expected next value depends on nothing but itself."""
    loadings, spread = model.loadings, model.stationary_covariance
    decay = float(loadings @ model.transition @ spread @ loadings) / model.std**2
    rest = loadings @ model.transition - decay * loadings
    if not (-1e-15 < decay < 1 and rest @ spread @ rest <= (1e-9 * (1 - decay) * model.std) ** 2):
        return None
    return OU(min(1 - decay, 1.0), math.sqrt(loadings @ model.covariance @ loadings))


def _exact(
    model: OU, cost: float, risk: PowerRisk | None, caps: Any
) -> tuple[float, EdgeTable | None, Rates]:
    if risk is None:
        solution, size = solve(model, cost), sum(caps) / 2
        pnl = size * solution.pnl_rate
        return solution.threshold, None, Rates(utility=pnl, pnl=pnl, turnover=2 * size * solution.flip_rate)
    band = solve_band(model, cost, risk, max_position=caps)
    return band.threshold, band._table, Rates(band.utility_rate, band.pnl_rate, band.turnover_rate)


def _aim(
    weights: Floats,
    horizon: float,
    threshold: float,
    table: EdgeTable | None,
    rates: Rates,
    errors: Rates,
    given: dict[str, Any],
) -> Aim:
    weights.flags.writeable = False
    return Aim(
        weights=weights,
        horizon=horizon,
        threshold=threshold,
        pnl_rate=rates.pnl,
        utility_rate=rates.utility,
        turnover_rate=rates.turnover,
        pnl_error=errors.pnl,
        error=errors.utility,
        turnover_error=errors.turnover,
        _table=table,
        **given,
    )
