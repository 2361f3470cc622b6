"""The features of a run of rows.

A position x is in the caller's units: money, or units of the price. In *units of risk* it is x times the
asset's volatility, and a return or a cost in those units is divided by that volatility.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats, broadcast
from lintrade._kernels import moments
from lintrade._kernels.formulas import Ratio, Sum, Weighted
from lintrade._kernels.rowwise import Formula
from lintrade._kernels.scaling import LARGEST_RETURN
from lintrade._models.costs import Costs, HoldingCost
from lintrade._study.market.arrays import nan_as, only
from lintrade._study.market.constraints import Constraints

RISK_ROWS, RISK_HALF_LIFE = 120, 20
"""The risk of a row's positions is forecast from this many returns, weighted with this half-life."""

Value = TypeVar("Value")


class _Cached(Generic[Value]):
    """A property of `Features` that no signal changes. It is kept, unless their state is too large to be.

    Before Python 3.12, `functools.cached_property` would also make all threads wait for one lock.
    """

    def __init__(self, compute: Callable[[Features], Value]) -> None:
        self._compute = compute

    def __get__(self, features: Features, owner: type) -> Value:
        if features is None:  # it is looked up on the class
            return self
        if features.rescaled is not None:
            return self._compute(features)
        name, kept = self._compute.__name__, vars(features).setdefault("_kept", {})
        if name not in kept:
            kept[name] = self._compute(features)
        value: Value = kept[name]
        vars(features)[name] = value
        return value


class Estimates(NamedTuple):
    """What is known of each asset on each row. The rows are on the last axis but one."""

    state: Floats
    """A table for each signal's level, and then one for each signal's last change, or its `pooled` value."""
    volatility: Floats
    """1 where it is not known yet."""
    known: NDArray[np.bool_]
    """Whether the asset has a volatility and a signal."""
    updated: NDArray[np.bool_]
    """Whether the state moved on this row, which takes a price and a volatility."""

    @classmethod
    def blank(cls, signals: int, rows: int, assets: int) -> Estimates:
        return cls(
            state=np.empty((2 * signals, rows, assets)),
            volatility=np.empty((rows, assets)),
            known=np.empty((rows, assets), bool),
            updated=np.empty((rows, assets), bool),
        )

    @property
    def levels(self) -> Floats:
        return self.state[: len(self.state) // 2]

    @property
    def pooled(self) -> Floats:
        """Each signal on one scale for all assets, which a learned response keeps in place of the changes."""
        return self.state[len(self.state) // 2 :]

    def take(self, rows: slice) -> Estimates:
        return Estimates(
            self.state[..., rows, :], self.volatility[rows], self.known[rows], self.updated[rows]
        )

    def assign(self, other: Estimates) -> None:
        for table, values in zip(self, other, strict=True):
            table[...] = values

    def copied(self) -> Estimates:
        return Estimates._make(table.copy() for table in self)


class PastReturns(NamedTuple):
    """What the risk of positions is forecast from. Tables have shape (rows, assets)."""

    returns: Floats
    """What a unit earned the account up to each row; NaN without a price."""
    volatility: Floats | None
    """NaN where it was not known yet. A book from an earlier release has none, so its returns count whole."""

    def followed_by(self, returns: Floats, volatility: Floats) -> PastReturns:
        known = None if self.volatility is None else np.vstack([self.volatility, volatility])
        return PastReturns(np.vstack([self.returns, returns]), known)

    def last(self, rows: int) -> PastReturns:
        known = None if self.volatility is None else self.volatility[-rows:].copy()
        return PastReturns(self.returns[-rows:].copy(), known)


class Run(NamedTuple):
    """The `state` of the estimates on some of a block's rows, and on the row before them."""

    rows: slice
    state: Floats

    @property
    def now(self) -> Floats:
        return self.state[:, 1:]

    @property
    def levels(self) -> Floats:
        return self.state[: len(self.state) // 2, 1:]


@dataclass(frozen=True)
class Features:
    """Tables of shape (rows, assets), with each row's assets together in memory."""

    estimates: Estimates
    """The estimates for the row before these rows and for each of them, lagged by the study's delay."""
    returns: Floats
    """What a unit earned the account up to each row; NaN without a price."""
    growth: Floats
    """What a unit held on the row before has become without a trade. Only money grows with the price."""
    priced: NDArray[np.bool_]
    """Whether the asset has a price on this row."""
    tradable: NDArray[np.bool_]
    """Whether an order can fill on it, which takes a price and a volume that is not zero."""
    listed: NDArray[np.bool_]
    """Whether it has had a price recently enough not to count as delisted."""
    breadth_scale: Floats
    """A column of 1 / sqrt(active assets), which keeps the book's risk steady as their number changes."""
    live_fractions: Floats
    """For each signal and row, the fraction of the active assets on which it has begun and has not lapsed."""
    costs: Costs
    """The costs that the rule expects, with any impact at the estimated volatility."""
    constraints: Constraints
    money: Floats
    """The account's money that a unit of position is worth."""
    volume: Floats | None = None
    whole_share: Floats | None = None
    """As in `ShareChanges`."""
    usual_holding: HoldingCost | None = None
    past_returns: PastReturns | None = None
    """For a limit on volatility: the returns of up to `RISK_ROWS` earlier rows, and then those of these."""
    averages: Floats | None = None
    """For a learned response: each signal's exponential averages on the first row of `estimates`."""
    sparse: tuple[bool, ...] = ()
    """Whether each signal is mostly zero."""
    rescaled: Iterable[Run] | None = None
    """For a state that is too large to keep: what computes it again. `estimates` then has none of it."""
    now: Estimates = field(init=False)
    before: Estimates = field(init=False)
    """`now` has the estimates of these rows, and `before` those of the row before each."""

    def __len__(self) -> int:
        return len(self.returns)

    def runs(self) -> Iterator[Run]:
        """Yield the state, in one run or in several. A run is valid only until the next is asked for."""
        return iter(self.rescaled or [Run(slice(0, len(self)), self.estimates.state)])

    def with_signals(self, **changes: Any) -> Features:
        """Return these features with other signals. Both share what is computed from the rest."""
        other = replace(self, **changes)
        vars(other)["_kept"] = vars(self).setdefault("_kept", {})
        return other

    def __post_init__(self) -> None:
        vars(self).update(now=self.estimates.take(slice(1, None)), before=self.estimates.take(slice(-1)))

    @_Cached
    def cost_per_risk(self) -> Floats:
        """The cost of trading one more unit of risk in a large order."""
        return np.asarray(self.linear_per_risk())

    def linear_per_risk(self) -> Formula:
        """Return `cost_per_risk` as a formula."""
        if self.costs.fees is None:
            return Ratio(self.costs.linear, self.now.volatility)
        return Sum(*self.spread_and_commission())

    def spread_and_commission(self) -> tuple[Formula, Formula]:
        """Return the parts of `cost_per_risk`. What is bought is later sold, so each tax counts by half."""
        fees, volatility = self.costs.fees, self.now.volatility
        assert fees is not None
        spread = Sum((fees.buy_tax + fees.sell_tax) / 2, broadcast(self.costs.linear, volatility.shape))
        commission = Sum(fees.rate, broadcast(fees.per_unit, volatility.shape))
        return Ratio(spread, volatility), Ratio(commission, volatility)

    @property
    def fixed_fee(self) -> Floats | None:
        """What the smallest order costs, if that is anything."""
        fees = self.costs.fees
        return np.maximum(fees.per_order, fees.minimum) if fees is not None and fees.is_fixed else None

    @_Cached
    def impact_per_risk(self) -> Floats | None:
        """The coefficient of impact, for trades in units of risk."""
        if (impact := self.costs.impact) is None:
            return None
        return np.asarray(np.divide(impact.coefficient, self.now.volatility**impact.exponent, order="C"))

    @property
    def standardised_returns(self) -> Floats:
        """The returns over the volatility of the row before, within `LARGEST_RETURN`; NaN where unknown."""
        returns = self.returns / self.before.volatility
        return only(self.before.known, np.clip(returns, -LARGEST_RETURN, LARGEST_RETURN, out=returns), np.nan)

    @_Cached
    def clipped_returns(self) -> Floats:
        """The returns as they count in a fit, with zero for those that are unknown."""
        return self.before.volatility * nan_as(self.standardised_returns)

    def expected(self, weights: Floats) -> Floats:
        """Return a forecast in units of risk, which is zero without a price."""
        return only(self.priced, self.weighted_states(weights)[0])

    @_Cached
    def growth_of_risk(self) -> Floats:
        growth = self.growth * self.now.volatility
        growth /= self.before.volatility
        return only(self.listed & self.before.known, growth)

    def weighted(self, weights: Floats) -> Floats | Formula:
        """Return the table ``Σ_k weights[k] state[k]``. A row has the same bits in a block of any size."""
        return self.weighted_states(weights)[0] if self.rescaled else Weighted(self.now.state, weights.copy())

    def weighted_states(self, *weights: Floats) -> list[Floats]:
        """Compute the `weighted` table for each of several vectors of weights, in one pass over the state."""
        runs = [[np.asarray(Weighted(run.now, own.copy())) for own in weights] for run in self.runs()]
        return runs[0] if len(runs) == 1 else [np.concatenate(x) for x in zip(*runs, strict=True)]

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out what is cached."""
        return Features, tuple(getattr(self, one.name) for one in fields(self) if one.init)


def products(tables: list[Floats], weights: Floats | NDArray[np.bool_] | None = None) -> Floats:
    """Return the sums of the products of each pair of tables, each times the `weights`."""
    plain = weights is None or (weights.dtype == bool and weights.all())
    return moments.gram(tables, None if plain else np.ascontiguousarray(weights, np.float64))
