"""What must be remembered of past rows to turn the next ones into features."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._checks.volatility import PriceHistory
from lintrade._kernels import scaling
from lintrade._kernels.terms import HALF_LIVES
from lintrade._study.features.features import LARGEST_RETURN, RISK_ROWS, Estimates, Features, PastReturns, Run
from lintrade._study.features.specs import SignalSpec
from lintrade._study.features.terms import terms_of
from lintrade._study.market.arrays import copied_records, counts, nan_as, rows_of
from lintrade._study.market.market import Market

RUN_ROWS = 21
"""When the scaled signals are too large to keep, they are computed again this many rows at a time."""


class TermState(NamedTuple):
    """The further running estimates that a learned response needs. Each array's first axis is the signal."""

    values: NDArray[np.void]
    """A record of `scaling.SIGNAL_STATE` for each asset, for its value before any scaling."""
    scales: Floats
    """The running sums by which `scaling.pool` puts all the assets on one scale."""
    averages: Floats
    """The exponential averages for each half-life and asset, on the row that was last traded on."""

    @classmethod
    def initial(cls, signals: int, assets: int) -> TermState:
        values = np.zeros((signals, assets), scaling.SIGNAL_STATE)
        return cls(
            values, np.zeros((signals, scaling.POOL_STATE_SIZE)), np.zeros((signals, len(HALF_LIVES), assets))
        )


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

    def copy(self) -> FeatureState:
        """Return a state that can be advanced or restated without changing this one.

        Only the arrays that the kernels update in place are copied. The others are replaced whole whenever
        they change, so both states can share them.
        """
        terms = self.terms
        if terms is not None:
            terms = terms._replace(values=copied_records(terms.values), scales=terms.scales.copy())
        return replace(
            self, prices=copied_records(self.prices), signals=copied_records(self.signals), terms=terms
        )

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
        history = PriceHistory(estimates.volatility[1:], returns=np.zeros_like(ages), ages=ages)
        return self._features(
            estimates,
            market._replace(changes=None),
            history,
            live[:, np.newaxis],
            self.past_returns,
            history.returns,
        )

    def advance(self, market: Market, keep: bool = True) -> Features:
        """Take the next rows in, and return their features.

        With ``keep=False`` these hold no scaled signals, but compute them again at each use.
        """
        (rows, assets), kept = market.prices.shape, len(self.recent.volatility)
        rescaled = None if keep else Rescaled(self.copy(), market)
        own, history, in_signals_units = self._histories(market)
        estimates = Estimates.blank(len(self.specs) * keep, kept + rows, assets)
        estimates.take(slice(kept)).assign_all_but_state(self.recent)
        new, begun = estimates.take(slice(kept, None)), self.signals["squares"] > 0
        live = np.empty((len(self.specs), rows, assets), bool)
        for run, given in self._scaled(market, in_signals_units, estimates.state if keep else None):
            new.known[run.rows], live[:, run.rows] = given.any(axis=0), given
            if not begun.all():
                levels = run.state[: len(begun), kept:]
                has_begun = begun[:, np.newaxis] | np.logical_or.accumulate(levels != 0, axis=1)
                live[:, run.rows] &= has_begun
                begun = has_begun[:, -1]
        new.volatility[...] = nan_as(history.volatility, 1.0)
        new.known[...] &= ~np.isnan(history.volatility)
        new.updated[...] = (own.ages == 0) & ~np.isnan(in_signals_units.volatility)
        self.recent = estimates.take(slice(rows, None)).copied()._replace(state=self.recent.state)
        past, limits = None, market.constraints.limits
        if limits is not None and limits.volatility < math.inf:
            if self.past_returns is None:
                past = PastReturns(history.returns[1:], history.volatility[1:])
            else:
                past = self.past_returns.followed_by(history.returns, history.volatility)
            self.past_returns = past.last(RISK_ROWS)
        lagged = estimates.take(slice(rows + 1))
        features = self._features(lagged, market, history, live, past, own.returns, rescaled)
        if self.terms is None:
            return features
        tables, averages = terms_of(features).tables()
        self.terms = self.terms._replace(averages=averages)
        return features.with_signals(terms=tables)

    def _histories(self, market: Market) -> tuple[PriceHistory, PriceHistory, PriceHistory]:
        """Take the prices in. Return their own history, the account's, and that in the signals' units."""
        own = market.price_history(self.relative, self.delist_after, self.prices)
        earned = market.earned(own, self.relative)
        return own, earned, earned if self.relative else own

    def _scaled(
        self, market: Market, history: PriceHistory, whole: Floats | None = None
    ) -> Iterator[tuple[Run, NDArray[np.bool_]]]:
        """Take the signals in, and yield the state, with where each signal has a value.

        The state starts with the `recent` rows. It is written to `whole`, or else comes in several runs.
        """
        rows, (tables, kept, assets) = len(market.prices), self.recent.state.shape
        step = RUN_ROWS if whole is None else rows
        space = np.empty((tables, kept + step, assets)) if whole is None else whole
        for start in range(0, rows, step):
            run = slice(start, min(start + step, rows))
            state = space[:, : kept + run.stop - start]
            state[:, :kept] = self.recent.state
            given = self._scale_lives(market.take(run), rows_of(history, run), state[:, kept:])
            self.recent = self.recent._replace(state=state[:, -kept:].copy())
            yield Run(run, state), given

    def _scale_lives(self, market: Market, history: PriceHistory, out: Floats) -> NDArray[np.bool_]:
        """Scale some rows, and forget a delisted asset's signals, since another asset may take its name."""
        if history.ages.max() < self.delist_after:
            return self._scale(market, history, out)
        ending = (history.ages == self.delist_after) & ~np.isnan(history.volatility)
        ending[0] |= (history.ages[0] > self.delist_after) & (self.signals["weight"] > 0).any(axis=0)
        given, edges = [], np.unique([0, *np.flatnonzero(ending.any(axis=1)), len(ending)]).tolist()
        for start, stop in itertools.pairwise(edges):
            for records in (self.signals, *(() if self.terms is None else [self.terms.values])):
                records[:, ending[start]] = 0
            rows = slice(start, stop)
            given.append(self._scale(market.take(rows), rows_of(history, rows), out[:, rows]))
        return np.concatenate(given, axis=1)

    def _scale(self, market: Market, history: PriceHistory, out: Floats) -> NDArray[np.bool_]:
        """Write the state of some rows, and return where each signal has a value."""
        volatility = np.where(history.ages == 0, history.volatility, np.nan)
        ones = volatility * 0 + 1  # a signal moves only where its divisor is not NaN
        divisors = {"none": ones, "volatility": volatility}
        if any(spec.divisor == "price" for spec in self.specs):
            divisors["price"] = volatility * market.prices
        given = np.ones((len(self.specs), *ones.shape), bool)
        for k, spec in enumerate(self.specs):
            if spec.source == "returns":
                raw = np.clip(history.returns / volatility, -LARGEST_RETURN, LARGEST_RETURN)
            else:
                raw = market.signals[spec.name] if spec.needs_table else ones
                if spec.source == "forecast" and market.interest is not None:
                    raw = raw - market.interest.ahead
            raw = _standardised_across_assets(raw) if spec.ranked else raw
            levels, second = out[k], out[len(self.specs) + k]
            scaling.scale(
                raw=raw,
                divisors=divisors[spec.divisor],
                centred=spec.centred,
                as_given=spec.ranked or spec.source in ("forecast", "constant"),
                smoothing=spec.smoothing,
                state=self.signals[k],
                levels=levels,
                changes=second,
            )
            if (absent := np.isnan(levels)).any():
                levels[absent], given[k] = 0.0, ~absent
            if self.terms is not None:
                divisor, changes = divisors[spec.divisor], np.empty(volatility.shape)
                scaling.scale(
                    raw, divisor, False, True, spec.smoothing, self.terms.values[k], second, changes
                )
                # An asset that has gone keeps its last value, which must not go on setting the scale.
                second[history.ages >= self.delist_after] = np.nan
                scaling.pool(second, spec.centred, self.terms.scales[k])
        return given

    def _features(
        self,
        estimates: Estimates,
        market: Market,
        history: PriceHistory,
        live: NDArray[np.bool_],
        past_returns: PastReturns | None,
        price_returns: Floats,
        rescaled: Rescaled | None = None,
    ) -> Features:
        ages, changes = history.ages, market.changes
        if (members := _members(market)) is not None:
            estimates.known[...] &= members
            estimates.state[...] *= members
        priced, listed = ages == 0, ages < self.delist_after
        active = estimates.known[1:] & listed
        growth = 1 + nan_as(price_returns) if self.relative else np.ones_like(price_returns)
        return Features(
            estimates=estimates,
            returns=history.returns,
            growth=growth if changes is None else np.ascontiguousarray(changes.growth),
            priced=priced,
            listed=listed,
            live_fractions=np.array([counts(own & active) for own in live]) / np.maximum(counts(active), 1),
            money=market.valuation.money,
            whole_share=None if changes is None else changes.whole_share,
            past_returns=past_returns,
            averages=None if self.terms is None else self.terms.averages,
            sparse=tuple(spec.sparse for spec in self.specs),
            rescaled=rescaled,
            **trading_terms(market, priced, estimates.volatility[1:]),
        )


def trading_terms(market: Market, priced: NDArray[np.bool_], volatility: Floats) -> dict[str, Any]:
    """Return the fields of `Features` that say what may be traded and at what cost. No estimate uses them."""
    costs = market.valuation.charged(market.costs)
    return {
        "tradable": np.ascontiguousarray(priced & ~costs.halted),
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
        own, members = self.before.copy(), _members(self.market)
        for (rows, state), _ in own._scaled(self.market, own._histories(self.market)[-1]):
            lagged = state[:, : rows.stop - rows.start + 1]
            if members is not None:
                lagged *= members[rows.start : rows.stop + 1]
            yield Run(rows, lagged)


def _members(market: Market) -> NDArray[np.bool_] | None:
    """Return which assets are members on the rows of the estimates. A study's delay does not lag this."""
    members = market.constraints.members
    return None if members is None else np.vstack([members[:1], members])


def _standardised_across_assets(ranks: Floats) -> Floats:
    ranks = np.ascontiguousarray(ranks, np.float64)
    counts = np.maximum((~np.isnan(ranks)).sum(axis=1, keepdims=True), 1)
    centred = ranks - np.nansum(ranks, axis=1, keepdims=True) / counts
    spread = np.sqrt(np.nansum(centred**2, axis=1, keepdims=True) / counts)
    return np.asarray(
        centred / np.where(spread > 1e-9 * np.nansum(abs(ranks), axis=1, keepdims=True), spread, np.inf)
    )
