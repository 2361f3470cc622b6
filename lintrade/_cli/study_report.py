"""A study as an HTML page."""

from __future__ import annotations

from html import escape

import lintrade as lt
from lintrade import plot
from lintrade._cli.outputs import ends_of
from lintrade._cli.page import bullets, page, paragraphs, picture, table
from lintrade._research.study.capacity import capacity_rows
from lintrade._research.study.result import asset_rows, book_rows, promise_sentence, signal_rows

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


def render(
    result: lt.StudyResult,
    file: str,
    findings: dict[str, list[str]],
    command: str,
    capacity: lt.Capacity | None,
) -> str:
    assets = asset_rows(result)
    shown = ends_of(assets, _ASSETS_SHOWN)
    body = [
        *(["<h2>Warnings</h2>", bullets(result.warnings)] if result.warnings else []),
        "<h2>Promised and earned</h2>",
        paragraphs([promise_sentence(result)]),
        picture("Summed net P&L, promised and earned", lambda ax: plot.promise(result, ax=ax)),
        "<h2>Baselines</h2>",
        table(book_rows(result), stress_first=True),
        paragraphs([_BASELINES], "note"),
        picture("Summed net P&L of the book and the baselines", lambda ax: plot.equity(result, ax=ax)),
        "<h2>Signals</h2>",
        table(signal_rows(result)),
        paragraphs([_SIGNALS], "note"),
        "<h2>Assets</h2>",
        table(shown),
        "" if shown is assets else f"<details><summary>All of them</summary>{table(assets)}</details>",
        "<h2>Costs</h2>",
        paragraphs(findings["Costs"]),
        picture("The Sharpe ratio against the costs", lambda ax: plot.cost_curve(result, ax=ax), 3),
        paragraphs(["A study given higher costs would trade less, and do better than this line."], "note"),
        *(
            []
            if capacity is None
            else [
                "<h2>Capacity</h2>",
                paragraphs(findings["Capacity"]),
                table(capacity_rows(capacity)),
                paragraphs([_CAPACITY], "note"),
            ]
        ),
        "<h2>Settings</h2>",
        paragraphs(findings["Data"]),
        f"<pre>{escape(command)}</pre>",
        paragraphs([f"lintrade {lt.__version__}"], "note"),
    ]
    return page(file, result.verdict, result.edge, body)
