"""What `lintrade study` reports."""

from __future__ import annotations

import math

from lintrade._base.dates import when
from lintrade._base.display import figure_text, listed
from lintrade._base.messages import Option, Spelling
from lintrade._io.prices import names
from lintrade._report.blocks import Report, Table
from lintrade._report.data import data_sentences, listed_names
from lintrade._report.funding import (
    Funding,
    alpha_sentence,
    correlation_rows,
    holdings_sentence,
    pnl_rows,
    worth_rows,
)
from lintrade._report.study_page import page
from lintrade._settings.impact import quoted_prices, volume_heading
from lintrade._settings.loader import Data
from lintrade._settings.spelling import command_line
from lintrade._settings.study import LoadedStudy
from lintrade._study.judgement.capacity import capacity_rows, capacity_sentence
from lintrade._study.judgement.result import StudyResult
from lintrade._study.judgement.summary import (
    account_sentences,
    asset_rows,
    at_constant_capital,
    book_rows,
    outlook_sentence,
    promise_sentence,
    signal_rows,
    size_sentence,
    unchecked_sentence,
)

_ASSETS_SHOWN, _SIGNALS_SHOWN = 10, 20


def study_report(result: StudyResult, study: LoadedStudy, funding: Funding, spell: Spelling) -> Report:
    sentences = {
        "Costs": _costs(result),
        "Data": [*data_sentences(study.settings, study.data), *_setup(result, spell)],
        "Capacity": _capacity(result, funding),
    }
    if study.settings.volume is not None:
        sentences["Data"].append(_volume_sentence(volume_heading(study.settings, study.data), study.data))
    return Report(
        verdict=result.verdict,
        edge=result.edge,
        terminal=[
            {
                "Outlook": [outlook_sentence(result)],
                "Warnings": result.warnings,
                "Alpha": [alpha_sentence(result, funding)],
                "Size": [size_sentence(result), holdings_sentence(result)],
                "Promise": [promise_sentence(result)],
                "Account": account_sentences(result),
            },
            Table(book_rows(result)),
            Table(signal_rows(result, _SIGNALS_SHOWN)),
            *(
                []
                if funding.worth is None
                else [Table(worth_rows(funding.worth)), Table(correlation_rows(funding.worth))]
            ),
            Table(pnl_rows(result, "side", at_constant_capital(result).by_side)),
            *(
                []
                if funding.by_group is None
                else [Table(pnl_rows(result, "group", funding.by_group), most=_ASSETS_SHOWN)]
            ),
            Table(asset_rows(result), most=_ASSETS_SHOWN),
            *([] if funding.capacity is None else [Table(capacity_rows(funding.capacity))]),
            sentences | {"Limits": [unchecked_sentence(result)]},
        ],
        page=page(result, sentences, funding),
        settings=sentences["Data"],
        command=command_line("study", study.settings),
    )


def _capacity(result: StudyResult, funding: Funding) -> list[str]:
    if funding.capacity is not None:
        return [capacity_sentence(funding.capacity)]
    return ["The capital changes these figures. To see how, pass --capacity."] * result._size_matters


def _costs(result: StudyResult) -> list[str]:
    result = at_constant_capital(result)
    if not result.turnover:
        return ["Nothing was traded."]
    lines = [f"The same trades break even at {figure_text(result.break_even)} times the costs."]
    if result.break_even in (0, math.inf):
        lines = [
            "Trading cost nothing." if result.break_even else "The trades lost money even before their costs."
        ]
    if result.book.kind == "simple":
        leverage = result.positions.iloc[result.start :].abs().sum(axis=1).mean() / result.capital
        lines.append(
            f"The book trades {figure_text(result.turnover / result.capital / result.years)} times its "
            f"capital a year, and earns {figure_text(1e4 * result.gross / result.turnover)} bp before costs "
            f"on what it trades. Its positions add up to {figure_text(leverage)} times the capital on "
            "average."
        )
    return lines


def _setup(result: StudyResult, spell: Spelling) -> list[str]:
    units = "Positions are money, and costs are fractions of the money traded."
    if result.book.kind != "simple":
        units = (
            "Positions are units of each asset, and costs are in price units; for fractions, pass "
            f"{spell(Option('kind', 'simple'))}."
        )
    return [
        f"Traded from {when(result.positions.index[result.start])}, with {len(result.refits)} fits on "
        "past rows only.",
        f"The capital is {figure_text(result.capital, 15)}. {units}",
        f"The last fit has a horizon of {result.refits['horizon'].iloc[-1]:g}, and the next is due in "
        f"{result.book.rows_to_refit} rows.",
    ]


def _volume_sentence(heading: str, data: Data) -> str:
    if names.is_money_volume(heading):
        return (
            f"The volumes in {heading!r} are taken as money, in the units of the capital and not thousands."
        )
    table = data.prices if names.says_adjusted(heading) else quoted_prices(data)
    price = "the prices" if table.attrs["column"] is None else listed_names(table.attrs["column"])
    if lacking := [name for name in data.prices if name not in table or not table[name].count()]:
        price += f", but at the adjusted prices for {listed(lacking)}, where that is empty"
    return f"The volumes in {heading!r} are taken as shares, and valued at {price}."
