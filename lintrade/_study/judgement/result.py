"""What a study returns, with the sentences and tables that show it."""

from __future__ import annotations

import math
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

    @property
    def years(self) -> float:
        """The length of the test, in years."""
        return (len(self.pnl) - self.start) / (self.periods_per_year or 1)

    @property
    def volatility(self) -> float:
        """The annualised standard deviation of the net P&L, as a share of the capital."""
        return _volatility(self, self)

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
        """The net P&L and Sharpe ratio at other capitals, and the capital at which that ratio halves.

        The whole study is run again at each, and a few more times to find the halving. `max_position` grows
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
        lines = [self.verdict, promise_sentence(self), table(book_rows(self))]
        return "\n".join([*lines, *(f"warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        warnings = "".join(f"<li>{escape(text)}</li>" for text in self.warnings)
        parts = [
            f"<p><strong>{escape(self.verdict)}</strong></p><p>{escape(promise_sentence(self))}</p>",
            *map(html_table, (book_rows(self), signal_rows(self))),
            f"<details><summary>Assets</summary>{html_table(asset_rows(self))}</details>",
            f"<ul>{warnings}</ul>" if warnings else "",
        ]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _volatility(result: StudyResult, one: Outcome[Any]) -> float:
    return (
        float(np.asarray(one.pnl)[result.start :].std())
        * math.sqrt(result.periods_per_year or 1)
        / result.capital
    )


def yearly(result: StudyResult, amount: float, digits: int = 1) -> str:
    """Word an amount as a share of the capital a year."""
    return f"{amount / result.capital / result.years + 0.0:.{digits}%}"


def promise_sentence(result: StudyResult) -> str:
    low, high = result.promised_interval
    return (
        f"The fits promised {yearly(result, result.promised)} a year ({100 * result.level:g}% interval "
        f"{yearly(result, low)} to {yearly(result, high)}); the book earned {yearly(result, result.net)} "
        f"over {result.years:.3g} years."
    ) + ("" if result.impact_costs is None else f" Impact took {yearly(result, result.impact_costs)} a year.")


def _ratio(value: float, sign: str = "") -> str:
    return "-" if math.isnan(value) else f"{value:{sign}.2f}"


def book_rows(result: StudyResult) -> list[list[str]]:
    """Return a table of the book and each baseline, with its header."""
    rows = [["a year", "gross", "costs", "net", "volatility", "drawdown", "Sharpe", "book's lead"]]
    for name, one in {"book": result, **result.baselines}.items():
        lead = (
            ""
            if one is result
            else "{} ({} to {})".format(*(_ratio(value, "+") for value in result.leads[name]))
        )
        figures = [yearly(result, value) for value in (one.gross, one.costs, one.net)]
        rows.append(
            [
                name,
                *figures,
                f"{_volatility(result, one):.1%}",
                f"{one.max_drawdown / result.capital:.0%}",
                _ratio(one.sharpe()),
                lead,
            ]
        )
    return rows


def signal_rows(result: StudyResult) -> list[list[str]]:
    weights, earned = (np.asarray(values).tolist() for values in (result.weights, result.contributions))
    rows = [
        [name, f"{100 * weight:+.2f}", yearly(result, gross)]
        for name, weight, gross in zip(result._signals, weights, earned, strict=True)
    ]
    return [
        ["signal", "weight, % of a row's volatility", "gross a year"],
        *rows,
        ["the band and hedges", "", yearly(result, result.gross - sum(earned))],
    ]


def asset_rows(result: StudyResult) -> list[list[str]]:
    """Return a table of the assets, best first, in basis points of the capital a year."""
    figures = {name: np.asarray(result.by_asset[name]) for name in ("gross", "costs", "net", "sharpe")}
    names, unit = result.book.assets, 1e4 / result.capital / result.years
    rows = [
        [
            str(names[k]),
            *(f"{figures[name][k] * unit + 0.0:.1f}" for name in ("gross", "costs", "net")),
            _ratio(figures["sharpe"][k]),
        ]
        for k in np.argsort(-figures["net"], kind="stable")
    ]
    return [["asset", "gross, bp a year", "costs", "net", "Sharpe"], *rows]
