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
    """Return the index as a DatetimeIndex if its type is one of dates or times, and None otherwise."""
    if getattr(index, "nlevels", 0) != 1:  # as for None, or the method `index` of a list
        return None
    pandas = sys.modules["pandas"]
    if isinstance(index, pandas.DatetimeIndex):
        return index
    if (kind := index.inferred_type) == "categorical":
        return dates_of(index.astype(index.categories.dtype))
    if kind == "period":
        return pandas.PeriodIndex(index).to_timestamp()
    if index.dtype.kind == "M":
        return pandas.DatetimeIndex(index)
    return pandas.to_datetime(index, utc=kind == "datetime") if kind in ("date", "datetime") else None


def readings(index: Any) -> list[Any]:
    """Return each way to read an index as times, good only for ordering: by type, from text or numbers."""
    if (dates := dates_of(index)) is not None:
        return [dates]
    if index.inferred_type in ("timedelta64", "timedelta"):
        return [index]
    if index.inferred_type == "categorical":
        index = index.astype(index.categories.dtype)
    if not len(index):
        return []
    pandas = sys.modules["pandas"]
    if index.inferred_type == "integer":
        return [index] if not isinstance(index, pandas.RangeIndex) and _look_like_times(index) else []
    if index.inferred_type not in ("string", "time"):
        return []
    text = index.astype(str)
    middle = str(text[len(text) // 2])
    if middle.isdecimal():
        numbers = pandas.Index(pandas.to_numeric(text, errors="coerce"))
        return [numbers] if len(middle) < 20 and _look_like_times(numbers.dropna()) else []
    if _CLOCK.fullmatch(middle):  # each step is taken the short way round the clock
        times = pandas.to_datetime(text, format="mixed", errors="coerce")
        return [pandas.Index(np.unwrap((times - times.min()).total_seconds(), period=86400))]
    return (
        _parse_dates(text.str.replace("[年月]", "-", regex=True).str.rstrip("日-"))
        if _WRITTEN_DATE.search(middle)
        else []
    )


def _look_like_times(numbers: Any) -> bool:
    """Return whether the numbers are all years, months (202401), days (20240115) or Unix times."""
    low, high = numbers.min(), numbers.max()
    if low >= 1800_01 and high <= 2200_12:
        return bool(np.isin(numbers % 100, range(1, 13)).all())
    return bool((low >= 1900 and high <= 2100) or (low >= 1800_01_01 and high <= 2200_12_31) or low >= 10**8)


def _parse_dates(text: Any) -> list[Any]:
    """Return the readings of text as dates that fail on fewest labels, if on no more than a footer or two."""
    pandas, found = sys.modules["pandas"], []
    # pandas infers the format from the first label, and "May" misleads it, so the slower "mixed" comes last.
    for form, orders in (("ISO8601", [False]), (None, [False, True]), ("mixed", [False, True])):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it remarks on each format that it has to work out
            found += [
                pandas.to_datetime(text, format=form, dayfirst=first, utc=True, errors="coerce")
                for first in orders
            ]
        fewest = min(times.isna().sum() for times in found)
        if fewest <= min(2, len(text) // 10):
            return [times for times in found if times.isna().sum() == fewest]
    return []


def check_order(name: str, index: Any) -> None:
    """Raise a ValueError if the index holds times and no reading of them is strictly increasing."""
    ways = readings(index)
    if not ways and index.inferred_type == "string":  # the year is written alike in every language
        years = index.str.extract(r"\b((?:19|20)\d\d)\b", expand=False).dropna()
        if 2 * len(years) > len(index) and years.is_monotonic_decreasing and years[0] != years[-1]:
            raise ValueError(
                f"{name} must run from oldest to newest, but goes from {index[0]} to {index[-1]}"
            )
    if not ways or any(times.is_monotonic_increasing and times.is_unique for times in ways):
        return
    times = ways[0]
    if times.hasnans:
        raise ValueError(
            f"{name} has {index[times.isna()][0]!r} for a date at row {int(np.argmax(times.isna()))}; drop "
            "such rows"
        )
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
    """Return the observed number of rows a year, or None if the index holds no dates."""
    if (index := dates_of(index)) is None or len(index) < 2:
        return None
    days = float((index[-1] - index[0]).total_seconds()) / 86400
    if days <= 0:
        return None
    if index.tz is not None and days >= 0.95 * (len(index) - 1) and abs(days - round(days)) < 1.5 / 24:
        days = round(days)  # summer time does not change the length of daily bars
    if days < 56:
        # A few sessions show too few nights and weekends for the elapsed time to be the measure.
        # By the wall clock, since a zone may have no midnight on the day its clocks change.
        per_day = np.unique(index.tz_localize(None).normalize().asi8, return_counts=True)[1]
        if per_day.max() > 1:
            full_day = float(np.median(per_day)) if len(per_day) > 2 else float(per_day.max())
            return full_day * (_DAYS_PER_YEAR if (index.day_of_week == 5).any() else 252)
    return (len(index) - 1) * _DAYS_PER_YEAR / days


def when(time: Any) -> str:
    """Format a row's label for a message, leaving out a time of midnight."""
    if not hasattr(time, "tz_localize"):
        return str(time)
    wall = time.tz_localize(None)
    return str(time.date() if wall == wall.normalize() else time)


def duration(seconds: float) -> str:
    """Write a length of time for a message, in the largest unit that it fills."""
    unit, size = next(
        (x for x in (("day", 86400), ("hour", 3600), ("minute", 60)) if seconds >= 0.95 * x[1]), ("second", 1)
    )
    count = f"{seconds / size:,.0f}" if seconds >= size / 2 else f"{seconds:g}"
    return f"{count} {unit}{'s' * (count != '1')}"
