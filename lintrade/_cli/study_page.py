"""The page that `lintrade study --report` writes."""

from __future__ import annotations

import lintrade as lt
from lintrade._cli.report import Bullets, Chart, Note, Page, Table
from lintrade._study.judgement.capacity import capacity_rows
from lintrade._study.judgement.result import asset_rows, book_rows, promise_sentence, signal_rows

_ASSETS_SHOWN = 40
_BASELINES = (
    "The first four trade the same forecast. buffer stays within a tenth of the usual position; myopic "
    "weighs one row's forecast against the whole cost; frictionless ignores costs, and pays them; delayed is "
    "the book, a row late. long holds equal risk in every asset. The lead is the book's Sharpe ratio less "
    "the baseline's, with its 95% interval by block bootstrap."
)
_CAPACITY = "The study is run again at each size. Impact here is temporary: it does not move later prices."
_SIGNALS = (
    "A weight is the latest fit's expected return for a signal of typical size. Each signal is credited with "
    "what the part of the positions that goes with it earned; similar signals share the credit loosely."
)


def page(result: lt.StudyResult, findings: dict[str, list[str]], capacity: lt.Capacity | None) -> Page:
    return {
        "Warnings": [Bullets(result.warnings)] if result.warnings else [],
        "Promised and earned": [
            promise_sentence(result),
            Chart("Summed net P&L, promised and earned", lambda ax: lt.plot.promise(result, ax=ax)),
        ],
        "Baselines": [
            Table(book_rows(result), stress_first=True),
            Note(_BASELINES),
            Chart("Summed net P&L of the book and the baselines", lambda ax: lt.plot.equity(result, ax=ax)),
        ],
        "Signals": [Table(signal_rows(result)), Note(_SIGNALS)],
        "Assets": [Table(asset_rows(result), most=_ASSETS_SHOWN)],
        "Costs": [
            *findings["Costs"],
            Chart(
                "The Sharpe ratio against the costs", lambda ax: lt.plot.cost_curve(result, ax=ax), height=3
            ),
            Note("A study given higher costs would trade less, and do better than this line."),
        ],
        "Capacity": []
        if capacity is None
        else [*findings["Capacity"], Table(capacity_rows(capacity)), Note(_CAPACITY)],
    }
