"""What a study returns."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, field
from functools import partial
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base.display import html_table, table
from lintrade._base.labels import elementwise
from lintrade._base.public import public
from lintrade._research.outcome import Outcome
from lintrade._study.book.book import Book
from lintrade._study.judgement.capacity import Capacity, capacity_of
from lintrade._study.judgement.summary import (
    asset_rows,
    book_rows,
    earning_dates,
    headline,
    signal_rows,
    unchecked_sentence,
    volatility_of,
)
from lintrade._trading.performance import sharpe_ratio


@public
@dataclass(frozen=True, repr=False, eq=False)
class StudyResult(Outcome[Any]):
    """What a book earned on rows that its fits had not seen. It has all that a `BacktestResult` has.

    P&L is in the money of `capital`, and is not compounded. Tables have the prices' rows and labels, and are
    flat before `start`.

    Attributes
    ----------
    verdict, edge, warnings
        As for `walk_forward`; the warnings cover the prices and costs too.
    positions : table
        Held after trading on each row: money, or for ``kind="difference"`` units of the asset.
    pnl : series
        The book's net P&L from each row to the next.
    forecast : table
        The expected return of a unit over the next row, as fitted at the time.
    outlook, outlook_interval
        The net P&L to expect a year from now on: the last fit's promise, scaled by how much of their promises
        the fits have lately kept. The interval is for that expectation, not for one year's P&L.
    outlook_pnl : series
        The outlook for each row, as it was known on that row.
    exposure : table
        For each row: the ``gross`` and ``net`` exposure in multiples of the capital, and the ``risk``, which
        is the yearly volatility that the row's positions would have had over the last 120 rows' returns.
    promised, promised_interval
        The net P&L that the refits expected of the same rows, and where the earned one should then lie.
    promised_pnl : series
        The promised P&L of each row.
    baselines : dict
        An `Outcome` on the same forecast for ``"buffer"``, ``"myopic"``, ``"frictionless"`` and
        ``"delayed"``, and for ``"long"``, which holds equal risk in every asset.
    leads : dict
        For each baseline, the book's Sharpe ratio less that one's, and the ends of its interval.
    weights, contributions : series over the signals
        The latest fit's expected return, in volatilities a row, for each typical size of a signal; and the
        gross P&L that each signal's part of the positions earned.
    refits : table
        For each refit: its weights, then its ``horizon``.
    by_asset : table
        Each asset's ``net``, ``gross``, ``costs``, ``turnover`` and ``sharpe``. For arrays, tables over
        assets or refits are dicts of columns.
    book : Book
        The portfolio, ready to go on from the last row.
    start : int
        The first row that was traded.
    capital, level
        As given.
    """

    verdict: str
    edge: bool
    warnings: tuple[str, ...]
    forecast: Any
    promised: float
    promised_interval: tuple[float, float]
    promised_pnl: Any
    baselines: dict[str, Outcome[Any]]
    leads: dict[str, tuple[float, float, float]]
    weights: Any
    contributions: Any
    refits: Any
    by_asset: Any
    book: Book
    start: int
    capital: float
    level: float
    _signals: tuple[str, ...] = field(repr=False)
    _trading_costs: Any = field(repr=False)
    _again: partial[Any] | None = field(default=None, repr=False)
    """The call that made this, if it had impact. Pickles hold these three names."""
    # A result from an old pickle has these defaults.
    exposure: Any = field(default=None, kw_only=True)
    outlook: float = field(default=math.nan, kw_only=True)
    outlook_interval: tuple[float, float] = field(default=(math.nan, math.nan), kw_only=True)
    outlook_pnl: Any = field(default=None, kw_only=True)
    _unchecked: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    _participation: float | None = field(default=None, repr=False, kw_only=True)
    _days_held: float | None = field(default=None, repr=False, kw_only=True)

    @property
    def years(self) -> float:
        """The length of the test, in years."""
        return (len(self.pnl) - self.start) / (self.periods_per_year or 1)

    @property
    def volatility(self) -> float:
        """The annualised standard deviation of the net P&L, as a share of the capital."""
        return volatility_of(self, self)

    @property
    def by_year(self) -> Any:
        """A table of each year's ``net`` P&L, ``volatility`` and ``sharpe``, by the date that it is earned.

        Without dates it is a dict of columns, for each run of `periods_per_year` rows.
        """
        pnl, dates, year = np.asarray(self.pnl)[self.start :], earning_dates(self), self.periods_per_year or 1
        labels = np.arange(len(pnl)) // year if dates is None else np.asarray(dates.year)
        years, starts = np.unique(labels, return_index=True)
        parts = np.split(pnl, starts[1:])
        columns = {
            "net": np.array([part.sum() for part in parts]),
            "volatility": np.array([part.std() for part in parts]) * math.sqrt(year) / self.capital,
            "sharpe": np.array([sharpe_ratio(part, year) for part in parts]),
        }
        return (
            columns if dates is None else sys.modules["pandas"].DataFrame(columns, years).rename_axis("year")
        )

    @property
    def break_even(self) -> float:
        """How many times the trading costs these same trades could have paid; 0 if they lost without any."""
        paid = float(self._trading_costs.sum())
        return max(1 + self.net / paid, 0.0) if paid else math.inf

    def sharpe_at(self, multiple: ArrayLike) -> Any:
        """The Sharpe ratio of these same trades at a multiple of the trading costs.

        A study given such costs would trade less, and do better.
        """
        pnl, paid = np.asarray(self.pnl)[self.start :], self._trading_costs[self.start :]
        return elementwise(
            "multiple",
            multiple,
            lambda values: [sharpe_ratio(pnl - (m - 1) * paid, self.periods_per_year or 1) for m in values],
        )

    def capacity(self, capitals: ArrayLike | None = None) -> Capacity:
        """The net P&L and Sharpe ratio at other capitals, and the largest capital that the book can take.

        The whole study is run again at each, and a few more times to find that limit. `max_position` grows
        with the capital. By default the capitals are 0.1, 1, 10 and 100 times the study's.
        """
        if self._again is None:
            raise ValueError(
                "without impact, size changes nothing: give the study impact=Impact.square_root(None, volume)"
            )
        return capacity_of(self, self._again, capitals)

    def _derive(self) -> None:
        """Keep an old pickle's two costs as one for each asset: `study` now refuses them as a tuple."""
        if self._again is not None and isinstance(self._again.keywords["cost"], tuple):
            self._again.keywords["cost"] = list(self._again.keywords["cost"])

    def __repr__(self) -> str:
        lines = [self.verdict, *headline(self), table(book_rows(self))]
        lines += [f"warning: {text}" for text in self.warnings]
        return "\n".join(lines + [unchecked_sentence(self)] * self.edge)

    def _repr_html_(self) -> str:
        warnings = "".join(f"<li>{escape(text)}</li>" for text in self.warnings)
        parts = [
            f"<p><strong>{escape(self.verdict)}</strong></p>",
            *(f"<p>{escape(line)}</p>" for line in headline(self)),
            *map(html_table, (book_rows(self), signal_rows(self))),
            f"<details><summary>Assets</summary>{html_table(asset_rows(self))}</details>",
            f"<ul>{warnings}</ul>" if warnings else "",
            f"<p>{escape(unchecked_sentence(self))}</p>" * self.edge,
        ]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
