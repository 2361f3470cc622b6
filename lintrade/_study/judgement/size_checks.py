"""Checks for positions, losses and orders that are larger than the book's volatility shows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.display import figure_text
from lintrade._base.messages import Message, Option, keyword
from lintrade._checks.findings import Finding
from lintrade._checks.places import Places
from lintrade._study.judgement.exposure import Exposure
from lintrade._study.walk import Walk

# In multiples of the target volatility: the risk of one row, and its root mean square over a year.
_HIGHEST_RISK, _HIGHEST_YEARLY_RISK = 5.0, 2.0
_LARGEST_POSITION = 5.0  # times the capital
_LARGEST_LOSS = 2.0  # times the target volatility of a year, in one asset on one row
_NEARLY = 0.99  # of a cap, which whole lots stop short of
_LARGEST_PARTICIPATION = 0.25


class SizeChecks(NamedTuple):
    """Checks of the book's size. Each finding names the asset, the date, the size and what would help."""

    walk: Walk
    exposure: Exposure
    places: Places

    def all(self) -> Iterator[Finding]:
        yield from self._high_risk()
        yield from self._default_cap()
        yield from self._leverage()
        yield from self._large_loss()
        yield from self._large_orders()

    def _finding(self, code: str, row: int, asset: int, *message: str | Option) -> Finding:
        return self.places.finding(code, Message(*message), [asset], [row])

    def _size(self, row: int, asset: int) -> str:
        walk, position = self.walk, abs(self.walk.book.positions[row, asset])
        return (
            f"{figure_text(position / walk.settings.capital)} times the capital"
            if walk.settings.relative
            else f"{figure_text(position)} units"
        )

    def _high_risk(self) -> Iterator[Finding]:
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
            yield self._finding(
                "high_risk",
                row,
                asset,
                f"high risk: the positions at {self.places.row(row)} have a volatility of {risk[row]:.0%} a "
                f"year against a target of {target:.0%}, led by {self.places.names[asset]!r} at "
                f"{self._size(row, asset)}; {given}lower ",
                keyword("volatility"),
                ", or set ",
                keyword("max_position"),
                " or a limit on volatility",
            )

    def _default_cap(self) -> Iterator[Finding]:
        """Report the assets that the default cap held back. The book wants most of what moves least."""
        walk, capped = self.walk, np.zeros(len(self.walk.lot), bool)
        short, long = walk.market.constraints.default_caps
        for window in walk.windows if min(short, long) < math.inf else ():
            held, capital = walk.book.in_money.positions[window.rows], _NEARLY * window.refit.rule.capital
            if held.max(initial=0) > long * capital or held.min(initial=0) < -short * capital:
                capped |= (held.max(axis=0) > long * capital) | (held.min(axis=0) < -short * capital)
        if len(assets := np.flatnonzero(capped)):
            row, place = _largest(abs(walk.book.positions[:, assets]))
            volatility = walk.prices.volatility[row, assets[place]] * math.sqrt(walk.periods_per_year)
            message = Message(
                f"default cap: {self.places.listed(assets)} reached {min(short, long):g} times the capital "
                f"and went no further, as {self.places.names[assets[place]]!r} did at {self.places.row(row)} "
                f"with a volatility of {volatility:.1%} a year; for another cap, set ",
                keyword("max_position"),
            )
            yield self.places.finding("default_cap", message, assets, [row], "repaired")

    def _leverage(self) -> Iterator[Finding]:
        """Find a very large position, which the caller's own cap or the baseline `long` allows."""
        walk = self.walk
        for name, account in {"the book": walk.book, "the baseline long": walk.baselines["long"]}.items():
            sizes = np.maximum(account.positions.max(axis=0), -account.positions.min(axis=0))
            sizes = sizes / walk.settings.capital * walk.settings.relative
            if sizes[asset := int(sizes.argmax())] > _LARGEST_POSITION:
                row = int(abs(account.positions[:, asset]).argmax())
                year = walk.periods_per_year
                advice = (
                    Message("set ", keyword("max_position"), ", or leave it out")
                    if account is walk.book
                    else "leave it out for a fair baseline"
                )
                yield self._finding(
                    "high_leverage",
                    row,
                    asset,
                    f"high leverage: {name} holds {figure_text(sizes[asset])} times the capital in "
                    f"{self.places.names[asset]!r} at {self.places.row(row)}, whose volatility is "
                    f"{walk.prices.volatility[row, asset] * math.sqrt(year):.1%} a year, so a jump of 5% "
                    f"would move {0.05 * sizes[asset]:.0%} of the capital; ",
                    advice,
                )
                return

    def _large_loss(self) -> Iterator[Finding]:
        walk = self.walk
        row, asset = (int(x) for x in np.unravel_index(walk.asset_pnl.argmin(), walk.asset_pnl.shape))
        if (
            loss := -walk.asset_pnl[row, asset] / walk.settings.capital
        ) > _LARGEST_LOSS * walk.settings.volatility:
            yield self._finding(
                "large_loss",
                row,
                asset,
                f"large loss: {self.places.names[asset]!r}, held at {self._size(row, asset)} at "
                f"{self.places.row(row)}, lost {loss:.0%} of the capital by its next price; set ",
                keyword("max_position"),
            )

    def _large_orders(self) -> Iterator[Finding]:
        liquidity = self.walk.liquidity
        if liquidity.participation > _LARGEST_PARTICIPATION:
            largest = liquidity.largest
            yield self._finding(
                "large_orders",
                largest.row,
                largest.asset,
                f"large orders: the average one is {liquidity.participation:.0%} of its row's volume, and "
                f"that for {self.places.names[largest.asset]!r} at {self.places.row(largest.row)} "
                f"is {figure_text(largest.share)} times it; lower ",
                keyword("capital"),
                ", or set ",
                keyword("max_position"),
            )


def _largest(table: Floats) -> tuple[int, int]:
    """Return the row and the column of a table's largest value."""
    column = int(table.max(axis=0).argmax())
    return int(table[:, column].argmax()), column
