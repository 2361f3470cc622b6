"""The page that `lintrade study --report` writes."""

from __future__ import annotations

from functools import partial
from typing import Any

import lintrade as lt  # whose `plot` is loaded only if a page is drawn
from lintrade._report.blocks import Bullets, Chart, Note, Page, Table
from lintrade._report.funding import (
    Funding,
    alpha_sentence,
    correlation_rows,
    holding_rows,
    holdings_sentence,
    pnl_rows,
    worth_rows,
)
from lintrade._study.judgement.capacity import capacity_rows
from lintrade._study.judgement.result import StudyResult
from lintrade._study.judgement.summary import (
    LIKELY,
    RIVALS,
    WEAKER_RULES,
    account_sentences,
    asset_rows,
    at_constant_capital,
    book_rows,
    distribution_sentence,
    drawdown_rows,
    likeliest_signals,
    monthly_rows,
    outlook_sentence,
    promise_sentence,
    record_sentence,
    signal_rows,
    size_sentence,
    unchecked_sentence,
)

_ASSETS_SHOWN, _HOLDINGS_SHOWN, _RESPONSES_SHOWN = 40, 20, 6
_RIVALS = (
    "long holds equal risk in every asset, and delayed is the book, a row late. The lead is the book's "
    "Sharpe ratio less the baseline's, with its 95% interval by block bootstrap."
)
_WEAKER_RULES = (
    "myopic weighs one row's forecast against the whole cost. frictionless ignores costs, and pays them. "
    "buffer stays within a tenth of the usual position of frictionless."
)
_WORTH = (
    "A signal's worth is the book's net Sharpe ratio less that of the book refitted without it, with its "
    "paired 95% interval. Near copies are each worth little, since either can stand in for the other."
)
_OUTLOOK = (
    "The promise allows for the book's record up to each refit, and the outlook for that up to each row. The "
    "lines are trailing means, and the interval is for the expected return, not for one year's."
)
_RECORD = (
    "The blend is the learned forecast's share, and the rest is the direct one's. The band plans with a "
    "multiple of the costs, as far as the fits have fallen short of their promise. The size falls below 1 "
    "when the book at full size has run above its target volatility. Each uses earlier rows only."
)
_RISK = (
    "The risk is the volatility of each row's positions over the last 120 rows' returns, with a half-life "
    "of 20. "
)
_NOTIONAL = "The exposure is units times prices, which is no notional for a spread or a back-adjusted future."
_CAPACITY = "The study is run again at each size. Impact here is temporary: it does not move later prices."
_SIGNALS = (
    "A weight is the latest fit's expected return for a signal of typical size. Each signal is credited with "
    "what its part of the positions earned, and charged for its share of the trades, so the columns add up "
    "to the book's."
)
_LEARNED = " The last three are explained under Responses."
_RESPONSES = (
    "The chance is that the signal counts at all. The half-life is that of its response, from the peak. "
    "Market is the share of its forecast's variance that is common to all assets; the rest ranks them. "
    "Each chart shows what one unit of a signal predicts on each later row, with its 95% interval."
)


def _responses(result: StudyResult) -> list[Chart | Note]:
    """Chart the likeliest signal's response, and those of the next few that probably count."""
    if not result.responses:
        return []
    first, *others = likeliest_signals(result)[:_RESPONSES_SHOWN]
    return [
        Note(_RESPONSES),
        *(
            Chart(f"The response to {name}", partial(_draw_response, result, name), height=2.4)
            for name in (first, *(name for name in others if result.responses[name].chance >= LIKELY))
        ),
    ]


def _draw_response(result: StudyResult, name: str, ax: Any) -> Any:
    return lt.plot.response(result, name, ax=ax)


def page(result: StudyResult, sentences: dict[str, list[str]], funding: Funding) -> Page:
    """Return the page, which starts with what decides whether to fund the book."""
    compounds = result._constant is not None
    equity = Chart("The equity", lambda ax: lt.plot.growth(result, ax=ax), height=3)
    return {
        "": [
            outlook_sentence(result),
            alpha_sentence(result, funding),
            Chart(
                "Summed net P&L of the book and its rivals", lambda ax: lt.plot.equity(result, RIVALS, ax=ax)
            ),
            Table(book_rows(result, RIVALS), stress_first=True),
            Note(_RIVALS),
        ],
        "Warnings": [Bullets([*result.warnings, unchecked_sentence(result)])],
        "Signals": [
            Table(signal_rows(result)),
            Note(_SIGNALS + _LEARNED * bool(result.responses)),
            *_worth(funding),
        ],
        "Sides and groups": [
            Table(pnl_rows(result, "side", at_constant_capital(result).by_side)),
            _groups(result, funding),
        ],
        "Holdings": [
            holdings_sentence(result),
            *_holdings(result),
        ],
        "Costs": [
            *sentences["Costs"],
            Chart(
                "The Sharpe ratio against the costs", lambda ax: lt.plot.cost_curve(result, ax=ax), height=3
            ),
            Note("A study given higher costs would trade less, and do better than this line."),
        ],
        "Capacity": [*sentences["Capacity"], *_capacity(funding)],
        "Account": [
            *account_sentences(result),
            *([equity] if compounds else []),
        ],
        "Over time": [
            Chart("The drawdown", lambda ax: lt.plot.drawdown(result, ax=ax), height=2.4),
            Chart("The rolling Sharpe ratio", lambda ax: lt.plot.rolling_sharpe(result, ax=ax), height=2.4),
            *([Table(drawdown_rows(result))] if result.max_drawdown else []),
        ],
        "Returns by month": [
            distribution_sentence(result),
            Table(monthly_rows(result), shaded=slice(1, 13)),
            Note(
                f"Net P&L in percent of the {'equity, summed' if compounds else 'capital, not compounded'}. "
                "The first and last years are partial."
            ),
        ],
        "Exposure and risk": [
            size_sentence(result),
            Chart("The risk as of each row", lambda ax: lt.plot.risk(result, ax=ax), height=2.6),
            Chart("Gross and net exposure", lambda ax: lt.plot.exposure(result, ax=ax), height=2.6),
            Note(_RISK + _NOTIONAL * (result.book.kind != "simple")),
        ],
        "Assets": [Table(asset_rows(result), most=_ASSETS_SHOWN)],
        "Outlook and promise": [
            promise_sentence(result),
            Chart(
                "The outlook, the promise and what was then earned", lambda ax: lt.plot.outlook(result, ax=ax)
            ),
            Note(_OUTLOOK),
            Chart("Summed net P&L, promised and earned", lambda ax: lt.plot.promise(result, ax=ax)),
        ],
        "Learned from the record": [
            record_sentence(result),
            Chart("The blend, the band's multiple and the size", lambda ax: lt.plot.record(result, ax=ax)),
            Note(_RECORD),
        ],
        "Responses": _responses(result),
        "Simpler ways to trade the forecast": [
            Table(book_rows(result, WEAKER_RULES), stress_first=True),
            Note(_WEAKER_RULES),
            Chart(
                "Summed net P&L of the book and these rules",
                lambda ax: lt.plot.equity(result, WEAKER_RULES, ax=ax),
            ),
        ],
    }


def _holdings(result: StudyResult) -> list[Table]:
    rows = holding_rows(result)
    return [Table(rows, most=_HOLDINGS_SHOWN)] if len(rows) > 1 else []


def _capacity(funding: Funding) -> list[Table | Note]:
    return [] if funding.capacity is None else [Table(capacity_rows(funding.capacity)), Note(_CAPACITY)]


def _groups(result: StudyResult, funding: Funding) -> Table | Note:
    if funding.by_group is None:
        return Note("For the P&L by group, give a list of instruments with a column named group.")
    return Table(pnl_rows(result, "group", funding.by_group), most=_ASSETS_SHOWN)


def _worth(funding: Funding) -> list[Table | Note]:
    if funding.worth is None:
        return [Note("To see which signals earn their place, pass --signal-worth.")]
    return [Table(worth_rows(funding.worth)), Note(_WORTH), Table(correlation_rows(funding.worth))]
