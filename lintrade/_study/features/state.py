"""What must be remembered of past rows to turn the next ones into features."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Flags, Floats
from lintrade._checks.volatility import PriceHistory
from lintrade._kernels import scaling
from lintrade._kernels.rowwise import Chain, Step
from lintrade._kernels.terms import HALF_LIVES, Averages
from lintrade._kernels.volatility import PRICE_STATE
from lintrade._study.features.features import RISK_ROWS, Estimates, Features, PastReturns, Run
from lintrade._study.features.specs import SignalSpec
from lintrade._study.market.arrays import copied_records
from lintrade._study.market.market import Market

RUN_ROWS = 21
"""When the scaled signals are too large to keep, they are computed again this many rows at a time."""


class TermState(NamedTuple):
    """The further running estimates that a learned response needs. Each array's first axis is the signal."""

    values: NDArray[np.void]
    """A record of `scaling.SIGNAL_STATE` for each asset, for its value before any scaling."""
    scales: Floats
    """The running sums by which all the assets are put on one scale."""
    averages: Floats
    """The exponential averages for each half-life and asset, on the row that was last traded on."""

    @classmethod
    def initial(cls, signals: int, assets: int) -> TermState:
        values = np.zeros((signals, assets), scaling.SIGNAL_STATE)
        return cls(
            values, np.zeros((signals, scaling.POOL_STATE_SIZE)), np.zeros((signals, len(HALF_LIVES), assets))
        )


class Presence(NamedTuple):
    """The fields of `Features` that follow from which assets have a price and a signal."""

    priced: Flags
    listed: Flags
    growth: Floats
    breadth_scale: Floats
    live_fractions: Floats


class Estimating(NamedTuple):
    """A step, and the tables of `Features` that it fills in."""

    step: Step
    estimates: Estimates
    presence: Presence
    averages: Floats | None


@dataclass
class FeatureState:
    """The running estimates after some row."""

    specs: tuple[SignalSpec, ...]
    relative: bool
    """Whether returns are simple ones and positions are money, rather than differences and units."""
    delist_after: int
    prices: NDArray[np.void]
    """A record of `PRICE_STATE` for each asset."""
    signals: NDArray[np.void]
    """A record of `scaling.SIGNAL_STATE` for each signal and asset."""
    recent: Estimates
    """The last ``delay + 1`` rows, of which the first is the one that was last traded on."""
    past_returns: PastReturns | None = None
    """For a limit on volatility: the last `RISK_ROWS` rows' returns, or all since the second row."""
    terms: TermState | None = None

    @classmethod
    def initial(
        cls,
        specs: tuple[SignalSpec, ...],
        assets: int,
        *,
        relative: bool,
        delay: int,
        delist_after: int,
        learned: bool,
    ) -> FeatureState:
        shape = delay + 1, assets
        return cls(
            specs=specs,
            relative=relative,
            delist_after=delist_after,
            prices=np.zeros(assets, PRICE_STATE),
            signals=np.zeros((len(specs), assets), scaling.SIGNAL_STATE),
            recent=Estimates(
                state=np.zeros((2 * len(specs), *shape)),
                volatility=np.ones(shape),
                known=np.zeros(shape, bool),
                updated=np.zeros(shape, bool),
            ),
            terms=TermState.initial(len(specs), assets) if learned else None,
        )

    def copy(self) -> FeatureState:
        """Return a state that can be advanced or restated without changing this one."""
        terms = self.terms and TermState(
            copied_records(self.terms.values), self.terms.scales.copy(), self.terms.averages.copy()
        )
        prices, signals = copied_records(self.prices), copied_records(self.signals)
        return replace(self, prices=prices, signals=signals, recent=self.recent.copied(), terms=terms)

    @property
    def last_prices(self) -> Floats:
        return np.where(self.prices["prices_seen"] > 0, self.prices["price"], np.nan)

    def is_overdue(self, signal: int) -> bool:
        """Say whether a signal has been missing, for most priced assets, for over twice its mean spacing."""
        own, priced = self.signals[signal], self.prices["age"] == 0
        if not np.count_nonzero(own["age"] > 2) and np.count_nonzero(own["values_seen"]) == len(own):
            return False  # since the spacing is at least one row
        spacing = np.maximum(self.prices["prices_seen"] / np.maximum(own["values_seen"], 1), 1)
        overdue = (own["age"] > 2 * spacing)[(own["values_seen"] > 0) & priced]
        return bool(priced.any() and (2 * overdue.sum() > len(overdue) or not len(overdue)))

    def restate(self, prices: Floats) -> None:
        """Replace the last prices by those of `prices` that are not NaN.

        A signal that is divided by the price keeps its scaled size, as it does in a study of restated prices.
        """
        for spec, own in zip(self.specs, self.signals, strict=True):
            if spec.divisor == "price":
                own["squares"] *= np.nan_to_num(self.last_prices / prices, nan=1.0) ** 2
        self.prices["price"] = np.where(np.isnan(prices), self.prices["price"], prices)

    def restate_signal(self, name: str, factors: Floats) -> None:
        """Go on as if each asset's past values of a signal had been multiplied by its factor."""
        k = [spec.name for spec in self.specs].index(name)
        if self.specs[k].ranked:  # its state is of the ranks
            return
        for field, power in {"value": 1, "mean": 1, "squares": 2}.items():
            self.signals[k][field] *= factors**power
        if self.terms is not None:
            self.terms.values[k]["value"] *= factors

    def last_row(self, market: Market) -> Features:
        """Return the last row's features again, for holdings that are already valued at its prices."""
        ages = self.prices["age"][np.newaxis]
        estimates = Estimates.blank(len(self.specs), 2, len(self.prices))
        estimates.assign(self.recent.take(slice(1)))
        estimates.updated[...] = False  # the averages have taken this row in already
        live = (self.signals["squares"] > 0) & (self.signals["age"] <= scaling.LAPSE_ROWS)
        census, presence = self._census(market, ages, 0.0, live[:, np.newaxis], estimates)
        census.run()
        found = Estimating(census, estimates, presence, self.terms and self.terms.averages.copy())
        return self.features(found, market._replace(changes=None), np.zeros_like(ages), self.past_returns)

    def advance(self, market: Market, keep: bool = True) -> Features:
        """Take the next rows in, and return their features.

        With ``keep=False`` these hold no scaled signals, but compute them again at each use.
        """
        rescaled = None if keep else Rescaled(self.copy(), market)
        own = market.price_history(self.relative, self.delist_after, self.prices)
        earned = market.earned(own, self.relative)
        estimating = self.estimating(market, own, earned, keep)
        estimating.step.run()
        past, limits = None, market.constraints.limits
        if limits is not None and limits.volatility < math.inf:
            if self.past_returns is None:
                past = PastReturns(earned.returns[1:], earned.volatility[1:])
            else:
                past = self.past_returns.followed_by(earned.returns, earned.volatility)
            self.past_returns = past.last(RISK_ROWS)
        return self.features(estimating, market, earned.returns, past, rescaled)

    def estimating(
        self, market: Market, own: PriceHistory, earned: PriceHistory, keep: bool = True
    ) -> Estimating:
        """Return the step that takes rows' signals in, given the prices' `own` history and the account's."""
        rows, assets = market.prices.shape
        estimates = Estimates.blank(len(self.specs) * keep, rows + 1, assets)
        live, raws = (
            np.empty((len(self.specs), rows, assets), bool),
            [market.signals.get(x.name) for x in self.specs],
        )
        if self.specs[0].source == "forecast" and market.interest is not None:
            raws = [market.signals[self.specs[0].name] - market.interest.ahead]
        history = earned if self.relative else own
        scaler = scaling.Scaler(self, raws, market.prices, history, earned.volatility, estimates, live)
        census, presence = self._census(
            market, own.ages, own.returns if self.relative else 0.0, live, estimates
        )
        if self.terms is None:
            return Estimating(Chain(scaler, census), estimates, presence, None)
        before = np.empty(self.terms.averages.shape)
        averages = Averages(estimates, presence.listed, self.terms.averages, self._sparse, before)
        return Estimating(Chain(scaler, census, averages), estimates, presence, before)

    def _census(
        self, market: Market, ages: Floats, returns: float | Floats, live: Flags, estimates: Estimates
    ) -> tuple[Step, Presence]:
        shape, members = ages.shape, market.constraints.members
        presence = Presence(
            priced=np.empty(shape, bool),
            listed=np.empty(shape, bool),
            growth=np.empty(shape),
            breadth_scale=np.empty((len(ages), 1)),
            live_fractions=np.empty(live.shape[:2]),
        )
        members = None if members is None else np.ascontiguousarray(members)
        return scaling.Census(ages, returns, self.delist_after, members, live, estimates, presence), presence

    @property
    def _sparse(self) -> tuple[bool, ...]:
        return tuple(spec.sparse for spec in self.specs)

    def features(
        self,
        found: Estimating,
        market: Market,
        returns: Floats,
        past_returns: PastReturns | None = None,
        rescaled: Rescaled | None = None,
    ) -> Features:
        """Put the features together. Without impact, they are views of the tables that the step fills in."""
        presence, changes = found.presence, market.changes
        if changes is not None:
            presence = presence._replace(growth=np.ascontiguousarray(changes.growth))
        return Features(
            estimates=found.estimates,
            returns=returns,
            **presence._asdict(),
            money=market.valuation.money,
            whole_share=None if changes is None else changes.whole_share,
            past_returns=past_returns,
            averages=found.averages,
            sparse=self._sparse,
            rescaled=rescaled,
            **trading_terms(market, presence.priced, found.estimates.volatility[1:]),
        )


def trading_terms(market: Market, priced: Flags, volatility: Floats) -> dict[str, Any]:
    """Return the fields of `Features` that say what may be traded and at what cost. No estimate uses them."""
    costs = market.valuation.charged(market.costs)
    return {
        "tradable": priced if costs.impact is None else np.ascontiguousarray(priced & ~costs.halted),
        "costs": costs.at_volatility(volatility),
        "constraints": market.constraints,
        "volume": market.volume,
        "usual_holding": market.valuation.in_money(market.usual_holding),
    }


@dataclass(frozen=True)
class Rescaled:
    """A block's scaled signals, which are computed again from the state `before` it on each iteration."""

    before: FeatureState
    market: Market

    def __iter__(self) -> Iterator[Run]:
        own, count, last = self.before.copy(), len(self.market.prices), None
        for start in range(0, count, RUN_ROWS):
            rows = slice(start, min(start + RUN_ROWS, count))
            state = own.advance(self.market.take(rows)).estimates.state
            if last is not None:  # which had the members of its own row
                state[:, 0] = last
            last = state[:, -1].copy()
            yield Run(rows, state)
