"""What one asks before funding a book: its alpha, sides, groups, signals' worth and holdings."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from lintrade._base.dates import when
from lintrade._base.display import amount_text, quantity_text
from lintrade._settings.study import LoadedStudy
from lintrade._study.judgement.capacity import Capacity
from lintrade._study.judgement.result import StudyResult
from lintrade._study.judgement.summary import at_constant_capital, yearly

_CORRELATIONS_SHOWN = 12


class Funding(NamedTuple):
    """The figures of a study's report that its result does not hold. Each is None unless it was asked for."""

    benchmark: str | None
    alpha_beta: dict[str, float]
    """Against the benchmark, or else the market."""
    by_group: Any
    """A table of each group's gross P&L, costs and net P&L, at a constant capital."""
    worth: Any
    capacity: Capacity | None

    @classmethod
    def of(cls, result: StudyResult, study: LoadedStudy, benchmark: Any, progress: bool) -> Funding:
        """`benchmark` is the one that the settings name, as `StudyResult.alpha_beta` takes it."""
        settings, groups = study.settings, study.groups
        by_asset = at_constant_capital(result).by_asset[["gross", "costs", "net"]]
        return cls(
            benchmark=settings.benchmark,
            alpha_beta=result.alpha_beta(benchmark),
            by_group=None if groups is None else by_asset.groupby(_group_names(groups, by_asset.index)).sum(),
            worth=result.signal_worth(progress=progress, workers=settings.workers)
            if settings.signal_worth
            else None,
            capacity=result.capacity() if settings.capacity else None,
        )


def _group_names(groups: Any, assets: Any) -> Any:
    return groups.reindex(assets).fillna("(none)").map(str)


def alpha_sentence(result: StudyResult, funding: Funding) -> str:
    figures, against = funding.alpha_beta, "the market, which holds the same money in each asset"
    if funding.benchmark is not None or result.book.kind != "simple":
        against = "the baseline long" if funding.benchmark is None else funding.benchmark
    if math.isnan(figures["correlation"]):
        return f"There is no beta to {against}, since it or the book never moved."
    if figures["years"] < 0.95 * result.years:
        against += f", over the {figures['years']:.3g} years that it covers"
    return (
        f"Against {against}, the book has a beta of {figures['beta']:.2f} and a correlation of "
        f"{figures['correlation']:.2f}. Its alpha is {figures['alpha']:.1%} a year ({100 * result.level:g}% "
        f"interval {figures['low']:.1%} to {figures['high']:.1%})."
    )


def pnl_rows(result: StudyResult, heading: str, table: Any) -> list[list[str]]:
    """Return a table of gross P&L, costs and net P&L as shares of the capital a year, with its header."""
    rows = [
        [str(name), *(yearly(result, x) for x in own)]
        for name, *own in table[["gross", "costs", "net"]].itertuples()
    ]
    return [[heading, "gross a year", "costs", "net"], *rows]


def worth_rows(worth: Any) -> list[list[str]]:
    rows = [
        [x.Index, f"{x.sharpe_without:.2f}", f"{x.worth:+.2f} ({x.low:+.2f} to {x.high:+.2f})", x.scaling]
        for x in worth.sort_values("worth", ascending=False, kind="stable").itertuples()
    ]
    return [["signal", "Sharpe without", "worth", "scaled"], *rows]


def correlation_rows(worth: Any) -> list[list[str]]:
    """Return the signals' correlations, or if they are many, each one's with the signal most like it."""
    names, matrix = list(worth.index), worth.iloc[:, -len(worth) :].to_numpy(float)
    cells = [["" if math.isnan(x) else f"{round(x, 2) + 0.0:.2f}" for x in row] for row in matrix]
    if len(names) <= _CORRELATIONS_SHOWN:
        return [["correlation", *names], *([name, *row] for name, row in zip(names, cells, strict=True))]
    nearest = (np.nan_to_num(abs(matrix)) - 2 * np.eye(len(names))).argmax(axis=1)
    return [
        ["signal", "correlation", "with"],
        *([x, row[k], names[k]] for x, row, k in zip(names, cells, nearest, strict=True)),
    ]


def holdings_sentence(result: StudyResult) -> str:
    held, day = np.asarray(result.book.positions), when(result.pnl.index[-1])
    if not held.any():
        return f"After the orders of {day}, the book holds nothing."
    sides = [
        f"{side} {len(own)} asset{'s' * (len(own) > 1)}"
        + f" worth {amount_text(abs(own.sum()))}" * (result.book.kind == "simple")
        for side, own in (("long", held[held > 0]), ("short", held[held < 0]))
        if len(own)
    ]
    return f"After the orders of {day}, the book is {' and '.join(sides)}."


def holding_rows(result: StudyResult) -> list[list[str]]:
    """Return a table of what the book holds on its last row, from the largest long to the largest short."""
    held, is_money = result.book.positions, result.book.kind == "simple"
    equity = result.capital if result._constant is None else result.equity.iloc[-1]
    rows = [
        [
            "asset",
            "quantity",
            *(["money", "of the equity" if result._constant else "of the capital"] * is_money),
        ]
    ]
    for asset, position in held[held != 0].sort_values(ascending=False, kind="stable").items():
        money = [amount_text(position), f"{position / equity:.1%}"] * is_money
        rows.append([str(asset), quantity_text(result.book.quantities[asset]), *money])
    return rows
