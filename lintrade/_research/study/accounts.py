"""From a walk's positions to P&L, intervals and a verdict."""

from __future__ import annotations

import math
import sys
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.labels import Labels
from lintrade._research.outcome import Outcome
from lintrade._research.study.book import Book
from lintrade._research.study.cautions import cautions
from lintrade._research.study.result import StudyResult
from lintrade._research.study.walk import Walk
from lintrade._research.suspects import WARY, Bar, Suspect, dated_early, find_suspects
from lintrade._research.verdict import Bootstrap, Finding, cross_examine, is_fleeting, judge
from lintrade._trading.ledger import Ledger, count_flips, one_row_late, settle
from lintrade._trading.performance import sharpe_ratio

_BEST_SHARPE = 3.0  # that is believed without a warning
_EXAMINED = 200_000  # asset-rows in which to look for a fault of the data


class Accounts:
    def __init__(
        self, walk: Walk, labels: Labels, capital: float, periods_per_year: float, level: float, rng: Any
    ) -> None:
        self.walk, self.labels, self.capital, self.periods_per_year = walk, labels, capital, periods_per_year
        self.span = slice(walk.windows[0].rows.start, len(walk.ahead))
        self.bootstrap = Bootstrap(self.span.stop - self.span.start, level, rng)
        self.growth = 1 + np.nan_to_num(walk.returns) if walk.plan.relative else None
        charge = walk.market.impact
        self.impact = None if charge is None else (charge.coefficients(walk.volatility), charge.exponent)

    def _settle(self, positions: Floats, returns: Floats) -> Ledger:
        return settle(
            positions,
            returns,
            self.walk.market.cost,
            growth=self.growth,
            holding=self.walk.plan.limits.holding,
            impact=self.impact,
        )

    def result(self, book: Book, notes: list[str], again: partial[Any] | None) -> StudyResult:
        walk, labels, span = self.walk, self.labels, self.span
        positions = walk.positions["book"]
        others = walk.positions | {"delayed": self._delayed(positions)}
        baselines = {
            name: self._outcome(others[name], self._settle(others[name], walk.ahead))
            for name in ("buffer", "myopic", "frictionless", "delayed", "long")
        }
        expected = self._settle(positions, walk.forecasts).pnl.sum(axis=1)
        ledger = self._settle(positions, walk.ahead)
        own = self._outcome(positions, ledger)
        pnl = np.asarray(own.pnl)
        edge, verdict, doubts = self._verdict(pnl[span], np.asarray(baselines["delayed"].pnl)[span])
        promise, interval = self._promise(pnl, expected)
        names = tuple(recipe.name for recipe in walk.plan.recipes)
        signs = cautions(
            walk.market, walk.volatility, walk.returns, labels, walk.plan.delist_after, walk.plan.relative
        )
        if (abs(walk.forecasts) > walk.volatility).sum() > 0.25 * (~np.isnan(walk.forecasts)).sum():
            notes = [
                *notes,
                "huge forecast: it is larger than a row's volatility; is it in percent, or for a longer "
                "period?",
            ]
        if edge and own.sharpe_interval[0] > _BEST_SHARPE and self.periods_per_year < 400:
            notes = [
                *notes,
                f"too good: a Sharpe ratio of {own.sharpe():.1f} is rare on daily or slower rows; check that "
                "no signal uses later prices, as a centred window does",
            ]
        traded = [window for window in walk.windows if window.rows.start < span.stop]
        weights = np.array([window.refit.forecast.weights for window in traded])
        starts = [window.rows.start for window in traded]
        return StudyResult(
            **vars(own),
            verdict=verdict,
            edge=edge,
            warnings=(*doubts, *notes, *signs),
            forecast=labels.over_time(walk.forecasts),
            promised=float(promise.sum()),
            promised_interval=interval,
            promised_pnl=Labels(labels.index).over_time(promise),
            baselines=baselines,
            leads={
                name: (
                    own.sharpe() - one.sharpe(),
                    *self.bootstrap.lead(pnl[span], np.asarray(one.pnl)[span], self.periods_per_year),
                )
                for name, one in baselines.items()
            },
            weights=Labels(labels.index, names).over_columns(walk.windows[-1].refit.forecast.weights),
            contributions=Labels(labels.index, names).over_columns(walk.contributions),
            refits=self._table(
                {
                    **dict(zip(names, weights.T, strict=True)),
                    "horizon": np.array([w.refit.horizon for w in traded]),
                },
                None if labels.index is None else labels.index[starts],
            ),
            by_asset=self._by_asset(ledger),
            book=book,
            start=span.start,
            capital=self.capital,
            level=self.bootstrap.level,
            _signals=names,
            _trading_costs=(ledger.traded * walk.market.cost).sum(axis=1)
            + (0.0 if ledger.impact is None else ledger.impact.sum(axis=1)),
            _again=again,
        )

    def _table(self, columns: dict[str, Floats], index: Any) -> Any:
        return columns if index is None else sys.modules["pandas"].DataFrame(columns, index)

    def _outcome(self, positions: Floats, ledger: Ledger) -> Outcome[Any]:
        gross, costs, span = ledger.gross.sum(axis=1), ledger.costs.sum(axis=1), self.span
        pnl = gross - costs
        return Outcome(
            net=float(pnl.sum()),
            gross=float(gross.sum()),
            costs=float(costs.sum()),
            turnover=float(ledger.traded.sum()),
            flips=sum(map(count_flips, positions.T)),
            missing_signals=int(np.isnan(self.walk.forecasts[span]).sum()),
            missing_returns=int(np.isnan(self.walk.ahead[span]).sum()),
            penalty=None,
            utility=None,
            positions=self.labels.over_time(positions),
            pnl=Labels(self.labels.index).over_time(pnl),
            _spans=[span],
            impact_costs=None if ledger.impact is None else float(ledger.impact.sum()),
            **self.bootstrap.intervals(pnl[span], self.periods_per_year),
            periods_per_year=self.periods_per_year,
        )

    def _delayed(self, positions: Floats) -> Floats:
        """Each order is filled at the asset's next price, so money has moved with that price."""
        late = np.zeros_like(positions)
        for asset, ages in enumerate(self.walk.ages.T):
            grown = 1.0 if self.growth is None else np.cumprod(self.growth[:, asset])
            late[:, asset] = (
                one_row_late(positions[:, asset] / grown, ages == 0)
                * grown
                * (ages < self.walk.plan.delist_after)
            )
        return late

    def _by_asset(self, ledger: Ledger) -> Any:
        gross, costs, ratios = ledger.gross.sum(axis=0), ledger.costs.sum(axis=0), []
        for asset, forecasts in enumerate(self.walk.forecasts.T):
            rows = np.flatnonzero(~np.isnan(forecasts))
            life = slice(rows[0], rows[-1] + 1) if len(rows) else slice(0)
            ratios.append(
                sharpe_ratio(ledger.gross[life, asset] - ledger.costs[life, asset], self.periods_per_year)
            )
        columns = {
            "net": gross - costs,
            "gross": gross,
            "costs": costs,
            "turnover": ledger.traded.sum(axis=0),
            "sharpe": np.array(ratios),
        }
        return self._table(columns, self.labels.columns)

    def _promise(self, pnl: Floats, expected: Floats) -> tuple[Floats, tuple[float, float]]:
        """For each row, and the interval of their sum.

        A window misses its promise by the noise of the returns, by that of the signals, and by the error
        of the weights. The next fit learns from that miss, so the windows' misses are uncorrelated.
        """
        promise, variance = np.zeros(len(pnl)), float(((pnl - expected) ** 2).sum())
        for window in self.walk.windows:
            promise[window.rows] = window.refit.promise
            variance += float((expected - promise)[window.rows].sum()) ** 2 + window.weight_error
        reach, total = (
            NormalDist().inv_cdf((1 + self.bootstrap.level) / 2) * math.sqrt(variance),
            float(promise.sum()),
        )
        return promise, (total - reach, total + reach)

    def _verdict(self, pnl: Floats, delayed: Floats) -> tuple[bool, str, list[str]]:
        unit = self.periods_per_year / len(pnl) / self.capital

        def figures(low: float, high: float) -> str:
            return (
                f"net {pnl.sum() * unit:.1%} a year out of sample ({100 * self.bootstrap.level:g}% interval "
                f"{low * unit:.1%} to {high * unit:.1%}, Sharpe ratio "
                f"{sharpe_ratio(pnl, self.periods_per_year):.2f})"
            )

        if self.walk.positions["book"].any():
            finding = judge(pnl, pnl - self._drift(), "its average positions", self.bootstrap, figures)
        else:
            hedged = "" if self.walk.plan.limits.exposures is None else ", or no trade could keep it neutral"
            finding = Finding(False, f"the book never traded, as no forecast covered its costs{hedged}")
        fleeting = finding.edge and is_fleeting(pnl, delayed, self.bootstrap)
        return cross_examine(finding, fleeting, self._suspects(WARY if fleeting else Bar()))

    def _drift(self) -> Floats:
        """What each asset's average position would have earned: in its own units, or at a steady risk."""
        walk, span = self.walk, self.span
        live, returns = ~np.isnan(walk.forecasts[span]), np.nan_to_num(walk.ahead[span])
        earned = []
        for unit in (1.0, np.nan_to_num(walk.volatility[span], nan=1.0)):
            average = (walk.positions["book"][span] * unit * live).sum(axis=0) / np.maximum(
                live.sum(axis=0), 1
            )
            earned.append((returns * live / unit) @ average)
        return np.asarray(max(earned, key=np.sum))

    def _suspects(self, bar: Bar) -> list[Suspect]:
        """In the assets' latest rows, end to end and in units of risk."""
        walk = self.walk
        rows = slice(max(self.span.start, self.span.stop - max(_EXAMINED // walk.ahead.shape[1], 400)), None)
        unit = walk.volatility[rows]
        forecasts, moves = ((table[rows] / unit).T.ravel() for table in (walk.forecasts, walk.ahead))
        moves, found = np.clip(moves, -6, 6), list[Suspect]()
        for name, table in walk.market.signals.items():
            values = table[rows] / np.sqrt(np.maximum(np.nansum(table[rows] ** 2, axis=0), 1e-300))
            found += filter(None, [dated_early(name, values.T.ravel(), moves)])
        return found or list(
            find_suspects(forecasts, moves, bar, "a signal must be known at its row's price; try delay=1")
        )
