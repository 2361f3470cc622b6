"""Daily and slower bars that are stamped at a local midnight. Each stands for a day, and not an instant.

Midnight in Tokyo is 15:00 UTC on the day before, and in New York 05:00 UTC. As instants, two markets' bars of
one day would be two rows, and neither would match a plain date.
"""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lintrade._base.dates import dates_of

HOUR = 3600 * 10**9
DAY = 24 * HOUR
"""These two are in nanoseconds."""
SHORTEST_DAY = 23 * HOUR

# A stamp in UTC is a midnight if it is one in the zone of some market. A zone whose midnight is the closing
# time of a large market all year round, such as Mexico's, is left out.
_ZONES = (
    "UTC",
    *(f"America/{x}" for x in ("New_York", "Chicago", "Denver", "Los_Angeles", "Bogota", "Santiago")),
    *(f"America/{x}" for x in ("Sao_Paulo", "Argentina/Buenos_Aires")),
    *(f"Europe/{x}" for x in ("London", "Berlin", "Athens", "Istanbul", "Moscow")),
    *(f"Africa/{x}" for x in ("Johannesburg", "Cairo", "Lagos")),
    *(f"Asia/{x}" for x in ("Tokyo", "Shanghai", "Kolkata", "Bangkok", "Karachi", "Dubai", "Riyadh")),
    *("Asia/Jerusalem", "Australia/Sydney", "Australia/Brisbane", "Pacific/Auckland"),
)
_SCREENED_ROWS = 64
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}

Days = NDArray[np.datetime64]


def stamps_of(dates: Any) -> NDArray[np.int64]:
    """Return dates as nanoseconds since 1970."""
    stamps, factor = np.asarray(dates.asi8), _NANOSECONDS[dates.unit]
    if factor == 1:
        return stamps
    # pandas takes far longer over one date, but keeps a missing one and refuses one that is out of range.
    if len(stamps) == 1 and abs(int(stamps[0]) * factor) < 2**63:
        return np.asarray(stamps * factor)
    return np.asarray(dates.as_unit("ns").asi8)


def days_of(dates: Any) -> Any:
    """Return the plain dates of a DatetimeIndex of days, and None for one of instants."""
    if dates is None or dates.hasnans:
        return None
    if dates.tz is None:
        return dates if dates.is_normalized else None
    if (abs(np.diff(stamps_of(dates[:_SCREENED_ROWS]))) < SHORTEST_DAY).any():
        return None
    return local_days(dates)


def row_days(dates: Any) -> Days:
    """Return the day of each row, which for an instant is by its own clock."""
    days = days_of(dates)
    return np.asarray((dates.tz_localize(None) if days is None else days).to_numpy("M8[D]"))


def local_days(
    dates: Any, assets: NDArray[Any] | None = None, rows: NDArray[Any] | None = None, by_weekday: bool = True
) -> Any:
    """Return the day that each zoned stamp starts, or None if some are no midnights.

    The stamps must be those of one zone, unless each asset may have its own: asset ``assets[k]`` then has a
    value on row ``rows[k]``. With `by_weekday`, a reading that moves weekdays' bars to a weekend is refused.
    """
    wall, stamps = dates.tz_localize(None), stamps_of(dates)
    if _starts_a_day(dates).all():
        return wall.normalize()
    # One time of day on the table's own clock, such as 15:00 in Tokyo, is meant as it is written.
    clock = stamps_of(wall) % DAY
    if (stamps % (HOUR // 2)).any() or (not np.ptp(clock) and (stamps_of(wall) != stamps).any()):
        return None
    if assets is None or rows is None:
        assets, rows = np.zeros(len(dates), np.intp), np.arange(len(dates))
    days = nearest_days(dates)

    def has(flags: Any) -> NDArray[np.bool_]:
        return np.bincount(assets, np.asarray(flags)[rows]) > 0

    # New York's close is midnight in Moscow, but read so, Friday's would be a bar of Saturday.
    if by_weekday and (has(days.day_of_week > 4) & ~has(dates.tz_convert(None).day_of_week > 4)).any():
        return None
    unplaced = np.ones(assets.max(initial=-1) + 1, bool)
    for zone in _ZONES:
        if (starts := _starts_a_day(dates.tz_convert(zone))).any():
            unplaced &= has(~starts)
        if not unplaced.any():
            return days
    return None


def nearest_days(midnights: Any) -> Any:
    """Return the days that zoned midnights start. Zones run from 10 hours behind UTC to 13 ahead of it."""
    return (midnights.tz_convert(None) + np.timedelta64(13, "h")).normalize()


def _starts_a_day(local: Any) -> NDArray[np.bool_]:
    """Mark each stamp that is the first instant of its day, which is 01:00 where midnight is skipped."""
    now, before = (stamps_of(x.tz_localize(None)) for x in (local, local - np.timedelta64(1, "s")))
    return np.asarray((now // DAY != before // DAY) & (now % HOUR == 0))


def in_zone(days: Any, zone: Any) -> Any:
    """Return the first instant of each day in a zone, even if its midnight is skipped or comes twice."""
    return days.tz_localize(zone, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward")


def on_one_clock(first: Any, second: Any) -> tuple[Any, Any]:
    """Return the dates of two indexes so that they can be compared, with None for an index without dates.

    Days match days in any zone, and a plain date is a day in the other's zone. Only instants with a zone and
    instants without one are left as they are.
    """
    first, second = dates_of(first), dates_of(second)
    if first is None or second is None or (first.tz is None and second.tz is None):
        return first, second
    days = days_of(first), days_of(second)
    if days[0] is not None and days[1] is not None:
        return days
    if first.tz is not None and second.tz is not None:
        return first, second
    zone = second.tz if first.tz is None else first.tz
    first, second = (
        own if plain is None else in_zone(plain, zone) if own.tz is None else plain
        for own, plain in zip((first, second), days, strict=True)
    )
    return first, second


def one_row_a_day(table: Any) -> Any:
    """Return a pandas table whose columns are days of several zones by plain date, and any other as it is."""
    if table.ndim != 2 or getattr(table.index, "tz", None) is None or table.index.hasnans:
        return table
    stamps = stamps_of(table.index[:_SCREENED_ROWS])
    columns, rows = np.nonzero(table.iloc[:_SCREENED_ROWS].notna().to_numpy().T)
    too_close = (np.diff(columns) == 0) & (np.diff(stamps[rows]) < SHORTEST_DAY)
    if too_close.any() or not (table.index.is_unique and table.index.is_monotonic_increasing):
        return table
    if nearest_days(table.index).is_unique:
        return table
    rows, columns = np.nonzero(table.notna().to_numpy())
    days = local_days(table.index, columns, rows)
    if days is None:
        return table
    merged = table.groupby(sys.modules["pandas"].DatetimeIndex(days)).last()
    merged.attrs = table.attrs
    return merged
