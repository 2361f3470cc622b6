"""What a study returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base.display import notebook_html, table
from lintrade._base.labels import elementwise, labels_of, table_of
from lintrade._base.parallel import make_pool
from lintrade._base.public import public
from lintrade._base.shared import checksum
from lintrade._checks.findings import Finding, HasFindings
from lintrade._signal.outcome import Outcome
from lintrade._study.book.book import Book
from lintrade._study.judgement.benchmark import alpha_beta_of
from lintrade._study.judgement.capacity import NO_CAPACITY, Capacity, capacity_of
from lintrade._study.judgement.responses import Response
from lintrade._study.judgement.summary import (
    asset_rows,
    at_constant_capital,
    book_rows,
    earning_dates,
    headline,
    signal_rows,
    unchecked_sentence,
    volatility_of,
)
from lintrade._study.spec import StudySpec
from lintrade._trading.performance import sharpe_ratio

_SIGNALS_SHOWN = 10


@public
@dataclass(frozen=True, repr=False, eq=False)
class StudyResult(Outcome[Any], HasFindings):
    """What a book earned on rows that its fits had not seen. It has all that a `BacktestResult` has.

    P&L is in the money of `capital`. Tables have the prices' rows and labels, and are flat before `start`.
    With compounding, every ratio and yearly share is of the rows' returns on the equity, and the promise and
    the outlook are for the starting capital.

    Attributes
    ----------
    verdict, edge
        As for `walk_forward`.
    findings : tuple of Finding
        What the checks found in the data and in the result, each with its code, assets and dates.
    warnings : tuple of str
        The sentence of each finding.
    positions : table
        Held after trading on each row: money, or for ``kind="difference"`` units of the asset.
    quantities : table
        The shares or contracts that are held once each row's order has filled.
    equity : series
        The capital plus the net P&L, at each row's prices and after its fills.
    fees : float or None
        The part of the costs that is `Fees`.
    roll_costs : float or None
        With `contracts`, the part of the costs, fees included, that the rolls added.
    unaffordable : tuple
        The assets of which one lot is too much risk for the account.
    pnl : series
        The book's net P&L from each row to the next.
    forecast : table
        The expected return of a unit over the next row, as fitted at the time.
    outlook, outlook_interval
        The net P&L to expect a year from now on: the last fit's promise, given the record up to the last row.
        The interval is for that expectation, not for one year's P&L.
    outlook_pnl : series
        The net P&L that each row's own positions and costs were expected to earn, as known on that row.
    exposure : table
        For each row: the ``gross`` and ``net`` exposure in multiples of the capital, and the ``risk``, which
        is the forecast of the yearly volatility of the row's positions, from the rows up to it.
    promised, promised_interval
        The net P&L that the refits expected of the same rows, given their record until then, and where the
        earned one should then lie.
    promised_pnl : series
        The promised P&L of each row.
    baselines : dict
        An `Outcome` on the same forecast for ``"buffer"``, ``"myopic"``, ``"frictionless"`` and
        ``"delayed"``, and for ``"long"``, which holds equal risk in every asset.
    leads : dict
        For each baseline, the book's Sharpe ratio less that one's, and the ends of its interval.
    weights : series over the signals
        The latest fit's expected return, in volatilities a row, for each typical size of a signal.
    contributions, cost_contributions : series over the signals
        The gross P&L that each signal's part of the positions earned, and the costs that it caused. They add
        up to `gross` and `costs`. Whether a signal helps is a matter for `signal_worth`.
    responses : dict or None
        Each signal's `Response`, as the learned fit has it; None for a direct fit or a given forecast.
    refits : table
        For each refit: its weights, then its ``horizon``.
    record : table
        What the book's record set on each tested row: the ``blend``, which is the learned forecast's share;
        the ``band``, which is the multiple of the costs that the rule plans with; the ``size``, which is at
        most 1; and the share of their gross promise that the fits had ``kept``.
    by_asset : table
        Each asset's ``net``, ``gross``, ``costs``, ``turnover`` and ``sharpe``. For arrays, tables over
        assets or refits are dicts of columns.
    by_side : table
        The ``net``, ``gross`` and ``costs`` of the ``long`` and of the ``short`` positions, in that order.
    book : Book
        The portfolio, ready to go on from the last row.
    start : int
        The first row that was traded.
    capital, level
        As given.
    """

    verdict: str
    edge: bool
    findings: tuple[Finding, ...]
    forecast: Any
    promised: float
    promised_interval: tuple[float, float]
    promised_pnl: Any
    baselines: dict[str, Outcome[Any]]
    leads: dict[str, tuple[float, float, float]]
    weights: Any
    contributions: Any
    cost_contributions: Any
    refits: Any
    record: Any
    by_asset: Any
    by_side: Any
    book: Book
    start: int
    capital: float
    level: float
    exposure: Any
    outlook: float
    outlook_interval: tuple[float, float]
    outlook_pnl: Any
    quantities: Any
    equity: Any
    fees: float | None
    roll_costs: float | None
    unaffordable: tuple[Any, ...]
    responses: dict[str, Response] | None
    _signals: tuple[str, ...] = field(repr=False)
    _trading_costs: Any = field(repr=False)
    _spec: StudySpec | None = field(repr=False)
    """What its variants rerun. A pickle holds it as a dict of its keywords."""
    _checksum: int | None = field(repr=False)
    _size_matters: bool = field(repr=False)
    _timing: Any = field(repr=False)
    _market: Any = field(repr=False)
    _cash: Any = field(repr=False)
    """On each tested row: the P&L beyond that of the average positions, and the market's and cash's
    returns."""
    _workers: int = field(repr=False)
    _unchecked: tuple[str, ...] = field(repr=False)
    _participation: float | None = field(repr=False)
    _days_held: float | None = field(repr=False)
    _trades: dict[str, Any] | None = field(repr=False)
    _breaches: tuple[tuple[Any, ...], ...] = field(repr=False)
    _roll_sentence: str | None = field(repr=False)
    _in_excess: bool = field(repr=False)
    _expected_pnl: float = field(repr=False)

    @property
    def trades(self) -> Any:
        """A table of the fills: ``date``, ``asset``, ``quantity``, ``price``, ``cost`` and ``fees``.

        The price is as quoted, in the asset's currency; the cost, with any impact, and the fees are in the
        account's money. A roll is two fills, the closing one first. For arrays it is a dict of columns, with
        rows for dates.
        """
        if self._trades is None:
            raise ValueError("this result is from a release that kept no trades; run the study again")
        order = np.lexsort((self._trades["asset"], self._trades["row"]))
        columns = {name: values[order] for name, values in self._trades.items()}
        return self._listing(
            columns.pop("row"), columns | {"asset": np.fromiter(self.book.assets, object)[columns["asset"]]}
        )

    @property
    def breaches(self) -> Any:
        """The limits that were not met, by: ``date``, ``limit``, ``asset``, ``value``, ``allowed``."""
        rows, limits, assets, values, allowed = (
            zip(*self._breaches, strict=True) if self._breaches else [()] * 5
        )
        columns = {
            "limit": np.array(limits, object),
            "asset": np.fromiter((None if k is None else self.book.assets[k] for k in assets), object),
            "value": np.array(values, float),
            "allowed": np.array(allowed, float),
        }
        return self._listing(np.array(rows, np.intp), columns)

    def _listing(self, rows: Any, columns: dict[str, Any]) -> Any:
        index = labels_of(self.pnl).index
        return table_of(
            {"date": rows if index is None else index[rows]} | columns,
            None if index is None else range(len(rows)),
        )

    @property
    def growth_rate(self) -> float:
        """The yearly rate that compounds the capital to the last equity over the test; -1 if all was lost."""
        with np.errstate(over="ignore"):
            return float(np.maximum(1 + self.net / self.capital, 0.0) ** (1 / self.years) - 1)

    @property
    def equity_drawdown(self) -> float:
        """The largest fall of the equity, as a share of its peak."""
        equity = (
            self.capital + np.cumsum(np.append(0.0, self.pnl))
            if self.equity is None
            else np.asarray(self.equity)
        )
        return float(min((1 - equity / np.maximum.accumulate(equity)).max(), 1.0))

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
        parts = np.split(np.asarray(at_constant_capital(self).pnl)[self.start :], starts[1:])
        columns = {
            "net": np.array([part.sum() for part in np.split(pnl, starts[1:])]),
            "volatility": np.array([part.std() for part in parts]) * math.sqrt(year) / self.capital,
            "sharpe": np.array([sharpe_ratio(part, year) for part in parts]),
        }
        return columns if dates is None else table_of(columns, years).rename_axis("year")

    @property
    def break_even(self) -> float:
        """How many times the trading costs these same trades could have paid; 0 if they lost without any."""
        paid = float(self._trading_costs.sum())
        return max(1 + float(at_constant_capital(self).net) / paid, 0.0) if paid else math.inf

    def sharpe_at(self, multiple: ArrayLike) -> Any:
        """The Sharpe ratio of these same trades at a multiple of the trading costs.

        A study given such costs would trade less, and do better.
        """
        pnl, paid = np.asarray(at_constant_capital(self).pnl)[self.start :], self._trading_costs[self.start :]
        return elementwise(
            "multiple",
            multiple,
            lambda values: [sharpe_ratio(pnl - (m - 1) * paid, self.periods_per_year or 1) for m in values],
        )

    def alpha_beta(self, benchmark: Any = None) -> dict[str, float]:
        """Regress the book's net returns on those of a `benchmark`: a series of prices, or an asset's name.

        The default is the market: the same money in each asset, or for ``kind="difference"`` the baseline
        long. The result has the ``alpha``, as a share of the capital a year, with the ``low`` and ``high``
        ends of its interval; the ``beta``; the ``correlation``; and the ``years`` that both cover.
        """
        if self._market is None:
            raise ValueError("this result is from a release that kept no market returns; run the study again")
        if np.isscalar(benchmark):
            from lintrade._study.run import prices_of_asset

            benchmark = prices_of_asset(self, benchmark)
        return alpha_beta_of(self, benchmark)

    def signal_worth(self, *, progress: bool = False, workers: int = 1, executor: Any = None) -> Any:
        """Refit and trade the book without each signal in turn, on the same rows and assets.

        The table has a row for each signal: the net ``sharpe_without`` it; its ``worth``, which is the
        study's Sharpe ratio less that one; the ``low`` and ``high`` ends of the worth's paired interval; its
        ``scaling``; and its ``correlation with`` each signal, once scaled. The arguments are as for `study`.
        """
        from lintrade._study.worth import signal_worth_of

        return signal_worth_of(self, make_pool(workers, executor), progress)

    def capacity(self, capitals: ArrayLike | None = None) -> Capacity:
        """The net P&L and Sharpe ratio at other capitals, and the least and largest that suit the book.

        The whole study is run again at each, and a few more times to find those limits. `max_position` grows
        with the capital. By default the capitals are 0.1, 1, 10 and 100 times the study's.
        """
        from lintrade._study.run import run_study, scalable

        if self._spec is None or not self._size_matters:
            raise ValueError(NO_CAPACITY)
        return capacity_of(self, scalable(self._spec), partial(run_study, workers=self._workers), capitals)

    def __getstate__(self) -> dict[str, Any]:
        # A later release may sum the tables otherwise, so a pickle says only whether they were unchanged.
        is_unchanged = self._spec is not None and self._checksum == checksum(self._spec)
        return super().__getstate__() | {
            "_spec": self._spec and self._spec.keywords(),
            "_checksum": is_unchanged or None,
        }

    def _rebuild(self) -> None:
        keywords = vars(self)["_spec"]
        vars(self)["_spec"] = keywords and StudySpec.from_keywords(**keywords)
        vars(self)["_checksum"] = self._checksum and checksum(self._spec)

    def __repr__(self) -> str:
        lines = [self.verdict, *headline(self), table(book_rows(self))]
        lines += [table(signal_rows(self, _SIGNALS_SHOWN))] if self.responses else []
        lines += [f"warning: {text}" for text in self.warnings]
        return "\n".join(lines + [unchecked_sentence(self)] * self.edge)

    def _repr_html_(self) -> str | None:
        return notebook_html(
            "_study/judgement/result.html",
            result=self,
            headline=headline(self),
            book_rows=book_rows(self),
            signal_rows=signal_rows(self),
            asset_rows=asset_rows(self),
            unchecked=unchecked_sentence(self),
        )
