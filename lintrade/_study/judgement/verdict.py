"""Whether a study shows an edge."""

from __future__ import annotations

import numpy as np

from lintrade._base.messages import Message, Option
from lintrade._checks.false_edges import (
    LENIENT,
    STRICT,
    FalseEdge,
    Significance,
    find_false_edges,
)
from lintrade._checks.findings import Finding
from lintrade._checks.overrides import Allowed
from lintrade._kernels.scaling import LARGEST_RETURN
from lintrade._signal.verdict import Verdict, cross_examine, is_fleeting, judge
from lintrade._study.judgement.edge_checks import EdgeChecks
from lintrade._study.judgement.equity import equity_of, wiped_out_row
from lintrade._study.walk import Walk
from lintrade._trading.performance import sharpe_ratio

_EXAMINED_CELLS = 200_000  # rows times assets in which to look for a fault of the data


def verdict_of(
    walk: Walk, net_interval: tuple[float, float], checks: EdgeChecks, leaks: list[Finding], allowed: Allowed
) -> Verdict:
    """Decide whether the book's net P&L, whose sum has this interval, is evidence of an edge.

    `leaks` are the look-ahead that the gate found in the signals.
    """
    pnl, year = walk.book.by_row.pnl[walk.tested], walk.periods_per_year
    bootstrap, yearly = checks.bootstrap, year / len(pnl) / walk.settings.capital

    def figures(low: float, high: float) -> str:
        return (
            f"net {pnl.sum() * yearly:.1%} a year out of sample ({100 * bootstrap.level:g}% interval "
            f"{low * yearly:.1%} to {high * yearly:.1%}, Sharpe ratio {sharpe_ratio(pnl, year):.2f})"
        )

    if any(walk.book.positions[rows].any() for rows in walk.blocks()):
        timing = pnl - walk.untimed.pnl
        verdict = judge(pnl, net_interval, timing, "its average positions", bootstrap, figures)
    else:
        lots = "" if walk.market.constraints.lot is None else " and the risk of a whole lot"
        hedged = "" if walk.market.constraints.exposures is None else ", or no trade could keep it neutral"
        verdict = Verdict(False, f"the book never traded, as no forecast covered its costs{lots}{hedged}")
    if (row := wiped_out_row(walk)) is not None:
        verdict = Verdict(False, f"the account was wiped out at {checks.places.row(row)}, and stopped")
    elif verdict.edge and (lost := equity_of(walk) <= 0).any():
        place = checks.places.row(int(lost.argmax()))
        verdict = Verdict(False, f"the account lost all its capital at {place}, and could not have gone on")
    fleeting = verdict.edge and is_fleeting(pnl, walk.baselines["delayed"].by_row.pnl[walk.tested], bootstrap)
    weaknesses = list(checks.weaknesses(fleeting) if verdict.edge else checks.faded() if pnl.any() else ())
    faults = [FalseEdge(x, decisive=True) for x in leaks] or _false_edges(
        walk, LENIENT if fleeting else STRICT
    )
    if not faults and (fleeting or any(x.code == "short_lived_edge" for x in weaknesses)):
        faults = list(checks.artefacts())
    return cross_examine(verdict, fleeting, faults, allowed, weaknesses)


def _false_edges(walk: Walk, significance: Significance) -> list[FalseEdge]:
    """Look for faults of the data in the assets' latest rows, laid end to end and in units of risk."""
    length = max(_EXAMINED_CELLS // walk.forecasts.shape[1], 400)
    rows = slice(max(walk.tested.start, walk.tested.stop - length), walk.tested.stop)
    forecasts, returns = (
        (table / walk.prices.volatility[rows]).T.ravel()
        for table in (walk.forecasts[rows], walk.prices.forward(rows))
    )
    returns = np.clip(returns, -LARGEST_RETURN, LARGEST_RETURN)
    advice = Message(
        "a signal must be known at its row's price, as one from the close is not at that day's open; try ",
        Option("delay", 1),
    )
    return list(find_false_edges(forecasts, returns, significance, advice, as_given=False))
