"""Block-bootstrap intervals, and what they allow one to say."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.display import figure_text
from lintrade._base.messages import Message
from lintrade._checks.false_edges import FalseEdge
from lintrade._checks.findings import Finding, noted
from lintrade._checks.overrides import Allowed, overridden
from lintrade._kernels.moments import Blocks

EDGE = "Evidence of an edge after costs"
NO_EDGE = "No evidence of an edge after costs"

_RESAMPLES = 2000
_MOST_BLOCKS = 1000
FEWEST_STEPS = 50


class Resamples(NamedTuple):
    """The figures of one P&L in each bootstrap resample."""

    totals: Floats
    sharpe_ratios: Floats
    """Per row; NaN where a resample varies by rounding alone."""


class Bootstrap:
    """Circular block resampling (Politis and Romano), with the same blocks for every series."""

    def __init__(self, steps: int, level: float, rng: Any) -> None:
        self.steps, self.level = steps, level
        blocks = max(min(round(steps ** (2 / 3) / 2), _MOST_BLOCKS), 1)
        length = max(steps // blocks, 1)
        self._blocks = Blocks(
            np.random.default_rng(rng).integers(0, steps, (_RESAMPLES, blocks)), steps, length
        )
        self._drawn = blocks * length

    def resample(self, pnl: Floats) -> Resamples:
        means, squares = self._blocks.sums(pnl) / self._drawn
        variances = squares - means * means
        varies = variances > 1e-12 * squares.mean()
        return Resamples(means * self.steps, means / np.sqrt(np.where(varies, variances, np.nan)))

    def interval(self, draws: Floats) -> tuple[float, float]:
        """Return the percentile interval of a figure that was found for each resample."""
        draws = draws[~np.isnan(draws)]
        if self.steps < FEWEST_STEPS or not len(draws):
            return math.nan, math.nan
        # `np.quantile`, in a tenth of its time.
        places = (len(draws) - 1) * np.array([1 - self.level, 1 + self.level]) / 2
        low, high = np.interp(places, np.arange(len(draws)), np.sort(draws)).tolist()
        return low, high

    def total(self, pnl: Floats) -> tuple[float, float]:
        """Return the interval of a P&L's sum."""
        return self.interval(self.resample(pnl).totals)

    def intervals(self, resamples: Resamples, periods_per_year: float) -> dict[str, Any]:
        """Return the intervals of an `Outcome`, under its fields' names."""
        return {
            "net_interval": self.interval(resamples.totals),
            "sharpe_interval": self.interval(resamples.sharpe_ratios * math.sqrt(periods_per_year)),
        }


class Verdict(NamedTuple):
    """Whether there is evidence of an edge, and why."""

    edge: bool
    reason: str
    findings: tuple[Finding, ...] = ()
    """What casts doubt on the reason."""
    voided_by: tuple[Finding, ...] = ()
    """The faults of the data that rule out any edge, as refusals of the orders that would trade on it."""

    def sentence(self, preface: str = "") -> Message:
        """Word the verdict, with `preface` before the reason and the findings after it."""
        but = (
            [", but ", Message.joined("; and ", (x.message for x in self.findings))] if self.findings else []
        )
        return Message(f"{EDGE if self.edge else NO_EDGE}: {preface}{self.reason}", *but, ".")


def judge(
    pnl: Floats,
    interval: tuple[float, float],
    timing: Floats,
    held: str,
    bootstrap: Bootstrap,
    figures: Callable[[float, float], str] | None = None,
) -> Verdict:
    """Decide whether a net P&L, whose sum has this `interval`, shows an edge.

    It must be above zero, and so must `timing`: that P&L less what the market's drift gave it. Otherwise any
    rule that happened to stay long in a rising market would pass. `held` describes the position that earned
    the drift, and `figures` words the P&L, given the ends of the interval.
    """
    if len(pnl) < FEWEST_STEPS:
        return Verdict(False, f"{len(pnl)} out-of-sample rows are too few to tell")
    low, high = interval
    ends = " to ".join(map(figure_text, interval))
    net = f"net {figure_text(pnl.sum())} out of sample ({100 * bootstrap.level:g}% interval {ends})"
    if figures is not None:
        net = figures(low, high)
    if high < 0:
        return Verdict(False, f"it lost money, {net}")
    if low <= 0:
        return Verdict(False, f"{net} could be chance")
    if bootstrap.total(timing)[0] <= 0:
        return Verdict(False, f"{net} could come from {held} alone")
    # Resampled blocks hide a crash and its rebound, which net out within one. The rows' own sizes do not.
    if pnl.sum() <= NormalDist().inv_cdf((1 + bootstrap.level) / 2) * float(np.linalg.norm(pnl)):
        return Verdict(False, f"{net} could be chance, given the size of its single rows")
    return Verdict(True, net)


def is_fleeting(pnl: Floats, delayed: Floats, bootstrap: Bootstrap) -> bool:
    """Say whether trading one row late loses most of the P&L, and leaves no clear gain."""
    return bool(delayed.sum() < 0.5 * pnl.sum() and not bootstrap.total(delayed)[0] > 0.1 * pnl.sum())


def cross_examine(
    verdict: Verdict,
    fleeting: bool,
    false_edges: Sequence[FalseEdge],
    allowed: Allowed,
    weaknesses: Sequence[Finding] = (),
) -> Verdict:
    """Return the verdict with its findings, and without its edge if a fault of the data explains that.

    A decisive fault voids any edge, and every fault voids a `fleeting` one, unless it is `allowed`. The
    `weaknesses` are only quoted.
    """
    findings = [fault.finding for fault in false_edges]
    if fleeting:
        findings.append(noted("fleeting_edge", "fleeting edge: it does not survive trading one row late"))
    voiding = refusals_of(fault.finding for fault in false_edges if fault.decisive or fleeting)
    voided_by = tuple(x for x in overridden(voiding, allowed) if x.outcome == "refused")
    return Verdict(verdict.edge and not voided_by, verdict.reason, (*findings, *weaknesses), voided_by)


def refusals_of(faults: Iterable[Finding]) -> Iterator[Finding]:
    """Turn the faults that void an edge into the findings that stop its orders."""
    return (dataclasses.replace(fault, outcome="refused") for fault in faults)
