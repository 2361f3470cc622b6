"""The cost of moving the price by trading."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.extras import require
from lintrade._base.frames import with_columns
from lintrade._base.labels import align, labels_of, matched
from lintrade._base.public import Record, public


@public
@dataclass(frozen=True)
class Impact(Record):
    """A trade of size Δ costs ``coefficient * |Δ| ** exponent`` on top of its linear cost.

    The impact is temporary: it does not move later prices.

    Parameters
    ----------
    coefficient : float or array
        η, in the units of P&L. Where costs may vary by step or by asset, so may this.
    exponent : float
        In (1, 3]. At 1.5 the price moves as the square root of the trade.

    Examples
    --------
    >>> lt.Impact.square_root(volatility=0.02, volume=1e6)
    Impact(coefficient=2e-05, exponent=1.5)
    """

    coefficient: Any
    exponent: float = 1.5
    _per_volatility: bool = field(default=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        exponent, coefficient = (
            checks.real("exponent", self.exponent),
            _table("the coefficient of impact", self.coefficient),
        )
        if not 1 < exponent <= 3:
            raise ValueError(
                f"the exponent of impact must be in (1, 3], not {exponent}; a linear part belongs in cost"
            )
        vars(self).update(exponent=exponent, coefficient=coefficient)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Impact)
            and (self.exponent, self._per_volatility) == (other.exponent, other._per_volatility)
            and np.array_equal(self.coefficient, other.coefficient, equal_nan=True)
        )

    def __hash__(self) -> int:
        return hash((self.exponent, np.shape(self.coefficient)))

    @classmethod
    def square_root(cls, volatility: Any, volume: Any, scale: float = 1.0) -> Impact:
        """The square-root law: a trade moves the price by ``scale * volatility * sqrt(|Δ| / volume)``.

        Parameters
        ----------
        volatility : float or array, or None
            Of the return over one step. For a `study`, None takes the study's own estimate on each row.
        volume : float or array
            What the market trades in one step, in the units of the positions: money, if those are.
        scale : float
        """
        volume, scale = _table("volume", volume), checks.non_negative("scale", scale)
        checks.refuse(
            "volume",
            checks.floats("volume", volume),
            lambda x: x == 0,
            "be positive (leave a row without trading empty)",
            labels_of(volume).index,
        )
        if volatility is None:
            return cls(scale / volume**0.5, _per_volatility=True)
        volatility = _table("volatility", volatility)
        if checks.is_pandas(volatility) and checks.is_pandas(volume):
            if volatility.ndim != volume.ndim:
                (sizes, volumes), labels = align(
                    **dict(
                        sorted(
                            {"volatility": volatility, "volume": volume}.items(),
                            key=lambda item: -item[1].ndim,
                        )
                    )
                )
                sizes, volumes = (sizes, volumes) if volatility.ndim == 2 else (volumes, sizes)
                sizes, volumes = (x[:, np.newaxis] if x.ndim == 1 else x for x in (sizes, volumes))
                return cls(labels.over_time(scale * sizes / volumes**0.5))
            for axis in range(volume.ndim):
                volume = matched("volume", volume, axis, volatility.axes[axis], "volatility")
        if len({(1, *np.shape(table))[-1] for table in (volatility, volume)} - {1}) > 1:
            raise ValueError(
                f"volatility has shape {np.shape(volatility)} and volume {np.shape(volume)}: the last axis "
                "is the assets, so give a series over time as one column"
            )
        return cls(scale * volatility / volume**0.5)


def restore_impact(coefficient: Any, exponent: float, per_volatility: bool) -> Impact:
    return Impact(coefficient, exponent, _per_volatility=per_volatility)


def _table(name: str, values: Any) -> Any:
    """A number or a copy of a table, with its labels; only a table may have gaps."""
    if isinstance(values, Mapping):
        values = require("pandas", "data").Series(values)
    values = with_columns(name, values)
    if not np.ndim(values):
        return checks.non_negative(name, values)
    array, labels = np.array(checks.floats(name, values)), labels_of(values)
    checks.refuse(name, array, lambda x: (x < 0) | (x == np.inf), "be finite and not negative", labels.index)
    return labels.over_time(array)


def coefficient_of(impact: Any) -> Any:
    if not isinstance(impact, Impact):
        raise TypeError(
            f"impact must be an Impact, such as Impact(0.5, exponent=1.5), not {type(impact).__name__}"
        )
    if impact._per_volatility:
        raise ValueError("only a study has a volatility of its own: give Impact.square_root one")
    return impact.coefficient


class LinearRule(NamedTuple):
    """The optimum under a quadratic risk and impact (Gârleanu and Pedersen 2013), and its typical sizes."""

    kept: Floats
    """The share of the position that it keeps each step."""
    position: Floats
    trade: Floats


def linear_rule(epsilon: float, std: float, aversion: Any, coefficient: Any) -> LinearRule:
    value = (aversion + np.sqrt(aversion * (aversion + 4 * coefficient))) / 2
    kept, sold, decay = coefficient / (value + coefficient), value / (value + coefficient), 1 - epsilon
    gap = sold + kept * epsilon  # 1 - kept * decay, without the cancellation
    bought = std / (2 * (value + coefficient) * gap)
    variance = (1 + kept * decay) / (sold * (1 + kept) * gap)
    return LinearRule(kept, bought * np.sqrt(variance), bought * np.sqrt(2 * epsilon / ((1 + kept) * gap)))


def equivalent_rule(
    epsilon: float, std: float, aversion: Any, coefficient: Any, exponent: float
) -> LinearRule:
    """That for the quadratic impact whose marginal cost agrees with this one's at its own typical trade."""
    rule = linear_rule(epsilon, std, aversion, 0 * coefficient)
    trade = rule.trade
    for _ in range(25):
        rule = linear_rule(epsilon, std, aversion, exponent / 2 * coefficient * trade ** (exponent - 2))
        trade = np.sqrt(trade * rule.trade)
    return rule
