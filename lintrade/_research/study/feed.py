"""Rows of prices and signals in risk units, each as it was known at the time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._kernels import scaling
from lintrade._research.study.inputs import Market

DEFAULT_HALF_LIVES = (2, 8, 32, 128)
DRIFT = "drift"
# A return counts for at most this many volatilities in a fit.
_LARGEST_MOVE = 6.0


class Recipe(NamedTuple):
    """How one signal is made."""

    name: str
    source: str
    """One of "given", "forecast", "returns" and "constant"."""
    divisor: str = "none"
    """What its size goes with: "none", "volatility", or "price", which is the volatility in price units."""
    centred: bool = False
    smoothing: float = 0.0
    ranked: bool = False
    """Whether it is scaled across the assets on each row, rather than by each one's past."""


class Rows(NamedTuple):
    """Tables of shape (rows, assets), each asset's rows together in memory.

    The first four have one more row, the one before these, and lag by the delay.
    """

    state: Floats
    """On its first axis, each signal's level and then each one's last change."""
    volatility: Floats
    """1 where it is not known yet."""
    known: NDArray[np.bool_]
    """Whether there is a volatility and a signal."""
    fresh: NDArray[np.bool_]
    """Whether the state moved."""
    open: NDArray[np.bool_]
    """Whether the asset can trade."""
    returns: Floats
    """Those that end on each row; NaN without a price."""
    carry: Floats
    """What a unit held on the row before has become: 0 once the asset counts as delisted."""
    cost: Floats
    """Per unit of risk."""
    share: Floats
    """For each row, one over the root of the number of assets in play, which keeps the book's risk level."""
    impact: Floats | None
    """Its coefficient, for trades in units of risk."""
    exponent: float

    def combined(self, weights: Floats) -> Floats:
        """Term by term, so that a row's result does not depend on how many rows there are.

        Several rows of weights give a table each, from one read of the state.
        """
        several = np.ascontiguousarray(np.atleast_2d(weights))
        tables = scaling.combine(self.state.swapaxes(1, 2)[: several.shape[1], :, 1:], several).swapaxes(1, 2)
        return tables if weights.ndim == 2 else tables[0]

    @property
    def moves(self) -> Floats:
        """The returns in units of the volatility known on the row before."""
        return np.where(
            self.known[:-1],
            np.clip(self.returns / self.volatility[:-1], -_LARGEST_MOVE, _LARGEST_MOVE),
            np.nan,
        )


def volatilities(prices: Floats, relative: bool, state: Floats | None = None) -> Floats:
    """Three tables: the volatility, the return that ends on each row, and the rows since the last price."""
    out = _tables(3, *prices.shape)
    state = np.zeros((prices.shape[1], scaling.STATE_SIZE)) if state is None else state
    scaling.volatility(prices, relative, state, out[0], out[1], out[2])
    return out


def _across_assets(ranks: Floats) -> Floats:
    ranks = np.ascontiguousarray(ranks)
    counts = np.maximum((~np.isnan(ranks)).sum(axis=1, keepdims=True), 1)
    centred = ranks - np.nansum(ranks, axis=1, keepdims=True) / counts
    spread = np.sqrt(np.nansum(centred**2, axis=1, keepdims=True) / counts)
    return np.asarray(
        centred / np.where(spread > 1e-9 * np.nansum(abs(ranks), axis=1, keepdims=True), spread, np.inf)
    )


def _are_ranks(rows: Floats) -> bool:
    """Whether most rows hold four or more evenly spaced values."""
    steps = np.diff(np.sort(rows, axis=1), axis=1)
    rising = steps > 0  # neither a tie nor a missing value
    least = steps.min(axis=1, where=rising, initial=np.inf)
    even = steps.max(axis=1, where=rising, initial=0.0) - least < 1e-3 * least
    return bool(2 * np.count_nonzero(even & (rising.sum(axis=1) > 2)) > len(rows))


def _tables(count: int, rows: int, assets: int) -> Floats:
    return np.empty((count, assets, rows)).swapaxes(1, 2)


@dataclass
class Feed:
    """All that must be remembered of past rows."""

    recipes: tuple[Recipe, ...]
    relative: bool
    delist_after: int
    volatility: Floats
    signals: Floats
    recent: Floats
    """The last ``delay + 1`` rows of the state, the volatility, `known` and `fresh`."""

    @classmethod
    def start(
        cls, recipes: tuple[Recipe, ...], assets: int, relative: bool, delay: int, delist_after: int
    ) -> Feed:
        recent = np.zeros((2 * len(recipes) + 3, delay + 1, assets))
        recent[-3] = 1.0
        states = np.zeros((1 + len(recipes), assets, scaling.STATE_SIZE))
        return cls(recipes, relative, delist_after, states[0], states[1:], recent)

    # The first fields of the kernels' states.
    @property
    def last_prices(self) -> Floats:
        prices, _, counts = self.volatility.T[:3]
        return np.where(counts > 0, prices, np.nan)

    @property
    def ages(self) -> Floats:
        """The rows since each asset's last price."""
        return self.volatility[:, 1]

    def last_values(self, k: int) -> Floats:
        return self.signals[k, :, 0]

    def is_overdue(self, k: int) -> bool:
        """Whether signal k has been missing, for every asset, for over twice its usual spacing."""
        _, seen, age = self.signals[k].T[:3]
        return bool(
            (age > 2 * np.maximum(self.volatility[:, 2] / np.maximum(seen, 1), 1))[
                (seen > 0) & (self.ages == 0)
            ].all()
            and (self.ages == 0).any()
        )

    def restate(self, prices: Floats) -> None:
        """Replace the last prices, where there are any."""
        self.volatility[:, 0] = np.where(np.isnan(prices), self.volatility[:, 0], prices)

    def last_row(self, market: Market) -> Rows:
        """Again, for a position that is valued at its prices."""
        lagged, ages = _tables(len(self.recent), 2, len(self.ages)), self.ages[np.newaxis]
        lagged[:] = self.recent[:, :1]
        return self._rows(lagged, market, ages, np.zeros_like(ages))

    def _rows(self, lagged: Floats, market: Market, ages: Floats, returns: Floats) -> Rows:
        known, listed = lagged[-2] > 0, ages < self.delist_after
        growth = 1 + np.nan_to_num(returns) if self.relative else 1.0
        impact, exponent = None, 2.0
        if market.impact is not None:
            exponent = market.impact.exponent
            impact = market.impact.coefficients(lagged[-3, 1:]) / lagged[-3, 1:] ** exponent
        return Rows(
            state=lagged[:-3],
            volatility=lagged[-3],
            known=known,
            fresh=lagged[-1] > 0,
            open=ages == 0,
            returns=returns.copy("F"),
            carry=np.where(listed, growth, 0.0),
            cost=np.asfortranarray(market.cost / lagged[-3, 1:]),
            share=np.maximum((known[1:] & listed).sum(axis=1), 1) ** -0.5,
            impact=impact,
            exponent=exponent,
        )

    def advance(self, market: Market) -> Rows:
        prices, count, lead = market.prices, len(self.recipes), self.recent.shape[1]
        volatility, returns, ages = volatilities(prices, self.relative, self.volatility)
        whole = _tables(2 * count + 3, lead + len(prices), prices.shape[1])
        whole[:, :lead], new = self.recent, whole[:, lead:]
        priced = ages == 0
        current = np.where(priced, volatility, np.nan)
        divisors = {"none": current * 0 + 1, "volatility": current, "price": current * prices}
        for k, recipe in enumerate(self.recipes):
            if recipe.source == "returns":
                raw = np.clip(returns / current, -_LARGEST_MOVE, _LARGEST_MOVE)
            else:
                raw = divisors["none"] if recipe.source == "constant" else market.signals[recipe.name]
            raw = _across_assets(raw) if recipe.ranked else raw
            as_given = recipe.ranked or recipe.source in ("forecast", "constant")
            scaling.scale(
                raw,
                divisors[recipe.divisor],
                recipe.centred,
                as_given,
                recipe.smoothing,
                self.signals[k],
                new[k],
                new[count + k],
            )
        absent = np.isnan(new[:count])
        new[:count][absent] = 0.0
        new[-3], new[-2], new[-1] = (
            np.nan_to_num(volatility, nan=1.0),
            ~(absent.all(axis=0) | np.isnan(volatility)),
            ~np.isnan(current),
        )
        self.recent = whole[:, -lead:].copy()
        return self._rows(whole[:, : len(prices) + 1], market, ages, returns)


def recipe_for(name: str, raw: Floats, prices: Floats, volatility: Floats, relative: bool) -> Recipe:
    """From past rows: find a rank, centre a signal that keeps its sign, and find any other's divisor.

    That is the one which leaves each asset's values the most even in size.
    """
    if _are_ranks(raw[~np.isnan(raw).all(axis=1)][-100:]):
        return Recipe(name, "given", ranked=True)
    up, down = int((raw > 0).sum()), int((raw < 0).sum())
    if min(up, down) <= 0.005 * (up + down):  # a stray code for a missing value does not make a sign
        return Recipe(name, "given", centred=True)
    rows = slice(None, None, max(len(raw) // 500, 1) | 1)
    size, volatility = abs(raw[rows]), volatility[rows]
    divisors = {"volatility": volatility, "none": np.ones_like(volatility)}
    if relative:
        divisors["price"] = volatility * prices[rows]
    usable = (size > 0) & (volatility > 0) & ~np.isnan(prices[rows])
    counts = usable.sum(axis=0)
    unevenness = {}
    for kind, divisor in divisors.items():
        ratio = np.where(usable, size / divisor, 1.0)
        means = np.where(counts > 0, (ratio * usable).sum(axis=0), 1.0) / np.maximum(counts, 1)
        unevenness[kind] = float(counts @ np.log(means) - np.log(ratio).sum()) / max(int(counts.sum()), 1)
    return Recipe(name, "given", min(unevenness, key=lambda kind: round(unevenness[kind], 9)))
