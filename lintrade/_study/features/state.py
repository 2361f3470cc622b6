"""What must be remembered of past rows to turn the next ones into features."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._kernels import scaling
from lintrade._research.volatility import PriceHistory
from lintrade._study.features.features import LARGEST_RETURN, RISK_ROWS, Estimates, Features
from lintrade._study.features.specs import SignalSpec
from lintrade._study.features.terms import HALF_LIVES, last_averages
from lintrade._study.market.market import Market
from lintrade._study.market.tables import nan_as


class TermState(NamedTuple):
    """What a learned response needs besides. Each array starts with an axis over the signals."""

    values: NDArray[np.void]
    """A record of `scaling.SIGNAL_STATE` for each asset, for its value before any scaling."""
    scales: Floats
    """The state of `scaling.pool`."""
    averages: Floats
    """For each half-life and asset, on the row that was last traded on."""

    @classmethod
    def initial(cls, signals: int, assets: int) -> TermState:
        values = np.zeros((signals, assets), scaling.SIGNAL_STATE)
        return cls(values, np.zeros((signals, 5)), np.zeros((signals, len(HALF_LIVES), assets)))


@dataclass
class FeatureState:
    """The running estimates after some row."""

    specs: tuple[SignalSpec, ...]
    relative: bool
    """Whether returns are simple ones and positions are money, rather than differences and units."""
    delist_after: int
    prices: NDArray[np.void]
    """A record of `scaling.PRICE_STATE` for each asset."""
    signals: NDArray[np.void]
    """A record of `scaling.SIGNAL_STATE` for each signal and asset."""
    recent: Estimates
    """The last ``delay + 1`` rows, of which the first is the one that was last traded on."""
    past_returns: Floats | None = None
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
            prices=np.zeros(assets, scaling.PRICE_STATE),
            signals=np.zeros((len(specs), assets), scaling.SIGNAL_STATE),
            recent=Estimates(
                state=np.zeros((2 * len(specs), *shape)),
                volatility=np.ones(shape),
                known=np.zeros(shape, bool),
                updated=np.zeros(shape, bool),
            ),
            terms=TermState.initial(len(specs), assets) if learned else None,
        )

    @property
    def last_prices(self) -> Floats:
        return np.where(self.prices["prices_seen"] > 0, self.prices["price"], np.nan)

    def is_overdue(self, signal: int) -> bool:
        """Say whether a signal has been missing, for most priced assets, for over twice its mean spacing."""
        own, priced = self.signals[signal], self.prices["age"] == 0
        spacing = np.maximum(self.prices["prices_seen"] / np.maximum(own["values_seen"], 1), 1)
        overdue = (own["age"] > 2 * spacing)[(own["values_seen"] > 0) & priced]
        return bool(priced.any() and (2 * overdue.sum() > len(overdue) or not len(overdue)))

    def restate(self, prices: Floats) -> None:
        """Replace the last prices by those of `prices` that are not NaN."""
        self.prices["price"] = np.where(np.isnan(prices), self.prices["price"], prices)

    def last_row(self, market: Market) -> Features:
        """Return the last row's features again, for holdings that are already valued at its prices."""
        ages = self.prices["age"][np.newaxis]
        estimates = Estimates.blank(len(self.specs), 2, len(self.prices))
        estimates.assign(self.recent.take(slice(1)))
        estimates.updated[...] = False  # the averages have taken this row in already
        live = (self.signals["squares"] > 0) & (self.signals["age"] <= scaling.LAPSE_ROWS)
        history = PriceHistory(estimates.volatility[1:], returns=np.zeros_like(ages), ages=ages)
        return self._features(
            estimates,
            market._replace(changes=None),
            history,
            live[:, np.newaxis],
            self.past_returns,
            history.returns,
        )

    def advance(self, market: Market) -> Features:
        """Take the next rows in, and return their features."""
        (rows, assets), kept = market.prices.shape, len(self.recent.volatility)
        own = market.price_history(self.relative, self.prices)
        history = market.earned(own, self.relative)
        estimates = Estimates.blank(len(self.specs), kept + rows, assets)
        estimates.take(slice(kept)).assign(self.recent)
        begun, new = self.signals["squares"] > 0, estimates.take(slice(kept, None))
        live = ~self._estimate(market, own if not self.relative else history, history.volatility, new)
        if not begun.all():
            live &= begun[:, np.newaxis] | np.logical_or.accumulate(new.levels != 0, axis=1)
        self.recent = estimates.take(slice(rows, None)).copied()
        lagged = estimates if kept == 1 else estimates.take(slice(rows + 1)).copied()
        past, limits = None, market.constraints.limits
        if limits is not None and limits.volatility < math.inf:
            returns = np.nan_to_num(history.returns)
            past = returns[1:] if self.past_returns is None else np.vstack([self.past_returns, returns])
            self.past_returns = past[-RISK_ROWS:].copy()
        features = self._features(lagged, market, history, live, past, own.returns)
        if self.terms is not None:
            self.terms = self.terms._replace(averages=last_averages(features))
        return features

    def _estimate(
        self, market: Market, history: PriceHistory, risk: Floats, out: Estimates
    ) -> NDArray[np.bool_]:
        """Fill in the estimates of the new rows, and return where each signal has no value.

        `history` is in the signals' units, and `risk` is the volatility in the account's money.
        """
        volatility = np.where(history.ages == 0, history.volatility, np.nan)
        ones = volatility * 0 + 1  # a signal moves only where its divisor is not NaN
        divisors = {"none": ones, "volatility": volatility}
        if any(spec.divisor == "price" for spec in self.specs):
            divisors["price"] = volatility * market.prices
        for k, spec in enumerate(self.specs):
            if spec.source == "returns":
                raw = np.clip(history.returns / volatility, -LARGEST_RETURN, LARGEST_RETURN)
            else:
                raw = market.signals[spec.name] if spec.needs_table else ones
                if spec.source == "forecast" and market.interest is not None:
                    raw = raw - market.interest.ahead
            raw = _standardised_across_assets(raw) if spec.ranked else raw
            scaling.scale(
                raw=raw,
                divisors=divisors[spec.divisor],
                centred=spec.centred,
                as_given=spec.ranked or spec.source in ("forecast", "constant"),
                smoothing=spec.smoothing,
                state=self.signals[k],
                levels=out.levels[k],
                changes=out.changes[k],
            )
            if self.terms is not None:
                divisor, changes = divisors[spec.divisor], np.empty(volatility.shape, order="F")
                scaling.scale(
                    raw, divisor, False, True, spec.smoothing, self.terms.values[k], out.pooled[k], changes
                )
                # An asset that has gone keeps its last value, which must not go on setting the scale.
                out.pooled[k][history.ages >= self.delist_after] = np.nan
                scaling.pool(out.pooled[k], spec.centred, self.terms.scales[k])
        absent = np.isnan(out.levels)
        if absent.any():
            np.copyto(out.levels, 0.0, where=absent)
        out.volatility[...] = nan_as(risk, 1.0)
        out.known[...] = ~(absent.all(axis=0) | np.isnan(risk))
        out.updated[...] = ~np.isnan(volatility)
        return np.asarray(absent)

    def _features(
        self,
        estimates: Estimates,
        market: Market,
        history: PriceHistory,
        live: NDArray[np.bool_],
        past_returns: Floats | None,
        price_returns: Floats,
    ) -> Features:
        ages, costs, changes = history.ages, market.valuation.charged(market.costs), market.changes
        if (members := market.constraints.members) is not None:  # no delay hides who is a member
            members = np.vstack([members[:1], members])
            estimates.known[...] &= members
            estimates.state[...] *= members
        active = estimates.known[1:] & (ages < self.delist_after)
        growth = 1 + nan_as(price_returns) if self.relative else np.ones_like(price_returns)
        return Features(
            estimates=estimates,
            returns=history.returns,
            growth=growth if changes is None else np.asfortranarray(changes.growth),
            priced=ages == 0,
            tradable=np.asfortranarray((ages == 0) & ~costs.halted),
            listed=ages < self.delist_after,
            live_fractions=_counts(live & active) / np.maximum(_counts(active), 1),
            costs=costs.at_volatility(estimates.take(slice(1, None)).volatility),
            constraints=market.constraints,
            money=market.valuation.money,
            volume=market.volume,
            whole_share=None if changes is None else changes.whole_share,
            usual_holding=market.valuation.in_money(market.usual_holding),
            past_returns=past_returns,
            averages=None if self.terms is None else self.terms.averages,
            sparse=tuple(spec.sparse for spec in self.specs),
        )


def _counts(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Count the assets on each row. Testing for all of them is many times quicker than counting."""
    return np.full(flags.shape[:-1], flags.shape[-1]) if flags.all() else flags.sum(axis=-1)


def _standardised_across_assets(ranks: Floats) -> Floats:
    ranks = np.ascontiguousarray(ranks, np.float64)
    counts = np.maximum((~np.isnan(ranks)).sum(axis=1, keepdims=True), 1)
    centred = ranks - np.nansum(ranks, axis=1, keepdims=True) / counts
    spread = np.sqrt(np.nansum(centred**2, axis=1, keepdims=True) / counts)
    return np.asarray(
        centred / np.where(spread > 1e-9 * np.nansum(abs(ranks), axis=1, keepdims=True), spread, np.inf)
    )
