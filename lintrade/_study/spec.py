"""`StudySpec`: all that defines a study, as the caller gave it.

Each field has the name and the meaning of a keyword of `study`, whose docstring describes it, and each
keyword's default stands here. Nothing is checked until `read_inputs` brings a spec to a market.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, get_type_hints

from lintrade._models.impact import Impact
from lintrade._models.trading_terms import Fees, Instruments, Limits


@dataclass(frozen=True, eq=False)
class DataSpec:
    """The prices, which set the rows and the assets, and the other tables that functions may ask for."""

    prices: Any
    kind: str = "simple"
    fields: Any = None
    actions: Any = None
    allow: Any = ()
    calendar: Any = None


@dataclass(frozen=True, eq=False)
class ForecastSpec:
    """What predicts the returns, and how it is fitted."""

    signals: Any = None
    forecast: Any = None
    response: str = "blend"
    drift: bool = False
    signs: Any = None


@dataclass(frozen=True, eq=False)
class CostSpec:
    """What trading and holding a position cost."""

    cost: Any
    impact: Impact | None = None
    holding_cost: tuple[Any, Any] | None = None
    fees: Fees | None = None
    contracts: Any = None
    with_unit: tuple[str, ...] = ()
    """Those of `cost`, `holding_cost` and `cash_rate` that were written with their unit, so that no size of
    theirs is doubted. This is no keyword of `study`."""


@dataclass(frozen=True, eq=False)
class RiskSpec:
    """How much risk the book takes, and where its correlations come from."""

    volatility: float = 0.1
    covariance: Any = "fitted"


@dataclass(frozen=True, eq=False)
class ConstraintSpec:
    """What the book may hold and trade."""

    long_only: bool = False
    max_position: Any = None
    neutral: Any = None
    limits: Limits | None = None
    members: Any = None
    can_buy: Any = None
    can_sell: Any = None


@dataclass(frozen=True, eq=False)
class AccountSpec:
    """The account's money, the shares or contracts that it trades, and the prices that it gets."""

    capital: float | None = None
    compound: bool = False
    instruments: Instruments | None = None
    fill: Any = None
    cash_rate: Any = None
    nominal_capital: float = 1.0
    """The size of the book if no `capital` is given. Lots and fees in money are then refused, since their
    effect depends on the real amount. This is no keyword of `study`."""


@dataclass(frozen=True, eq=False)
class ScheduleSpec:
    """When the study fits and trades."""

    train: int | None = None
    refit: int | None = None
    delay: int = 0
    delist_after: int | None = None
    periods_per_year: float | None = None


@dataclass(frozen=True, eq=False)
class VerdictSpec:
    """The confidence level of the verdict and the intervals, and the seed of their bootstrap."""

    level: float = 0.95
    rng: Any = 0


@dataclass(frozen=True, eq=False)
class CheckSpec:
    """Where the live checks stop an order. These are keys of a strategy file, and no keywords of `study`."""

    check_move: float = 25.0
    """The largest move of a price, in volatilities."""
    check_order: float = 2.0
    """The largest order, as a multiple of the capital."""
    check_volume: float = 0.25
    """The largest order, as a share of its row's volume."""


@dataclass(frozen=True, eq=False, kw_only=True)
class StudySpec:
    """A whole study.

    Examples
    --------
    >>> spec = StudySpec(data=DataSpec(np.ones((600, 2))), costs=CostSpec(5e-4))
    >>> late = spec.replace(delay=1)
    >>> spec.schedule.delay, late.schedule.delay
    (0, 1)
    """

    data: DataSpec
    costs: CostSpec
    forecast: ForecastSpec = ForecastSpec()
    risk: RiskSpec = RiskSpec()
    constraints: ConstraintSpec = ConstraintSpec()
    account: AccountSpec = AccountSpec()
    schedule: ScheduleSpec = ScheduleSpec()
    verdict: VerdictSpec = VerdictSpec()
    checks: CheckSpec = CheckSpec()

    @classmethod
    def from_keywords(cls, **keywords: Any) -> StudySpec:
        """Return the spec whose parts have these fields, and their defaults for all the others."""
        parts = {}
        for name, part in get_type_hints(cls).items():
            own = [field.name for field in dataclasses.fields(part) if field.name in keywords]
            parts[name] = part(**{key: keywords.pop(key) for key in own})
        if keywords:
            raise TypeError(f"a study has no option {next(iter(keywords))!r}")
        return cls(**parts)

    def keywords(self) -> dict[str, Any]:
        """Return the fields of all the parts by name. A pickle holds these, and no private class."""
        return {name: value for part in vars(self).values() for name, value in vars(part).items()}

    def replace(self, **changes: Any) -> StudySpec:
        """Return a variant with other values for some fields, whichever parts they are in."""
        return self.from_keywords(**self.keywords() | changes)
