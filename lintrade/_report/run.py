"""What `lintrade run` reports."""

from __future__ import annotations

from typing import Any

from lintrade._base.dates import when
from lintrade._base.display import figure_text
from lintrade._report.blocks import Report, Table
from lintrade._report.data import data_sentences
from lintrade._report.run_page import page
from lintrade._settings.run import Analysis
from lintrade._signal.outcome import promise_text, summary_rows


def run_report(analysis: Analysis, figures: dict[str, Any]) -> Report:
    sentences = _sentences(analysis, figures)
    return Report(
        verdict=analysis.verdict,
        edge=analysis.test.edge,
        terminal=[{"Warnings": figures["warnings"], **sentences}, Table(summary_rows(analysis.test))],
        page=page(analysis, sentences),
        settings=sentences["Data"],
        command=figures["command"],
    )


def _sentences(analysis: Analysis, figures: dict[str, Any]) -> dict[str, list[str]]:
    """Return the sentences under each heading."""
    settings, data, fit, test = analysis.settings, analysis.data, analysis.fit, analysis.test
    inside, relative = figures["in_sample"], data.kind == "simple"
    source = (
        repr(figures["data"]["signal"])
        if data.signals
        else f"a moving average of returns, half-life {settings.ema:g} rows"
    )
    failed = "".join(f"; {count} failed because {cause}" for cause, count in test.failures.items())
    past = (
        f"The model promised {figure_text(inside['promised'])} on the rows it was fitted to, and got "
        f"{figure_text(inside['net'])}."
    )
    if inside["best_net"] is not None:
        past += (
            f" With hindsight the best threshold was {inside['best_threshold']:.4g}, for "
            f"{figure_text(inside['best_net'])}."
        )
    return {
        "Rule": _rule(analysis, figures),
        "Data": [
            *data_sentences(settings, data),
            f"The signal is {source}.",
            f"The cost is {settings.cost}{'' if relative else ' in price units'} one-way, per unit traded; "
            f"P&L is in summed {'simple returns' if relative else 'price differences'}.",
        ],
        "Model": [
            f"{fit.model!r}, half-life {fit.model.half_life:.3g} rows.",
            f"Expected return = {fit.slope:.4g} * (signal {'-' if fit.center >= 0 else '+'} "
            f"{abs(fit.center):.4g}), with t = {fit.slope_t:.2f}.",
        ],
        "In sample": [past],
        "Out of sample": [
            f"The models promised {promise_text(test.promised)} from "
            f"{when(data.prices.index[test.start])} on, and got {figure_text(test.net)}.",
            f"{test.refits} refits on past rows only ({settings.window} window){failed}. Sharpe ratios take "
            f"{test.periods_per_year or 1:.0f} rows a year.",
        ],
    }


def _rule(analysis: Analysis, figures: dict[str, Any]) -> list[str]:
    now, levels, threshold = figures["now"], figures["signal_threshold"], figures["threshold"]
    last = analysis.signal.last_valid_index()
    long, short = (">=", "<=") if analysis.fit.slope > 0 else ("<=", ">=")
    sell = "go flat" if analysis.settings.long_only else "go short"
    verbs = (
        ("go long", sell)
        if now["band"] is None
        else ("leave a flat position to buy", "be flat" if analysis.settings.long_only else "to sell")
    )
    if now["position_after_refit"] != now["position"]:
        state = f"the rule above, refitted just now, would move it to {now['position_after_refit']:+.4g}"
    elif now["band"] is not None:
        state = "any position from {:.4g} to {:.4g} needs no trade".format(*now["band"])
    else:
        state = "the rule above keeps it"
    source = (
        "from the past rows, which contradict the model's rate of flips"
        if analysis.empirical
        else "95% interval {:.4g} to {:.4g}".format(*figures["threshold_interval"])
    )
    return [
        f"Threshold {threshold:.4g} on the expected return ({source}).",
        f"In the signal's units: {verbs[0]} at {long} {levels['long_at']:.6g}, {verbs[1]} at "
        f"{short} {levels['short_at']:.6g}.",
        f"{'Now' if last == analysis.data.prices.index[-1] else 'At its last value'} ({when(last)}) the "
        f"signal is {now['signal']:.6g} and the tested position {now['position']:+.4g}; {state}.",
    ]
