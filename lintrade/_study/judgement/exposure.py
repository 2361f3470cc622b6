"""How large the book was on each row, and the warnings about a size that its volatility does not show."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._study.features.features import RISK_HALF_LIFE, RISK_ROWS
from lintrade._study.market.arrays import nan_as
from lintrade._study.walk import Walk

# In multiples of the target volatility: the risk of one row, and its root mean square over a year.
_HIGHEST_RISK, _HIGHEST_YEARLY_RISK = 5.0, 2.0
_LARGEST_POSITION = 5.0  # times the capital
_LARGEST_LOSS = 2.0  # times the target volatility of a year, in one asset on one row
_OUTLYING_FORECAST = 30.0  # times the median size of the forecasts, in units of risk
_STEADY_SHARPE, _STEADY_T = 4.0, 6.0
_LARGEST_PARTICIPATION = 0.25
_STEP = 60  # rows whose risk is found at a time


class Exposure(NamedTuple):
    """The book's size on each row, in multiples of the capital."""

    gross: Floats
    net: Floats
    risk: Floats
    """The yearly volatility of that row's positions, at the recent returns."""


def exposure_of(walk: Walk) -> Exposure:
    positions, capital = walk.book.positions, walk.settings.capital
    (gross, net), year = np.zeros((2, len(positions))), np.full(len(positions), walk.periods_per_year)
    for rows in walk.blocks():
        money = positions[rows] * (1.0 if walk.settings.relative else walk.market.valuation.money[rows])
        net[rows], gross[rows] = money.sum(axis=1), np.abs(money, out=money).sum(axis=1)
    if (limits := walk.market.constraints.limits) is not None and limits.volatility < math.inf:
        for window in walk.windows:  # a year has the rows that the limit counted at the time
            year[window.rows] = window.refit.rule.periods_per_year
    return Exposure(
        gross=gross / capital,
        net=net / capital,
        risk=recent_risk(positions, walk.prices.returns) * np.sqrt(year) / capital,
    )


def recent_risk(positions: Floats, returns: Floats) -> Floats:
    """Return ``sqrt(Σ_j w_j (positions[t] · returns[t - j])²)`` over 120 rows, where w halves every 20."""
    lags = np.arange(_STEP)[:, np.newaxis] + RISK_ROWS - np.arange(RISK_ROWS + _STEP)
    weights = np.where((lags >= 0) & (lags < RISK_ROWS), 0.5 ** (lags / RISK_HALF_LIFE), 0.0)
    risk = np.zeros(len(positions))
    for start in range(0, len(positions), _STEP):
        held, first = positions[start : start + _STEP], max(start - RISK_ROWS, 1)
        past = nan_as(returns[first : start + _STEP])
        own = weights[: len(held), first - start + RISK_ROWS :][:, : len(past)]
        squares = ((held @ past.T) ** 2 * own).sum(axis=1)
        risk[start : start + _STEP] = np.sqrt(squares / np.maximum(own.sum(axis=1), 1e-300))
    return risk


class SizeWarnings(NamedTuple):
    """Each names the asset, the date, the size and what helps."""

    walk: Walk
    exposure: Exposure
    names: list[Any]
    place: Callable[[int], str]

    def all(self) -> Iterator[str]:
        steady = self._unfinanced_deposits()
        yield from self._outlying_forecast()
        yield from self._high_risk()
        yield from self._interest(steady)
        yield from self._leverage(steady)
        yield from self._large_loss()
        yield from self._large_orders()

    def _size(self, row: int, asset: int) -> str:
        walk, position = self.walk, abs(self.walk.book.positions[row, asset])
        return (
            f"{position / walk.settings.capital:.3g} times the capital"
            if walk.settings.relative
            else f"{position:.3g} units"
        )

    def _outlying_forecast(self) -> Iterator[str]:
        walk = self.walk
        if walk.settings.specs[0].source != "forecast":  # a signal is clipped
            return
        sizes = np.nan_to_num(abs(walk.market.signals["forecast"] / walk.own_volatility))
        row, asset = _largest(sizes)
        # Against the others, by a quantile that a forecast with fat tails does not reach either.
        others = sizes[sizes > 0]
        if len(others) and sizes[row, asset] > max(
            _OUTLYING_FORECAST * np.median(others), 5 * np.quantile(others, 0.99)
        ):
            # It is traded after the delay, on the asset's next price.
            held = row + int(
                abs(walk.book.positions[row:, asset][: walk.settings.schedule.delay + 5]).argmax()
            )
            effect = f"takes the position to {self._size(held, asset)} and " * (held >= walk.tested.start)
            yield (
                f"outlying forecast: {walk.market.signals['forecast'][row, asset]:g} for "
                f"{self.names[asset]!r} at {self.place(row)} is {sizes[row, asset] / np.median(others):.0f} "
                f"times the usual size. It {effect}distorts the size and the promise of five years of fits, "
                "which max_position= does not cure; correct it, or give the forecast as a signal, which is "
                "clipped"
            )

    def _high_risk(self) -> Iterator[str]:
        walk, risk, target = self.walk, self.exposure.risk, self.walk.settings.volatility
        span = round(min(walk.periods_per_year, 2500))
        sums = np.cumsum(np.append(np.zeros(span), risk**2))
        yearly = np.sqrt(np.maximum(sums[span:] - sums[:-span], 0) / span)
        if risk.max() > _HIGHEST_RISK * target or yearly.max() > _HIGHEST_YEARLY_RISK * target:
            row = int(risk.argmax())
            asset = int(np.nan_to_num(abs(walk.book.positions[row]) * walk.prices.volatility[row]).argmax())
            given = "give the forecast as a signal, which is rescaled; " * (
                walk.settings.specs[0].source == "forecast"
            )
            yield (
                f"high risk: the positions at {self.place(row)} have a volatility of {risk[row]:.0%} a year "
                f"against a target of {target:.0%}, led by {self.names[asset]!r} at "
                f"{self._size(row, asset)}; {given}lower volatility=, or set max_position= or a limit on "
                "volatility"
            )

    def _unfinanced_deposits(self) -> dict[int, float]:
        """Return the Sharpe ratio of each asset that rises as steadily as a deposit and is levered free."""
        levered = (
            self.walk.book.positions.max(axis=0)
            > 1.001 * self.walk.settings.capital * self.walk.settings.relative
        )
        if not levered.any():
            return {}
        returns, year = self.walk.prices.returns, self.walk.periods_per_year
        counts = np.maximum((~np.isnan(returns)).sum(axis=0), 1)
        means = np.nansum(returns, axis=0) / counts
        ratios = means / np.sqrt(
            np.maximum(np.nansum(returns**2, axis=0) / counts - means**2, 1e-6 * means**2 + 1e-300)
        )
        steady = (ratios * math.sqrt(year) > _STEADY_SHARPE) & (ratios * np.sqrt(counts) > _STEADY_T)
        holding = self.walk.market.costs.holding
        steady &= means > 2 * (0.0 if holding is None else np.atleast_2d(holding.long).mean(axis=0))
        return {int(k): float(ratios[k] * math.sqrt(year)) for k in np.flatnonzero(steady & levered)}

    def _interest(self, steady: dict[int, float]) -> Iterator[str]:
        walk, free = self.walk, list(steady)
        if free:
            row, place = _largest(abs(walk.book.positions[:, free]))
            yield (
                f"free leverage: {self.names[free[place]]!r} rises as steadily as a deposit (Sharpe ratio "
                f"{steady[free[place]]:.0f}), and is held at {self._size(row, free[place])} at "
                f"{self.place(row)} without paying for the loan; give cash_rate=, leave it out, or keep "
                "it within the capital with max_position="
            )

    def _leverage(self, steady: dict[int, float]) -> Iterator[str]:
        """Volatility targeting holds most of what moves least, whose risk may be a jump: a peg, say."""
        walk = self.walk
        for name, account in {"the book": walk.book, "the baseline long": walk.baselines["long"]}.items():
            sizes = np.maximum(account.positions.max(axis=0), -account.positions.min(axis=0))
            sizes = sizes / walk.settings.capital * walk.settings.relative
            sizes[list(steady) if account is walk.book else []] = 0.0
            if sizes[asset := int(sizes.argmax())] > _LARGEST_POSITION:
                row = int(abs(account.positions[:, asset]).argmax())
                year = walk.periods_per_year
                advice = (
                    "set max_position=, or leave it out"
                    if account is walk.book
                    else "leave it out for a fair baseline"
                )
                yield (
                    f"high leverage: {name} holds {sizes[asset]:.3g} times the capital in "
                    f"{self.names[asset]!r} at {self.place(row)}, whose volatility is "
                    f"{walk.prices.volatility[row, asset] * math.sqrt(year):.1%} a year, so a jump of 5% "
                    f"would move {0.05 * sizes[asset]:.0%} of the capital; {advice}"
                )
                return

    def _large_loss(self) -> Iterator[str]:
        walk = self.walk
        row, asset = (int(x) for x in np.unravel_index(walk.asset_pnl.argmin(), walk.asset_pnl.shape))
        if (
            loss := -walk.asset_pnl[row, asset] / walk.settings.capital
        ) > _LARGEST_LOSS * walk.settings.volatility:
            yield (
                f"large loss: {self.names[asset]!r}, held at {self._size(row, asset)} at {self.place(row)}, "
                f"lost {loss:.0%} of the capital by its next price; set max_position="
            )

    def _large_orders(self) -> Iterator[str]:
        liquidity = self.walk.liquidity
        if liquidity.participation > _LARGEST_PARTICIPATION:
            yield (
                f"large orders: the average one is {liquidity.participation:.0%} of its row's volume, and "
                f"that for {self.names[liquidity.largest.asset]!r} at {self.place(liquidity.largest.row)} "
                f"is {liquidity.largest.share:.3g} times it; lower capital=, or set max_position="
            )


def _largest(table: Floats) -> tuple[int, int]:
    """Return the row and the column of a table's largest value."""
    column = int(table.max(axis=0).argmax())
    return int(table[:, column].argmax()), column
