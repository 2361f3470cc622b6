"""How much capital a strategy holds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.display import html_table, table
from lintrade._base.public import Record, public


@public
@dataclass(frozen=True, repr=False, eq=False)
class Capacity(Record):
    """A study at several sizes, from `StudyResult.capacity`.

    Attributes
    ----------
    capitals : array
    net, impact_costs : array
        A year, in money.
    sharpe, volatility : array
        The latter falls short of the target where levering up would not pay.
    small_sharpe : float
        The Sharpe ratio of a book too small to have impact.
    halving_capital : float
        Where the Sharpe ratio has fallen to half of that. NaN if there is nothing to halve, and infinite if a
        trillion times the study's capital does not do it.
    """

    capitals: Floats
    net: Floats
    impact_costs: Floats
    sharpe: Floats
    volatility: Floats
    small_sharpe: float
    halving_capital: float

    def __repr__(self) -> str:
        return f"{halving_sentence(self)}\n{table(capacity_rows(self))}"

    def _repr_html_(self) -> str:
        return f"<p>{halving_sentence(self)}</p>{html_table(capacity_rows(self))}"


def halving_sentence(capacity: Capacity) -> str:
    if math.isnan(capacity.halving_capital):
        return "The book earns nothing even without impact, so it has no capacity."
    where = (
        f"halves at a capital of about {capacity.halving_capital:.2g}"
        if math.isfinite(capacity.halving_capital)
        else "does not halve at any capital tried"
    )
    return f"The Sharpe ratio is {capacity.small_sharpe:.2f} without impact, and {where}."


def capacity_rows(c: Capacity) -> list[list[str]]:
    rows = [
        [
            f"{size:.3g}",
            f"{net:.3g}",
            f"{net / size:.1%}",
            f"{paid / size:.1%}",
            f"{risk:.1%}",
            f"{ratio:.2f}",
        ]
        for size, net, paid, risk, ratio in zip(
            c.capitals, c.net, c.impact_costs, c.volatility, c.sharpe, strict=True
        )
    ]
    return [["capital", "net a year", "of capital", "impact", "volatility", "Sharpe"], *rows]


class _Sizes(dict[float, tuple[float, float, float, float]]):
    """The Sharpe ratio, net P&L, impact and volatility at each capital; a study is run when first needed."""

    def __init__(self, study: partial[Any]) -> None:
        self.study = study

    def note(self, result: Any) -> None:
        sharpe, years = float(np.nan_to_num(result.sharpe())), result.years
        self[result.capital] = sharpe, result.net / years, result.impact_costs / years, result.volatility

    def __missing__(self, capital: float) -> tuple[float, float, float, float]:
        given = self.study.keywords
        caps = tuple(side * (capital / given["capital"]) for side in given["max_position"])
        self.note(self.study(capital=capital, max_position=caps))
        return self[capital]

    def falls_to(self, level: float) -> float:
        own = self.study.keywords["capital"]
        while self[min(self)][0] <= level and min(self) > 1e-12 * own:
            self[min(self) / 30]
        while all(sharpe > level for sharpe, *_ in self.values()):
            if max(self) > 1e12 * own:
                return math.inf
            self[max(self) * 30]
        for _ in range(8):
            high = min(capital for capital, (sharpe, *_) in self.items() if sharpe <= level)
            if high == min(self):
                return high
            low = max(capital for capital in self if capital < high)
            capital = float(low * (high / low) ** ((self[low][0] - level) / (self[low][0] - self[high][0])))
            if high < 1.2 * low or abs(self[capital][0] - level) < 0.02 * level:
                break
        return capital


def capacity_of(result: Any, study: partial[Any], capitals: Any) -> Capacity:
    """`study` has the result's arguments, with `max_position` as two arrays."""
    capitals = result.capital * np.array([0.1, 1.0, 10.0, 100.0]) if capitals is None else capitals
    capitals = np.array(checks.finite_floats("capitals", capitals), ndmin=1)
    if capitals.ndim != 1 or not len(capitals) or not (capitals > 0).all():
        raise ValueError("capitals must be a list of positive amounts")
    sizes = _Sizes(study)
    sizes.note(result)
    sharpe, net, impact, volatility = np.transpose([sizes[capital] for capital in capitals.tolist()])
    small = study(impact=None).sharpe()
    return Capacity(
        capitals=capitals,
        net=net,
        impact_costs=impact,
        sharpe=sharpe,
        volatility=volatility,
        small_sharpe=small,
        halving_capital=sizes.falls_to(small / 2) if small > 0 else math.nan,
    )
