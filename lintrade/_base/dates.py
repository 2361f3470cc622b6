"""What a pandas index says about time."""

from __future__ import annotations

import re
import sys
import warnings
from typing import Any

import numpy as np

_DAYS_PER_YEAR = 365.25
_WRITTEN_DATE = re.compile(r"\d{4}|\d{1,2}[-/. ]\w{1,9}[-/. ]\d{2}|[A-Za-z]{3}[- ]\d{2}")
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?")


def dates_of(index: Any) -> Any:
    """The index as a DatetimeIndex if its type is one of dates or times, whichever library's; else None."""
    if index is None or index.nlevels > 1:
        return None
    pandas, kind = sys.modules["pandas"], index.inferred_type
    if isinstance(index, pandas.DatetimeIndex):
        return index
    if kind == "categorical":
        return dates_of(index.astype(index.categories.dtype))
    if kind == "period":
        return pandas.PeriodIndex(index).to_timestamp()
    if index.dtype.kind == "M":
        return pandas.DatetimeIndex(index)
    return pandas.to_datetime(index, utc=kind == "datetime") if kind in ("date", "datetime") else None


def readings(index: Any) -> list[Any]:
    """Each way to read all of an index as times: by its type, from text, or from numbers such as 20240115."""
    if (dates := dates_of(index)) is not None:
        return [dates]
    if index.inferred_type in ("timedelta64", "timedelta", "time"):
        return [index]
    if index.inferred_type == "categorical":
        index = index.astype(index.categories.dtype)
    if not len(index):
        return []
    pandas = sys.modules["pandas"]
    if index.inferred_type == "integer" and 1800_01_01 <= index[0] <= 2200_12_31:
        tries: list[dict[str, Any]] = [{"format": "%Y%m%d"}]
    elif index.inferred_type != "string" or not isinstance(index[0], str):
        return []
    elif _CLOCK.fullmatch(index[0]):
        tries = [{"format": "mixed"}]
    elif _WRITTEN_DATE.search(index[0]) and not (index[0].isdecimal() and len(index[0]) != 8):
        tries = [{"format": "ISO8601"}, {"dayfirst": False}, {"dayfirst": True}]
    else:
        return []
    found = []
    for options in tries:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pandas remarks on each format that it has to work out
            try:
                found.append(pandas.DatetimeIndex(pandas.to_datetime(index.astype(str), utc=True, **options)))
            except (ValueError, OverflowError):
                continue
        if "format" in options:
            break
    return found


def check_order(name: str, index: Any) -> None:
    """Times must rise, under some reading of them."""
    ways = readings(index)
    if not ways or any(times.is_monotonic_increasing and times.is_unique for times in ways):
        return
    times = ways[0]
    if times.hasnans:
        raise ValueError(f"{name} has no date at row {int(np.argmax(times.isna()))}; drop such rows")
    if not times.is_unique:
        raise ValueError(
            f"{name} has the time {index[int(np.argmax(times.duplicated()))]} more than once. For several "
            "assets, give each a column, or index by date and ticker; for ticks of one asset that share a "
            "time, use .reset_index(drop=True)"
        )
    row = int(np.argmin(np.asarray(times[1:] >= times[:-1]))) + 1
    parse = "pandas.to_datetime on its index, then " if index.inferred_type == "string" else ""
    raise ValueError(
        f"{name} must run from oldest to newest, but row {row} ({index[row]}) follows "
        f"{index[row - 1]}; use {parse}.sort_index()"
    )


def bars_per_year(index: Any) -> float | None:
    """The observed number of rows a year, or None if the index holds no dates."""
    if (index := dates_of(index)) is None or len(index) < 2:
        return None
    days = float((index[-1] - index[0]).total_seconds()) / 86400
    if days <= 0:
        return None
    if days < 56:
        # A few sessions show too few nights and weekends for the elapsed time to be the measure.
        # By the wall clock, since a zone may have no midnight on the day its clocks change.
        per_day = np.unique(index.tz_localize(None).normalize().asi8, return_counts=True)[1]
        if per_day.max() > 1:
            full_day = float(np.median(per_day)) if len(per_day) > 2 else float(per_day.max())
            return full_day * (_DAYS_PER_YEAR if (index.day_of_week == 5).any() else 252)
    return (len(index) - 1) * _DAYS_PER_YEAR / days


def when(time: Any) -> str:
    """A label as a reader would write it."""
    if not hasattr(time, "tz_localize"):
        return str(time)
    return str(time.date() if time.tz is None and time == time.normalize() else time)
