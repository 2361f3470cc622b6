"""How much capital a strategy holds."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.display import figure_text, notebook_html, table
from lintrade._base.messages import Message
from lintrade._base.public import Record, public
from lintrade._study.judgement.summary import at_constant_capital
from lintrade._study.market.costs import VOLUME
from lintrade._study.spec import StudySpec

_MOST_PARTICIPATION, _MOST_DAYS_HELD = 0.1, 5.0
_KEPT = 0.8  # of the expected Sharpe ratio, at the least capital
NO_CAPACITY = Message(
    "without impact, size changes nothing unless there are lots or fixed fees: give the study ",
    VOLUME,
    ", instruments or fees",
)


@public
@dataclass(frozen=True, repr=False, eq=False)
class Capacity(Record):
    """A study at several sizes, from `StudyResult.capacity`.

    Attributes
    ----------
    capitals : array
    net, impact_costs : array
        The net P&L and the part of the costs that is impact, in money a year.
    sharpe, volatility : array
        The volatility falls short of the target where impact leaves a low expected Sharpe ratio.
    participation, days_held : array
        The average order as a share of its row's volume, and the average position in days of volume.
    liquid_capital : float
        Where the average order is 10% of its row's volume, or the average position is five days' volume.
    small_sharpe : float
        The Sharpe ratio of a book without impact, lots or fixed fees.
    halving_capital : float
        Where the Sharpe ratio has fallen to half of that. NaN if there is nothing to halve, and infinite if a
        trillion times the study's capital does not do it.
    expected_sharpe : array
        The Sharpe ratio with the forecasts for the returns, in which the luck of rounding hardly shows.
    least_capital : float
        Below this, lots and fixed fees take over a fifth of the expected Sharpe ratio. 0 without them.
    """

    capitals: Floats
    net: Floats
    impact_costs: Floats
    sharpe: Floats
    volatility: Floats
    small_sharpe: float
    halving_capital: float
    participation: Floats | None
    days_held: Floats | None
    liquid_capital: float
    expected_sharpe: Floats | None
    least_capital: float

    @property
    def capital(self) -> float:
        """The capacity: the lesser of `halving_capital` and `liquid_capital`; NaN if nothing is earned."""
        return float(np.minimum(self.halving_capital, self.liquid_capital))

    def __repr__(self) -> str:
        return f"{capacity_sentence(self)}\n{table(capacity_rows(self))}"

    def _repr_html_(self) -> str | None:
        return notebook_html(
            "_base/sentence_and_table.html", sentence=capacity_sentence(self), rows=capacity_rows(self)
        )


def capacity_sentence(capacity: Capacity) -> str:
    if capacity.least_capital == 0:
        return _upper_sentence(capacity)
    lower = (
        f"Below a capital of about {figure_text(capacity.least_capital, 2)}, lots and fixed fees take over a "
        "fifth of the expected Sharpe ratio."
        if math.isfinite(capacity.least_capital)
        else "No capital was found at which the book is expected to keep its edge after lots and fixed fees."
    )
    return f"{lower} {_upper_sentence(capacity)}" if capacity.participation is not None else lower


def _upper_sentence(capacity: Capacity) -> str:
    if math.isnan(capacity.halving_capital):
        return "The book earns nothing even without impact, so it has no capacity."
    where = (
        f"halves at a capital of about {figure_text(capacity.halving_capital, 2)}"
        if math.isfinite(capacity.halving_capital)
        else "does not halve at any capital tried"
    )
    halving = f"The Sharpe ratio is {capacity.small_sharpe:.2f} without impact, and {where}"
    luck = (
        " Where impact seems to help, it has only slowed the book, which then earned more on its average "
        "positions or by luck."
    ) * bool(capacity.sharpe.max() > capacity.small_sharpe + 0.05)
    if capacity.liquid_capital >= capacity.halving_capital:
        return f"{halving}.{luck}"
    return (
        f"The capacity is about {figure_text(capacity.capital, 2)}, where the average order reaches "
        f"{_MOST_PARTICIPATION:.0%} of its row's volume or the average position {_MOST_DAYS_HELD:g} days' "
        f"volume. {halving}, but only on orders or positions beyond that.{luck}"
    )


def capacity_rows(c: Capacity) -> list[list[str]]:
    rows = [
        [
            figure_text(size),
            figure_text(net),
            f"{net / size:.1%}",
            f"{paid / size:.1%}",
            f"{risk:.1%}",
            f"{ratio:.2f}",
        ]
        for size, net, paid, risk, ratio in zip(
            c.capitals, c.net, c.impact_costs, c.volatility, c.sharpe, strict=True
        )
    ]
    header = ["capital", "net a year", "of capital", "impact", "volatility", "Sharpe"]
    if c.least_capital != 0 and c.expected_sharpe is not None:
        header.append("expected")
        for row, ratio in zip(rows, c.expected_sharpe, strict=True):
            row.append(f"{ratio:.2f}")
    if c.participation is not None and c.days_held is not None:  # which need impact
        header += ["of volume", "days held"]
        for row, share, days in zip(rows, c.participation, c.days_held, strict=True):
            row += [f"{share:.1%}", figure_text(days, 2)]
    return [header, *rows]


class _Figures(NamedTuple):
    sharpe: float
    net: float
    impact_costs: float
    volatility: float
    participation: float
    days_held: float
    expected_sharpe: float

    @property
    def strain(self) -> float:
        """How many times the limits on volume the book trades or holds."""
        return float(
            np.nan_to_num(max(self.participation / _MOST_PARTICIPATION, self.days_held / _MOST_DAYS_HELD))
        )


class _ByCapital(dict[float, _Figures]):
    """A study's yearly figures at each capital. Each is run when it is first needed."""

    def __init__(self, spec: StudySpec, run: Callable[[StudySpec], Any]) -> None:
        assert spec.account.capital is not None
        self.spec, self.run, self.own_capital = spec, run, spec.account.capital

    def add(self, result: Any) -> None:
        result = at_constant_capital(result)
        self[result.capital] = _Figures(
            sharpe=float(np.nan_to_num(result.sharpe())),
            net=result.net / result.years,
            impact_costs=(result.impact_costs or 0.0) / result.years,
            volatility=result.volatility,
            participation=result._participation,
            days_held=result._days_held,
            expected_sharpe=result._expected_pnl
            / result.years
            / result.capital
            / (result.volatility or math.inf),
        )

    def __missing__(self, capital: float) -> _Figures:
        scale = capital / self.own_capital
        caps = tuple(None if side is None else side * scale for side in self.spec.constraints.max_position)
        self.add(self.run(self.spec.replace(capital=capital, max_position=caps)))
        return self[capital]

    def where_volume_binds(self) -> float:
        """Find the capital at which the strain is 1, by secants in logs. It grows at most in proportion."""
        capital, slope = min(self, key=lambda size: abs(math.log(self[size].strain or 1e-300))), 0.9
        for _ in range(12):
            if not (strain := self[capital].strain) or abs(math.log(strain)) < 0.05:
                break
            step = min(max(-math.log(strain) / slope, -7), 7)
            capital *= math.exp(step)
            slope = min(max(math.log((self[capital].strain or strain) / strain) / step, 0.3), 1.0)
        return capital if strain else math.inf

    def where_expected_sharpe_reaches(self, level: float) -> float:
        """Bracket the least such capital by factors of 4, and then halve the bracket twice, in logs."""
        self[own := self.own_capital]
        while all(figures.expected_sharpe < level for figures in self.values()):
            if max(self) > 1e9 * own:
                return math.inf
            self[max(self) * 4]
        while self[min(self)].expected_sharpe >= level and min(self) > 1e-9 * own:
            self[min(self) / 4]
        while True:
            high = min(capital for capital, figures in self.items() if figures.expected_sharpe >= level)
            low = max((capital for capital in self if capital < high), default=high)
            if high < 1.5 * low:
                rise = self[high].expected_sharpe - self[low].expected_sharpe
                return float(low * (high / low) ** ((level - self[low].expected_sharpe) / (rise or 1)))
            self[math.sqrt(low * high)]

    def where_sharpe_falls_to(self, level: float) -> float:
        """Bracket that capital by factors of 30, and then close in by secants in its logarithm."""
        self[own := self.own_capital]
        while self[min(self)].sharpe <= level and min(self) > 1e-12 * own:
            self[min(self) / 30]
        while all(figures.sharpe > level for figures in self.values()):
            if max(self) > 1e12 * own:
                return math.inf
            self[max(self) * 30]
        for _ in range(8):
            high = min(capital for capital, figures in self.items() if figures.sharpe <= level)
            if high == min(self):
                return high
            low = max(capital for capital in self if capital < high)
            part = (self[low].sharpe - level) / (self[low].sharpe - self[high].sharpe)
            capital = float(low * (high / low) ** part)
            if high < 1.2 * low or abs(self[capital].sharpe - level) < 0.02 * level:
                break
        return capital


def capacity_of(result: Any, spec: StudySpec, run: Callable[[StudySpec], Any], capitals: Any) -> Capacity:
    """Run the result's `spec` at each capital. Its `max_position` must be a pair, each an array or None."""
    capitals = result.capital * np.array([0.1, 1.0, 10.0, 100.0]) if capitals is None else capitals
    capitals = np.array(checks.finite_floats("capitals", capitals), ndmin=1)
    if capitals.ndim != 1 or not len(capitals) or not (capitals > 0).all():
        raise ValueError("capitals must be a list of positive amounts")
    sizes = _ByCapital(spec, run)
    if result._participation is not None:  # which an old pickle lacks
        sizes.add(result)
    sharpe, net, impact, volatility, participation, days_held, expected = np.transpose(
        [sizes[x] for x in capitals.tolist()]
    )
    smooth, has_impact = _without_small_costs(spec), spec.costs.impact is not None
    free, least = run(_without_impact(smooth)), 0.0
    if smooth is not spec:
        small = _ByCapital(_without_impact(spec), run) if has_impact else sizes
        (unhindered := _ByCapital(smooth, run)).add(free)
        level = _KEPT * unhindered[free.capital].expected_sharpe
        least = small.where_expected_sharpe_reaches(level) if level > 0 else math.nan
    large, ratio = sizes if smooth is spec else _ByCapital(smooth, run), free.sharpe()
    halving = liquid = math.inf if ratio > 0 else math.nan
    if has_impact and ratio > 0:
        halving, liquid = large.where_sharpe_falls_to(ratio / 2), large.where_volume_binds()
    return Capacity(
        capitals=capitals,
        net=net,
        impact_costs=impact,
        sharpe=sharpe,
        volatility=volatility,
        small_sharpe=ratio,
        halving_capital=halving,
        participation=participation if has_impact else None,
        days_held=days_held if has_impact else None,
        liquid_capital=liquid,
        expected_sharpe=expected,
        least_capital=least,
    )


def _without_impact(spec: StudySpec) -> StudySpec:
    """Return the spec without impact, and so without the volumes that a limit on participation needs."""
    limits = spec.constraints.limits
    return spec.replace(impact=None, limits=limits and dataclasses.replace(limits, participation=None))


def _without_small_costs(spec: StudySpec) -> StudySpec:
    """Return the spec without lots and fixed fees. One that has neither is returned as it is."""
    instruments, fees = spec.account.instruments, spec.costs.fees
    if instruments is not None and _is_set(instruments.lot):
        spec = spec.replace(instruments=dataclasses.replace(instruments, lot=0))
    if fees is not None and (_is_set(fees.per_order) or _is_set(fees.minimum)):
        spec = spec.replace(fees=dataclasses.replace(fees, per_order=0, minimum=0))
    return spec


def _is_set(value: Any) -> bool:
    return value is not None and not (np.isscalar(value) and value == 0)
