"""What a portfolio is allowed to hold and to trade."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base import checks
from lintrade._base.assets import Assets
from lintrade._base.checks import Floats
from lintrade._base.days import on_one_clock
from lintrade._base.frames import with_columns
from lintrade._base.messages import Message, Option
from lintrade._checks.findings import Finding, refused
from lintrade._models.trading_terms import Limits
from lintrade._study.market.arrays import forward_filled, rows_of
from lintrade._study.market.tables import Grid
from lintrade._study.spec import ConstraintSpec
from lintrade._trading.limits import NetLimits, read_net_limits, upper_limit
from lintrade._trading.optimiser import exposures_of

DEFAULT_CAP = 4.0
"""The largest position in one asset, in multiples of the capital, if positions are money and have no cap."""


class PortfolioLimits(NamedTuple):
    """`Limits`, checked. One that is not set is infinite."""

    gross: float
    nets: NetLimits
    volatility: float
    participation: float
    factors: Floats | None = None
    """The loadings by which the risk of positions is forecast. A rule supplies those of its own fit."""

    def in_money(self, capital: float, periods_per_year: float) -> PortfolioLimits:
        """Return the limits for a capital, with the volatility as that of one row's P&L."""
        return self._replace(
            gross=self.gross * capital,
            nets=self.nets._replace(widest=self.nets.widest * capital),
            volatility=self.volatility * capital / math.sqrt(periods_per_year),
        )


class Constraints(NamedTuple):
    """The positions x must meet ``low <= x <= high`` and ``exposures @ x = 0``, in their own units.

    Each array has a value for each asset, and one more axis in front if it differs from row to row.
    """

    low: Floats
    high: Floats
    exposures: Floats | None = None
    members: NDArray[np.bool_] | None = None
    can_buy: NDArray[np.bool_] | None = None
    can_sell: NDArray[np.bool_] | None = None
    limits: PortfolioLimits | None = None
    lot: Floats | None = None
    """In the units of the positions, so it follows the price if they are money. 0 allows fractions."""
    long_only: bool = False
    """Whether `low` stays at zero whatever caps a book is given later."""
    default_caps: tuple[float, float] = (math.inf, math.inf)
    """The short and the long cap in multiples of the capital, for each side that `max_position` left open."""

    def with_default_caps(self, capital: float) -> Constraints:
        """Return the constraints with the default caps brought into `low` and `high`, for this capital."""
        short, long = self.default_caps
        if short == long == math.inf:
            return self
        return self._replace(
            low=self.low if short == math.inf else np.maximum(self.low, -short * capital),
            high=self.high if long == math.inf else np.minimum(self.high, long * capital),
            default_caps=(math.inf, math.inf),
        )

    def take(self, rows: int | slice) -> Constraints:
        dated = self.exposures is not None and self.exposures.ndim == 3
        taken = rows_of(self._replace(exposures=None, limits=None), rows)
        exposures = self.exposures[rows] if dated and self.exposures is not None else self.exposures
        return taken._replace(exposures=exposures, limits=self.limits)

    def without_caps(self) -> Constraints:
        """Drop the caps and the limits, which are not to set the book's size."""
        return self._replace(
            low=np.where(self.low < 0, -np.inf, 0.0), high=np.where(self.high > 0, np.inf, 0.0), limits=None
        )

    def only_long(self) -> Constraints:
        """Keep what the market and the account allow, and drop what the strategy chose."""
        assets = self.low.shape[-1]
        limits = self.limits and self.limits._replace(nets=NetLimits.none(assets))
        return self._replace(
            low=np.zeros(assets), high=np.full(assets, np.inf), exposures=None, limits=limits
        )

    @property
    def has_caps(self) -> bool:
        """Whether the caller has set a cap or a limit. The default caps do not count."""
        bounds = np.append(self.low, self.high)
        return self.limits is not None or bool((np.isfinite(bounds) & (bounds != 0)).any())


def read_constraints(
    spec: ConstraintSpec, grid: Grid, findings: list[Finding], relative: bool
) -> Constraints:
    """Put a study's constraints on its rows and assets, and refuse those that leave nothing to hold."""
    assets, long_only = grid.assets, spec.long_only
    low, high = read_caps(spec.max_position, grid)
    exposures = read_exposures(spec.neutral, grid)
    if exposures is not None and exposures.ndim == 2:
        if long_only and any((row > 0).all() or (row < 0).all() for row in exposures):
            raise ValueError(
                Message(Option("long_only"), " and ", Option("neutral"), " together leave no position at all")
            )
        if np.linalg.matrix_rank(exposures) >= assets.count:
            raise ValueError(
                Message(Option("neutral"), f" leaves no position at all in {assets.count} assets")
            )
    members = read_flags("members", spec.members, grid, findings)
    can_buy = read_flags("can_buy", spec.can_buy, grid, findings)
    can_sell = read_flags("can_sell", spec.can_sell, grid, findings)
    if members is not None and not members.any():
        raise ValueError("members is never true, so nothing could be held")
    limits = read_limits(spec.limits, assets)
    if long_only and spec.limits is not None and spec.limits.net == 0:
        raise ValueError(
            Message(Option("long_only"), " and a net limit of 0 together leave no position at all")
        )
    # A future's back-adjusted price says nothing of its worth, so units of it have no default cap.
    short, long = (DEFAULT_CAP if relative and x is None else math.inf for x in _sides(spec.max_position))
    return Constraints(
        np.zeros(assets.count) if long_only else low,
        high,
        exposures,
        members=members,
        can_buy=can_buy,
        can_sell=can_sell,
        limits=limits,
        long_only=bool(long_only),
        default_caps=(short, long),
    )


def _sides(max_position: Any) -> tuple[Any, ...]:
    return max_position if isinstance(max_position, tuple) and len(max_position) == 2 else (max_position,) * 2


def read_caps(max_position: Any, grid: Grid, before: Constraints | None = None) -> tuple[Floats, Floats]:
    """Return the lowest and highest positions. Until a table's first value, the cap is `before`'s, or 0."""
    standing = (0.0, 0.0) if before is None else (0.0 - before.low, before.high)
    short, long = (
        grid.by_asset_or_date("max_position", math.inf if side is None else side, first, infinite=True)
        for side, first in zip(_sides(max_position), standing, strict=True)
    )
    for side in (short, long):
        labels = grid.labels if side.ndim == 2 else grid.assets.labels
        checks.refuse(Option("max_position"), side, lambda x: ~(x >= 0), "not be negative", labels)
    return 0.0 - short, long


def read_exposures(neutral: Any, grid: Grid, before: Floats | None = None) -> Floats | None:
    """Return the neutral exposures. Those by date are one table, or a tuple of tables and other exposures."""
    parts = list(neutral) if isinstance(neutral, (tuple, list)) else [neutral]
    if not any(map(grid.is_table, parts)):
        return exposures_of(neutral, grid.assets)
    tables: list[Floats] = []
    for part in parts:
        if grid.is_table(part):
            first = 0.0 if before is None else before[min(len(tables), len(before) - 1)]
            tables.append(grid.by_asset_or_date("neutral", part, first))
        elif (fixed := exposures_of(part, grid.assets)) is not None:
            tables += [np.broadcast_to(row, grid.shape) for row in fixed]
    return np.stack(tables, axis=1)


def read_flags(
    name: str, values: Any, grid: Grid, findings: list[Finding], before: Any = None
) -> NDArray[np.bool_] | None:
    """Read `members`, `can_buy` or `can_sell`.

    A row of members stands until the next, and an empty cell in it is no member. A ban holds only on the
    rows that state it.
    """
    if values is None:
        return None
    _refuse_text(name, values)
    if not grid.varies_over_time(values, name):
        flags = grid.assets.each(name, values, absent=float(name != "members"))
    elif name == "members":
        flags = grid.table(name, _without_gaps(with_columns(name, values)), findings)
        stated = ~np.isnan(flags).all(axis=1, keepdims=True)
        if before is None and not stated.any():
            raise ValueError("members has no value on the prices' rows and assets")
        first = np.broadcast_to(0.0 if before is None else before, grid.assets.count)
        flags = forward_filled(np.where(stated, np.nan_to_num(flags), np.nan), first)[1:]
    else:
        flags = grid.table(name, values, ahead=True)
        if before is None:
            if np.isnan(flags).all():
                raise ValueError(f"{name} has no value on the prices' rows and assets")
            findings += _unmatched_bans(name, with_columns(name, values), grid)
        flags = np.nan_to_num(flags, nan=1.0)
    labels = grid.labels if flags.ndim == 2 else grid.assets.labels
    checks.refuse(name, flags, lambda x: (x != 0) & (x != 1), "be true or false, or 1 or 0", labels)
    return np.asarray(np.broadcast_to(flags == 1, grid.shape))


def _without_gaps(members: Any) -> Any:
    return members.astype(float).fillna(0.0) if checks.is_pandas(members) else members


def _unmatched_bans(name: str, table: Any, grid: Grid) -> Iterator[Finding]:
    """Refuse labels that miss the prices' own, since whatever a table of bans leaves out is allowed."""
    if not checks.is_pandas(table) or grid.assets.names is None:
        return
    if table.ndim == 2:
        yield from grid.misnamed_columns(name, table)
    own, rows = on_one_clock(table.index, grid.times)
    if own is None or rows is None or len(own) < 12 or (own.tz is None) != (rows.tz is None):
        return
    # A list of the banned days is irregular, or states only bans, unlike a table that is meant to stand
    # from month to month.
    gaps = np.diff(rows.searchsorted(own[(own >= rows[0]) & (own <= rows[-1])]))
    is_regular = not len(gaps) or gaps.min() > max(0.6 * np.median(gaps), 1)
    if is_regular and (table.astype(float) == 1).to_numpy().any():
        text = (
            " lacks most of the prices' dates, and a ban holds only on its own row; if each is to stand "
            "until the next, repeat it on the rows between"
        )
        yield refused("ban_dates", Message("other dates: ", Option(name), text))


def _refuse_text(name: str, values: Any) -> None:
    is_table = checks.is_pandas(values) and values.ndim == 2 and values.size
    if is_table and all(isinstance(cell, str) for cell in values.iloc[0]):
        raise ValueError(f"{name} must be true or false, or 1 or 0, not text such as {values.iloc[0, 0]!r}")


def _limit(name: str) -> Option:
    return Option(f"max_{name}", python=f"the limit on {name}")


def read_limits(limits: Any, assets: Assets) -> PortfolioLimits | None:
    if limits is None:
        return None
    if not isinstance(limits, Limits):
        raise TypeError(f"limits must be a Limits, such as Limits(gross=2), not {type(limits).__name__}")
    if all(value is None for value in vars(limits).values()):
        return None
    found = PortfolioLimits(
        gross=upper_limit(_limit("gross"), limits.gross),
        nets=read_net_limits(assets, limits.net, limits.groups, limits.group_net),
        volatility=upper_limit(_limit("volatility"), limits.volatility),
        participation=upper_limit(_limit("participation"), limits.participation),
    )
    largest = {
        "gross": (found.gross, 1000, "a multiple of the capital, such as 2"),
        "net": (found.nets.widest.max(initial=0), 1000, "a multiple of the capital, such as 0.2"),
        "volatility": (found.volatility, 2, "a share of the capital a year, such as 0.15 for 15%"),
        "participation": (found.participation, 1, "a share of the volume, such as 0.05 for 5%"),
    }
    for name, (value, most, unit) in largest.items():
        if most < value < math.inf:
            raise ValueError(Message(_limit(name), f" is {unit}, not {value:g}"))
    return found
