"""Whether a study shows an edge."""

from __future__ import annotations

import numpy as np

from lintrade._base.checks import Floats
from lintrade._research.suspects import LENIENT, STRICT, Significance, Suspect, dated_early, find_suspects
from lintrade._research.verdict import Finding, cross_examine, is_fleeting, judge
from lintrade._study.features.features import LARGEST_RETURN
from lintrade._study.judgement.account import wiped_out_row
from lintrade._study.judgement.doubts import Doubts
from lintrade._study.market.tables import nan_as
from lintrade._study.walk import Walk
from lintrade._trading.performance import sharpe_ratio

_EXAMINED_CELLS = 200_000  # rows times assets in which to look for a fault of the data


def verdict_of(walk: Walk, net_interval: tuple[float, float], doubts: Doubts) -> tuple[bool, str, list[str]]:
    """Return whether there is an edge, the sentence that says so, and the doubts that it names."""
    pnl, year = walk.book.by_row.pnl[walk.tested], walk.periods_per_year
    bootstrap, yearly = doubts.bootstrap, year / len(pnl) / walk.settings.capital

    def figures(low: float, high: float) -> str:
        return (
            f"net {pnl.sum() * yearly:.1%} a year out of sample ({100 * bootstrap.level:g}% interval "
            f"{low * yearly:.1%} to {high * yearly:.1%}, Sharpe ratio {sharpe_ratio(pnl, year):.2f})"
        )

    if walk.book.positions.any():
        timing = pnl - _pnl_of_average_positions(walk)
        finding = judge(pnl, net_interval, timing, "its average positions", bootstrap, figures)
    else:
        lots = "" if walk.market.constraints.lot is None else " and the risk of a whole lot"
        hedged = "" if walk.market.constraints.exposures is None else ", or no trade could keep it neutral"
        finding = Finding(False, f"the book never traded, as no forecast covered its costs{lots}{hedged}")
    if (row := wiped_out_row(walk)) is not None:
        finding = Finding(False, f"the account was wiped out at {doubts.place(row)}, and stopped")
    fleeting = finding.edge and is_fleeting(pnl, walk.baselines["delayed"].by_row.pnl[walk.tested], bootstrap)
    reservations = list(doubts.of_an_edge(fleeting) if finding.edge else doubts.faded() if pnl.any() else ())
    suspects = _suspects(walk, LENIENT if fleeting else STRICT)
    if not suspects and (fleeting or any(text.startswith("short-lived") for text in reservations)):
        suspects = list(doubts.artefacts())
    return cross_examine(finding, fleeting, suspects, reservations=reservations)


def _pnl_of_average_positions(walk: Walk) -> Floats:
    """Return what each asset's average position earned: in its own units or in risk, whichever is more."""
    tested, earned = walk.tested, []
    active, positions = ~np.isnan(walk.forecasts[tested]), walk.book.positions[tested]
    counts, returns = np.maximum(active.sum(axis=0), 1), walk.forward_returns[tested]
    for unit in (np.broadcast_to(1.0, active.shape), walk.prices.volatility[tested]):
        total = np.zeros(len(active))
        for k in np.flatnonzero(active.any(axis=0)):
            rows = slice(None) if counts[k] == len(active) else active[:, k]
            total[rows] += (
                nan_as(returns[rows, k]) / unit[rows, k] * (positions[rows, k] @ unit[rows, k] / counts[k])
            )
        earned.append(total)
    return np.asarray(max(earned, key=np.sum))


def _suspects(walk: Walk, significance: Significance) -> list[Suspect]:
    """Look for faults of the data in the assets' latest rows, laid end to end and in units of risk."""
    length = max(_EXAMINED_CELLS // walk.forecasts.shape[1], 400)
    rows = slice(max(walk.tested.start, walk.tested.stop - length), None)
    forecasts, returns = (
        (table[rows] / walk.prices.volatility[rows]).T.ravel()
        for table in (walk.forecasts, walk.forward_returns)
    )
    returns, found = np.clip(returns, -LARGEST_RETURN, LARGEST_RETURN), list[Suspect]()
    for name, table in walk.market.signals.items():
        values = table[rows].astype(np.float64)
        values /= np.sqrt(np.maximum(np.nansum(values**2, axis=0), 1e-300))
        found += filter(None, [dated_early(name, values.T.ravel(), returns)])
    advice = (
        "a signal must be known at its row's price, as one from the close is not at that day's open; try "
        "delay=1"
    )
    return found or list(find_suspects(forecasts, returns, significance, advice))
