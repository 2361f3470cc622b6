"""Several studies side by side: which leads, and whether it has an edge given the number that were tried."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.dates import dates_of, when
from lintrade._base.days import days_of, stamps_of
from lintrade._base.display import listed, notebook_html, table
from lintrade._base.labels import table_of
from lintrade._base.messages import Message
from lintrade._base.public import Record, public
from lintrade._signal.verdict import FEWEST_STEPS, Bootstrap, Verdict
from lintrade._study.judgement.result import StudyResult
from lintrade._trading.performance import max_drawdown, sharpe_ratio

_RESERVATIONS = "faded_edge", "few_assets", "few_rows", "suspect_prices", "short_lived_edge"


@public
@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Record):
    """Studies on the tested rows that they have in common, from `compare`.

    Attributes
    ----------
    table : table
        For each study: its net ``sharpe`` ratio; its ``lead``, which is that ratio less the best of the
        others'; and the ``low`` and ``high`` ends of the lead's interval, which allows for the number of
        others.
    best : str
        The name of the study with the highest Sharpe ratio.
    edge : bool
        Whether the best shows an edge, given the number that were tried.
    p_value : float
        How likely the best of as many studies without an edge is to look this good. An edge needs at most
        ``(1 - level) / 2``.
    verdict : str
    pnl : table
        Each study's net P&L on the common rows, as a share of its capital. For arrays, tables are dicts of
        columns.
    result : StudyResult
        The best study in full, on all its own rows.
    level, periods_per_year : float
    """

    table: Any
    best: str
    edge: bool
    p_value: float
    verdict: str
    pnl: Any
    result: StudyResult
    level: float
    periods_per_year: float

    def __repr__(self) -> str:
        return "\n".join([self.verdict, *lead_sentences(self), table(comparison_rows(self))])

    def _repr_html_(self) -> str | None:
        sentence = " ".join([self.verdict, *lead_sentences(self)])
        return notebook_html("_base/sentence_and_table.html", sentence=sentence, rows=comparison_rows(self))


class Entry(NamedTuple):
    """A study's tested rows, which are the last of its `rows`. The P&Ls are as in `Track`."""

    pnl: Floats
    timing: Floats
    periods_per_year: float
    rows: int
    times: Any
    """The labels of all the rows, or None."""


def comparison_of(
    entries: Mapping[str, Entry], result_of: Callable[[str], StudyResult], level: float, rng: Any
) -> Comparison:
    """Compare some studies. `result_of` gives the whole result of the one that turns out best."""
    names, (times, places) = list(entries), _common_rows(entries)
    # Between two common rows, a study's P&L is summed over the rows that the others lack.
    pnl, timing = np.array(
        [
            [np.add.reduceat(series[: own[-1] + 1], own) for series in (entry.pnl, entry.timing)]
            for entry, own in zip(entries.values(), places, strict=True)
        ]
    ).swapaxes(0, 1)
    year = entries[names[0]].periods_per_year * len(places[0]) / (places[0][-1] - places[0][0] + 1)
    bootstrap = Bootstrap(pnl.shape[1], level, rng)
    ratios = np.nan_to_num([sharpe_ratio(x, year) for x in pnl])
    totals, draws = np.swapaxes([bootstrap.resample(x) for x in pnl], 0, 1)
    lead, low, high = _leads(ratios, np.nan_to_num(draws) * math.sqrt(year), level)
    best, most = int(ratios.argmax()), (1 - level) / 2
    p_net = _chance_of_the_best(pnl, totals, best)
    p_timing = _chance_of_the_best(timing, np.array([bootstrap.resample(x).totals for x in timing]), best)
    result, tried = result_of(names[best]), f"the best of {len(names)}"
    reason: str = f"{names[best]!r} has a net Sharpe ratio of {ratios[best]:.2f}"
    if p_net > most:
        reason += f", which {tried} could reach by chance ({_probability(p_net)}, and an edge needs {most:g})"
    elif p_timing > most:
        reason += f", which {tried} could reach on its average positions alone ({_probability(p_timing)})"
    else:
        reason += f", which is beyond chance even for {tried} ({_probability(max(p_net, p_timing))})"
    edge = max(p_net, p_timing) <= most and result.edge
    reservations = tuple(x for x in result.findings if edge and x.code in _RESERVATIONS)
    verdict = Verdict(edge, reason, reservations).sentence()
    if max(p_net, p_timing) <= most and not result.edge:
        verdict = Message(verdict, " But its own study says: ", result.verdict)
    return Comparison(
        table=table_of(
            {"sharpe": ratios, "lead": lead, "low": low, "high": high}, None if times is None else names
        ),
        best=names[best],
        edge=edge,
        p_value=max(p_net, p_timing),
        verdict=verdict,
        pnl=table_of(dict(zip(names, pnl, strict=True)), times),
        result=result,
        level=level,
        periods_per_year=year,
    )


def _probability(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def _common_rows(entries: Mapping[str, Entry]) -> tuple[Any, list[Any]]:
    """Return the labels of the tested rows that all have, and their places among each one's own."""
    clocks = {name: _clock(entry) for name, entry in entries.items()}
    (first, (kind, common)), *_ = clocks.items()
    for name, (own_kind, stamps) in clocks.items():
        if own_kind != kind:
            raise ValueError(
                f"the rows of {first!r} are {kind}, and those of {name!r} are {own_kind}, so they cannot be "
                "matched"
            )
        common = np.intersect1d(common, stamps, assume_unique=True)
    if len(common) < FEWEST_STEPS:
        raise ValueError(
            f"the studies have {len(common)} tested rows in common, which is too few to compare them"
        )
    places, entry = [np.searchsorted(stamps, common) for _, stamps in clocks.values()], entries[first]
    return None if entry.times is None else entry.times[-len(entry.pnl) :][places[0]], places


def _clock(entry: Entry) -> tuple[str, Any]:
    """Return what kind of rows a study has, and a rising number for each tested one."""
    tested = slice(-len(entry.pnl), None)
    if (dates := dates_of(entry.times)) is None:
        return f"{entry.rows:,} without dates", np.arange(entry.rows)[tested]
    if (days := days_of(dates)) is not None:
        return "days", stamps_of(days)[tested]
    return f"times {'without' if dates.tz is None else 'with'} a zone", stamps_of(dates)[tested]


def _leads(ratios: Floats, draws: Floats, level: float) -> Floats:
    """Return each Sharpe ratio's lead over the best of the others, and the ends of its interval.

    The intervals of one study's differences from all the others hold together, by the bootstrap's quantile of
    the largest error in standard errors. So the least of their ends bound the least difference.
    """
    found = []
    for k, own in enumerate(draws):
        gaps, errors = ratios[k] - np.delete(ratios, k), own - np.delete(draws, k, axis=0)
        errors -= errors.mean(axis=1, keepdims=True)
        spreads = errors.std(axis=1)
        margins = spreads * np.quantile(
            abs(errors / np.maximum(spreads, 1e-12)[:, np.newaxis]).max(axis=0), level
        )
        found.append([gaps.min(), (gaps - margins).min(), (gaps + margins).min()])
    return np.transpose(found)


def _chance_of_the_best(pnl: Floats, resampled: Floats, best: int) -> float:
    """Return how often the largest t-statistic of P&Ls that have no edge reaches that of the `best` one.

    This is Hansen's test of superior predictive ability (2005). A P&L that clearly loses keeps its own mean,
    so trying bad variants does not hide a good one.
    """
    spreads = resampled.std(axis=1)
    spreads = np.where(spreads > 1e-9 * np.linalg.norm(pnl, axis=1), spreads, np.inf)
    scores = pnl.sum(axis=1) / spreads
    if not scores[best] > 0:
        return 1.0
    loses = scores < -math.sqrt(2 * math.log(math.log(pnl.shape[1])))
    by_chance = (resampled - (pnl.sum(axis=1) * ~loses)[:, np.newaxis]) / spreads[:, np.newaxis]
    return float(np.mean(by_chance.max(axis=0) >= scores[best]))


def ranking(comparison: Comparison) -> list[str]:
    """Return the studies' names, best first."""
    names = list(comparison.pnl)
    return [names[k] for k in np.argsort(-np.asarray(comparison.table["sharpe"]), kind="stable")]


def lead_sentences(comparison: Comparison) -> Sequence[str]:
    """Say whether the best is clearly ahead, and on which rows."""
    names, (best, second, *_) = list(comparison.pnl), ranking(comparison)
    lead, low, high = (np.asarray(comparison.table[x])[names.index(best)] for x in ("lead", "low", "high"))
    highs, pnl = np.asarray(comparison.table["high"]), comparison.pnl[best]
    level = [x for x in ranking(comparison)[1:] if highs[names.index(x)] >= 0]
    interval = f"{100 * comparison.level:g}% interval {low:+.2f} to {high:+.2f}"
    sentence = f"{best!r} leads the best of the others by {lead:.2f} ({interval})"
    if low > 0:
        sentence += ", so its lead is beyond chance."
    else:
        sentence += f", so the data cannot tell it from {listed(level or [second], 3)}."
    rows = f"The {len(pnl):,} tested rows that all have in common"
    dates = dates_of(getattr(pnl, "index", None))
    return (
        sentence,
        f"{rows} are compared."
        if dates is None
        else f"{rows} run from {when(dates[0])} to {when(dates[-1])}.",
    )


def comparison_rows(comparison: Comparison) -> list[list[str]]:
    """Return a table of the studies, best first, with its header."""
    rows, names = (
        [["a year", "net", "volatility", "drawdown", "Sharpe", "lead over the best other"]],
        list(comparison.pnl),
    )
    figures, year = (
        np.transpose([comparison.table[x] for x in ("sharpe", "lead", "low", "high")]),
        comparison.periods_per_year,
    )
    for name in ranking(comparison):
        pnl, (ratio, lead, low, high) = np.asarray(comparison.pnl[name]), figures[names.index(name)]
        shares = (
            f"{pnl.mean() * year + 0.0:.1%}",
            f"{pnl.std() * math.sqrt(year):.1%}",
            f"{max_drawdown(pnl):.0%}",
        )
        rows.append([name, *shares, f"{ratio:.2f}", f"{lead:+.2f} ({low:+.2f} to {high:+.2f})"])
    return rows
