"""Reasons why an edge over the whole test may be none today, or none that can be traded.

Each is tested so as to be raised by chance on about one true and stable edge in forty, or fewer.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.messages import Option
from lintrade._checks.false_edges import FalseEdge
from lintrade._checks.findings import Finding
from lintrade._checks.places import Places
from lintrade._kernels.scaling import LARGEST_RETURN
from lintrade._signal.verdict import Bootstrap
from lintrade._study.features.features import products
from lintrade._study.market.arrays import nan_as
from lintrade._study.walk import Walk
from lintrade._trading.performance import sharpe_ratio

# The largest t of a fall in the mean, over the breaks in the middle 70% of the rows, exceeds this one time in
# forty: the square root of the 5% value, 8.85, for a change either way (Andrews 1993).
_BREAK_T, _TRIMMED = 2.97, 0.15
_EXTREME_ROWS = 0.005  # of the rows, at each end
_SUSPECT_MOVE = 8  # volatilities


class EdgeChecks(NamedTuple):
    """Checks of how the book earned its P&L on the tested rows: when, in which assets, and on which moves."""

    walk: Walk
    bootstrap: Bootstrap
    places: Places

    @property
    def _pnl(self) -> Floats:
        return self.walk.book.by_row.pnl[self.walk.tested]

    def weaknesses(self, fleeting: bool) -> Iterator[Finding]:
        """Yield what weakens an edge. A `fleeting` one is known already to be gone a row later."""
        yield from self.faded()
        yield from self._few_assets()
        yield from list(self._suspect_prices()) or self._few_rows()
        yield from () if fleeting else self._gone_a_row_later()

    def faded(self) -> Iterator[Finding]:
        """Find a row before which the book clearly earned, and after which it clearly earned under half."""
        pnl, walk = self._pnl, self.walk
        rows, year = len(pnl), walk.periods_per_year
        early = np.arange(math.ceil(_TRIMMED * rows), math.floor((1 - _TRIMMED) * rows) + 1)
        before = np.cumsum(pnl)[early - 1] / early
        after = (pnl.sum() - before * early) / (rows - early)
        # The bootstrap's spread allows for autocorrelation, but a fall in the mean inflates it.
        spread = float(min(self.bootstrap.resample(pnl).totals.std() / math.sqrt(rows), 1.3 * pnl.std()))
        # A slow signal has quiet years, in which even a stable edge offers less than its fit promised.
        offered = [
            (walk.expected_pnl[x.rows] - x.refit.promise * walk.sizes[x.rows]).sum() for x in walk.windows
        ]
        spread = math.hypot(spread, min(float(np.linalg.norm(offered)) / math.sqrt(rows), pnl.std()))
        fell = (after < before / 2) & (before * np.sqrt(early) > _BREAK_T * spread)
        t = fell * (before - after) / np.sqrt(1 / early + 1 / (rows - early))
        if t[k := int(t.argmax())] > _BREAK_T * spread:
            unit = year / walk.settings.capital
            yield self.places.finding(
                "faded_edge",
                f"faded edge: the last {rows - early[k]:,} rows, from "
                f"{self.places.row(walk.tested.start + early[k])}, {'lost' if after[k] < 0 else 'earned'} "
                f"{abs(after[k]) * unit:.1%} a year (Sharpe ratio "
                f"{sharpe_ratio(pnl[early[k] :], year):.2f}), after {before[k] * unit:.1%} before",
                rows=[walk.tested.start + early[k]],
            )

    def _few_assets(self) -> Iterator[Finding]:
        """Find assets that earn more than chance allows if all have one Sharpe ratio, and most of the P&L."""
        table, capital = self.walk.asset_pnl[self.walk.tested], self.walk.settings.capital
        totals, rows = table.sum(axis=0) / capital, np.count_nonzero(table, axis=0)
        if (count := int(np.count_nonzero(rows))) < 3:
            return
        t = totals / np.sqrt(np.maximum(np.einsum("ta,ta->a", table, table) / capital**2, 1e-300))
        excess = t - np.median((t / np.sqrt(np.maximum(rows, 1)))[rows > 0]) * np.sqrt(rows)
        best = np.flatnonzero((excess > 1.1 * NormalDist().inv_cdf(1 - 0.025 / count)) & (totals > 0))
        if 0 < len(best) <= max(count // 4, 1) and (share := totals[best].sum() / totals.sum()) > 0.5:
            best = best[np.argsort(-totals[best])]
            yield self.places.finding(
                "few_assets",
                f"few assets: {self.places.listed(best)} made {share:.0%} of the net P&L of all {count}",
                best,
            )

    def _few_rows(self) -> Iterator[Finding]:
        pnl = np.sort(self._pnl)
        count = max(round(_EXTREME_ROWS * len(pnl)), 3)
        if (share := 1 - pnl[count:-count].sum() / pnl.sum()) > 1 / 3:
            row = self.walk.tested.start + int(self._pnl.argmax())
            yield self.places.finding(
                "few_rows",
                f"few rows: the best {count}, less the worst {count}, made {share:.0%} of the net P&L; the "
                f"best is {self.places.row(row)}",
                rows=[row],
            )

    def _suspect_prices(self) -> Iterator[Finding]:
        """Add up the P&L of sudden moves and of the two rows after, in which a bad price comes back."""
        walk, (rows, count), cells = self.walk, self.walk.asset_pnl.shape, []
        for some in walk.blocks():
            sudden = abs(walk.prices.forward(some)) > _SUSPECT_MOVE * walk.prices.volatility[some]
            cells.append(some.start * count + np.flatnonzero(sudden))
        near = np.unique(np.concatenate(cells) + count * np.arange(3)[:, np.newaxis])
        earned = walk.asset_pnl.take(near := near[near < rows * count])
        if (share := earned.sum() / self._pnl.sum()) > 0.4:
            row, asset = divmod(int(near[earned.argmax()]), count)
            yield self.places.finding(
                "suspect_prices",
                f"suspect prices: {share:.0%} of the net P&L was made around moves of over "
                f"{_SUSPECT_MOVE} volatilities, the most in {self.places.names[asset]!r} at "
                f"{self.places.row(row)}",
                [asset],
                [row],
            )

    def _gone_a_row_later(self) -> Iterator[Finding]:
        pnl, late = self._pnl, self.walk.baselines["delayed"].by_row.pnl[self.walk.tested]
        if self.bootstrap.total(pnl / 2 - late)[0] > 0:
            yield self.places.finding(
                "short_lived_edge",
                f"short-lived edge: trading one row late loses {1 - late.sum() / pnl.sum():.0%} of it",
            )

    def _moves(self) -> Iterator[_Moves]:
        walk = self.walk
        for rows in walk.blocks():
            yield _Moves._make(
                np.clip(table / walk.prices.volatility[rows], -LARGEST_RETURN, LARGEST_RETURN)
                for table in (walk.forecasts[rows], walk.prices.forward(rows), walk.prices.returns[rows])
            )

    def artefacts(self) -> Iterator[FalseEdge]:
        """Find whether a short-lived edge comes from each asset's last return, or from the other assets'.

        Across a panel, a correlation far too small to see in one asset makes a large Sharpe ratio.
        """
        own, across = _lean(self._moves()), _lean(map(_Moves.with_others, self._moves()))
        follows_others = across.counts and across.correlation > 0 and across.loading > own.loading
        if not (own.counts or follows_others):  # the market's own moves may hide each asset's
            own = _lean(_Moves._make(map(_less_row_means, block)) for block in self._moves())
        if own.counts and own.correlation < 0:
            yield FalseEdge.of(
                "bid_ask_bounce",
                "bid-ask bounce suspected: the forecast bets against each asset's last return, which has a "
                f"correlation of {own.correlation:.3f} with the next; use mid prices",
                decisive=False,
            )
        elif follows_others:
            yield FalseEdge.of(
                "closing_hours",
                "different closing hours suspected: the forecast follows the other assets' last returns, "
                f"which have a correlation of {across.correlation:.3f} with an asset's next; take all "
                "prices at one time, or try ",
                Option("delay", 1),
                decisive=False,
            )
        elif own.counts:
            yield FalseEdge.of(
                "averaged_prices",
                "averaged or stale prices suspected: the forecast follows each asset's last return, which "
                f"has a correlation of {own.correlation:.3f} with the next",
                decisive=False,
            )


def _less_row_means(table: Floats) -> Floats:
    counts = np.maximum((~np.isnan(table)).sum(axis=1, keepdims=True), 1)
    return np.asarray(table - np.nansum(table, axis=1, keepdims=True) / counts)


class _Moves(NamedTuple):
    """Some rows' forecasts and returns, in units of risk and clipped."""

    forecasts: Floats
    ahead: Floats
    past: Floats

    def with_others(self) -> _Moves:
        """Replace each asset's past return by the sum of the others'."""
        past = nan_as(self.past)
        return self._replace(past=past.sum(axis=1, keepdims=True) - past)


class _Lean(NamedTuple):
    correlation: float
    """That of a past return with the next one."""
    loading: float
    """That of the past return with the forecast, signed so that betting on the first is positive."""
    counts: bool


def _lean(blocks: Iterable[_Moves]) -> _Lean:
    sums, by_row = np.zeros((2, 3, 3)), []
    for forecasts, ahead, past in blocks:
        for own, table in zip(sums, (ahead, forecasts), strict=True):
            tables = [np.ones(past.shape), nan_as(past), nan_as(table)]
            own += products(tables, ~np.isnan(past) & ~np.isnan(table))
        by_row.append(np.nansum(past * ahead, axis=1))
    found, loading = map(_correlation, sums)
    # The assets of one row move together, so the t is that of the rows' sums.
    scores = np.concatenate(by_row)
    t = abs(scores.sum()) / max(float(np.linalg.norm(scores)), 1e-300)
    return _Lean(found, loading * np.sign(found), bool(t > 2.5 and loading * np.sign(found) > 0.25))


def _correlation(sums: Floats) -> float:
    """Return the correlation of x and y, from the sums of the products of 1, x and y."""
    covariance = sums[1:, 1:] - np.outer(sums[0, 1:], sums[0, 1:]) / max(sums[0, 0], 1.0)
    if (covariance.diagonal() <= 1e-12 * sums.diagonal()[1:]).any():
        return 0.0
    return float(covariance[0, 1] / math.sqrt(covariance[0, 0] * covariance[1, 1]))
