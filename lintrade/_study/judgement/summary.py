"""The sentences and tables that show a `StudyResult`."""

from __future__ import annotations

import calendar
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.dates import dates_of
from lintrade._base.display import figure_text, listed
from lintrade._base.labels import labels_of
from lintrade._checks.places import row_name
from lintrade._signal.outcome import Outcome

# The codes of the findings that the book's record, or its promise, may not be real, and the name of each.
_FALSE_RECORD = {
    "look_ahead": "look-ahead suspected",
    "overlapping_returns": "overlapping returns suspected",
    "averaged_prices": "averaged or stale prices suspected",
    "returns_of_returns": "returns of returns suspected",
    "bid_ask_bounce": "bid-ask bounce suspected",
    "closing_hours": "different closing hours suspected",
    "suspect_prices": "suspect prices",
    "free_leverage": "free leverage",
}
_FEWEST_ROWS = 30
RIVALS, WEAKER_RULES = ("long", "delayed"), ("myopic", "buffer", "frictionless")
"""The baselines that test the edge, and those that only trade the same forecast in simpler ways."""
LIKELY = 0.8
"""The chance from which a signal's response is shown."""


def at_constant_capital(result: Any) -> Any:
    """Return the outcome whose P&L, over the capital, is the account's return, even if it compounds."""
    return getattr(result, "_constant", None) or result


def depths_of(result: Any, one: Outcome[Any]) -> Floats:
    """Return how far below its peak the book or a baseline is, before the test and after each row of it.

    That is a share of the capital, or with compounding a share of the peak.
    """
    curve = np.cumsum(np.append(0.0, np.asarray(one.pnl)[result.start :])) / result.capital
    peaks = np.maximum.accumulate(curve)
    return np.asarray((peaks - curve) / (1.0 if result._constant is None else 1 + peaks))


def volatility_of(result: Any, one: Outcome[Any]) -> float:
    return float(
        np.asarray(at_constant_capital(one).pnl)[result.start :].std()
        * math.sqrt(result.periods_per_year or 1)
        / result.capital
    )


def yearly(result: Any, amount: float, digits: int = 1) -> str:
    """Word an amount as a share of the capital a year."""
    return f"{round(amount / result.capital / result.years, digits + 2) + 0.0:.{digits}%}"


def promise_sentence(result: Any) -> str:
    result, (low, high) = at_constant_capital(result), result.promised_interval
    return (
        f"The fits promised {yearly(result, result.promised)} a year ({100 * result.level:g}% interval "
        f"{yearly(result, low)} to {yearly(result, high)}); the book earned {yearly(result, result.net)} "
        f"over {result.years:.3g} years."
    ) + ("" if result.impact_costs is None else f" Impact took {yearly(result, result.impact_costs)} a year.")


def _ratio(value: float, sign: str = "") -> str:
    return "-" if math.isnan(value) else f"{value:{sign}.2f}"


def book_rows(result: Any, baselines: Sequence[str] = (*RIVALS, *WEAKER_RULES)) -> list[list[str]]:
    """Return a table of the book and some baselines, with its header."""
    rows = [["a year", "gross", "costs", "net", "volatility", "drawdown", "Sharpe", "book's lead"]]
    for name, one in {"book": result, **{x: result.baselines[x] for x in baselines}}.items():
        lead = (
            ""
            if one is result
            else "{} ({} to {})".format(*(_ratio(value, "+") for value in result.leads[name]))
        )
        judged = at_constant_capital(one)
        figures = [yearly(result, value) for value in (judged.gross, judged.costs, judged.net)]
        rows.append(
            [
                name,
                *figures,
                f"{volatility_of(result, one):.1%}",
                f"{depths_of(result, one).max():.0%}",
                _ratio(one.sharpe()),
                lead,
            ]
        )
    return rows


def signal_rows(result: Any, most: int | None = None) -> list[list[str]]:
    """Return a table of the signals. Learned ones come likeliest first, and beyond `most` share a line."""
    judged, names = at_constant_capital(result), result._signals
    header, amounts = ["signal", "weight, % of volatility", "gross a year"], [judged.contributions]
    if judged.cost_contributions is not None:  # which an old pickle lacks
        header += ["costs", "net"]
        amounts += [judged.cost_contributions, judged.contributions - judged.cost_contributions]
    pnl = np.transpose(amounts)
    rows = [
        [name, f"{100 * weight + 0.0:+.2f}", *(yearly(result, x) for x in own)]
        for name, weight, own in zip(names, np.asarray(result.weights), pnl, strict=True)
    ]
    if result.responses:
        header += ["chance", "half-life", "market"]
        order = [names.index(name) for name in likeliest_signals(result)]
        rows = [rows[k] + _response_cells(result.responses[names[k]]) for k in order[:most]]
        if rest := order[len(rows) :]:
            rows.append(
                [f"{len(rest)} more", "", *(yearly(result, x) for x in pnl[rest].sum(axis=0)), "", "", ""]
            )
    return [header, *rows]


def likeliest_signals(result: Any) -> list[str]:
    return sorted(result.responses, key=lambda name: -round(result.responses[name].chance, 2))


def _response_cells(response: Any) -> list[str]:
    """Return a signal's chance, half-life and market share. An unlikely signal shows only its chance."""
    if response.chance < LIKELY or math.isnan(response.half_life):
        return [f"{response.chance:.0%}", "-", "-"]
    rows = "over 1,000" if math.isinf(response.half_life) else f"{response.half_life:.3g}"
    return [f"{response.chance:.0%}", f"{rows} rows", f"{response.market_share:.0%}"]


def asset_rows(result: Any) -> list[list[str]]:
    """Return a table of the assets, best first, in basis points of the capital a year."""
    figures = {
        name: np.asarray(at_constant_capital(result).by_asset[name])
        for name in ("gross", "costs", "net", "sharpe")
    }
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


def headline(result: Any) -> list[str]:
    """Return the sentences that follow the verdict. A result from an old pickle has only its promise."""
    if result.exposure is None:
        return [promise_sentence(result)]
    return [
        outlook_sentence(result),
        promise_sentence(result),
        size_sentence(result),
        *account_sentences(result),
    ]


def account_sentences(result: Any) -> list[str]:
    """Return what the fees and the rolls took, and what the equity came to if it compounded."""
    found = ["The P&L and the equity are in excess of the interest on cash."] * result._in_excess
    if result.fees is not None:
        orders = len(result._trades["row"]) / result.years
        paid = yearly(result, at_constant_capital(result).fees, 2)
        found.append(f"Fees took {paid} a year, on {orders:,.0f} orders a year.")
    found += [result._roll_sentence] * bool(result._roll_sentence)
    if result._constant is not None:
        start, end = (
            f"{x:,.0f}" if abs(x) >= 1000 else figure_text(x, 4) for x in np.asarray(result.equity)[[0, -1]]
        )
        found.append(
            f"Compounded, the equity went from {start} to {end}: a "
            f"growth rate of {result.growth_rate:.1%} a year, with a largest drawdown of "
            f"{result.equity_drawdown:.0%}."
        )
    return found


def outlook_sentence(result: Any) -> str:
    outlook, low, high = (
        round(x / result.capital, 3) + 0.0 for x in (result.outlook, *result.outlook_interval)
    )
    figures = (
        f"a net {outlook:.1%} a year from now on ({100 * result.level:g}% interval {low:.1%} to {high:.1%})"
    )
    faults = [_FALSE_RECORD[x.code] for x in result.findings if x.code in _FALSE_RECORD]
    sentence = (
        f'The outlook cannot be trusted, given the warning "{faults[0]}"; at face value it is {figures}.'
        if faults
        else f"The outlook is {figures}."
    )
    pnl = np.asarray(at_constant_capital(result).pnl)[result.start :]
    if (half := len(pnl) // 2) < _FEWEST_ROWS:
        return sentence
    first, second = (yearly(result, part.mean() * len(pnl)) for part in (pnl[:half], pnl[half:]))
    return (
        f"{sentence} The test's first half earned {first} a year, and its second, from "
        f"{_place(result, result.start + half)}, {second}."
    )


def record_sentence(result: Any) -> str:
    """Say what the book's record had set on the last row."""
    blend, band, size, kept = (np.asarray(result.record[x])[-1] for x in ("blend", "band", "size", "kept"))
    forecast = f" Its forecast is {blend:.0%} learned and {1 - blend:.0%} direct." * bool(0 < blend < 1)
    return (
        f"The fits are expected to keep {kept:.0%} of their gross promise. The book plans with {band:.1f} "
        f"times the costs, and trades at {size:.0%} of its full size.{forecast}"
    )


def size_sentence(result: Any) -> str:
    gross, net, risk = (np.asarray(result.exposure[name]) for name in ("gross", "net", "risk"))
    if not gross.any():
        return "The book never held a position."
    largest = f"The risk peaked at {risk.max():.0%} a year ({_place(result, int(risk.argmax()))})"
    if result.book.kind != "simple":  # the level of a spread or a back-adjusted price is no notional value
        return f"{largest}."
    widest = net[abs(net).argmax()].round(2) + 0.0
    return (
        f"{largest}, the gross exposure at {figure_text(gross.max())} times the capital "
        f"({_place(result, int(gross.argmax()))}), and the net exposure at {widest:+.2f}."
    )


def unchecked_sentence(result: Any) -> str:
    survivors = "whether the assets were picked for having survived"
    if not result._unchecked:
        return f"Not checked: {survivors}."
    return (
        f"Not checked: {survivors}, or whether {listed(result._unchecked)} used later data. A table shows "
        "only gross look-ahead; a function of the prices is checked in full."
    )


def _place(result: Any, row: int) -> str:
    return row_name(labels_of(result.pnl).index, row)


def monthly_rows(result: Any) -> list[list[str]]:
    """Return a table of the net P&L in percent of the capital, with a row for each year. It needs dates."""
    result = at_constant_capital(result)
    dates, pnl = earning_dates(result), np.asarray(result.pnl)[result.start :] * 100 / result.capital
    rows = [["", *calendar.month_abbr[1:], "year", "volatility", "Sharpe"]]
    for year, figures in result.by_year.iterrows():
        months = (pnl[(dates.year == year) & (dates.month == month)] for month in range(1, 13))
        cells = [f"{own.sum().round(1) + 0.0:.1f}" if len(own) else "" for own in months]
        total = f"{100 * figures['net'] / result.capital:.1f}"
        rows.append(
            [str(year), *cells, total, f"{100 * figures['volatility']:.1f}", _ratio(figures["sharpe"])]
        )
    return rows


def drawdown_rows(result: Any, most: int = 5) -> list[list[str]]:
    """Return a table of the deepest drawdowns. A row's P&L counts on the next row's date."""
    depth, last = depths_of(result, result), len(result.pnl) - 1
    highs = np.append(np.flatnonzero(depth == 0), len(depth))
    depths, rows = np.maximum.reduceat(depth, highs[:-1]), [["peak", "trough", "recovered", "depth", "rows"]]
    for k in np.argsort(-depths, kind="stable")[: min(most, np.count_nonzero(depths))]:
        peak, end = highs[k : k + 2].tolist()
        steps = peak, peak + int(depth[peak:end].argmax()), end
        dates = [_place(result, min(result.start + x, last)) if x < len(depth) else "not yet" for x in steps]
        rows.append([*dates, f"{depths[k]:.1%}", f"{min(end, len(depth) - 1) - peak:,}"])
    return rows


def distribution_sentence(result: Any) -> str:
    pnl, long = (
        np.asarray(at_constant_capital(x).pnl)[result.start :] / result.capital
        for x in (result, result.baselines["long"])
    )
    sentence = (
        f"The book gained on {(pnl > 0).mean():.0%} of the rows. Its best was {pnl.max():.2%} of the "
        f"capital and its worst {pnl.min():.2%}; one in twenty was below {np.quantile(pnl, 0.05):.2%}."
    )
    if pnl.std() and long.std():
        sentence += f" Its correlation with the baseline long is {np.corrcoef(pnl, long)[0, 1]:.2f}."
    return sentence


def earning_dates(result: Any) -> Any:
    """Return the date on which each tested row's P&L is earned, which is the next row's; or None."""
    dates = dates_of(labels_of(result.pnl).index)
    return (
        None if dates is None else dates[np.minimum(np.arange(result.start, len(dates)) + 1, len(dates) - 1)]
    )
