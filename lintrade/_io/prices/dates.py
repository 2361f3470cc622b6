"""Convert text to timestamps. Every date in a file is parsed here, with `days` and `zones`.

Arrow reads ISO 8601. Anything else is split into a day and a time, and each distinct one is converted once.
Arrow's strptime turns 30 February into 2 March, and pandas' format inference looks at the first date only,
so neither is used.
"""

import contextlib
import datetime
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lintrade._base.days import HOUR, local_days, stamps_of
from lintrade._io.prices import days, zones
from lintrade._io.prices.cells import Array, Cells, Fault, Integers, Mask, as_text, first, mask, matches, only
from lintrade._io.prices.days import INVALID
from lintrade._io.prices.errors import PriceFileError, quote

_SECOND = 10**9
_DAY = 86_400 * _SECOND
_BLOCK = 2**14  # rows

_CLOCK = (
    r"^(?P<hour>\d\d?)(?:[:.]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,:]?(?P<fraction>\d{1,9}))?)?)?"
    "(?:[- \xa0\u202f]?"
    rf"(?P<half>[AaPp])\.?[Mm]\b\.?)?(?: Uhr)? ?(?P<zone>{zones.PATTERN})?$"
)
_SPLIT = (
    r"^(?P<day>.*?)(?:(?:,? +|[T_])"
    r"(?P<clock>\d\d?:\d\d.*|\d\d\.\d\d\.\d\d|\d{6,9}(?:[-+Z.].*)?|\d\d?[- ]?[AaPp][Mm]))?$"
)
_COMPACT = r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d) ?((?:[0-2]\d)?(?:[0-5]\d){0,2}|\d{9})"
_EPOCH = r"-?\d{1,19}(?:\.\d*)?"
_TICK = r"(\d{6}) (\d{3}|\d{6,7}|\d{9})"  # a space before the fraction of a second
_ZONED_MIDNIGHT = rf"[T ]00:00(?::00(?:\.0+)?)? ?(?:{zones.PATTERN})$"
_MOST_ZONES = 20  # and so stamps a day
_FEWEST_DAYS = 5  # fewer stamps in UTC cannot show whether they are midnights or closing times
_MIDNIGHT = r"[ T]00:00:00(\.0+)?$"
_MONTH = r"(1[89]\d\d|20\d\d)(0[1-9]|1[0-2])"


def is_clock(cell: str) -> bool:
    """Tell whether a cell looks like a time of day."""
    return ":" in cell and re.match(_CLOCK, cell) is not None


@lru_cache(maxsize=4096)
def is_day(cell: str) -> bool:
    """Tell whether a cell looks like a date without a time."""
    return days.fields(cell) is not None


@lru_cache(maxsize=4096)  # a file's first rows are looked at many times
def is_date(cell: str) -> bool:
    """Tell whether a cell looks like a date, a date and time, or an epoch time since 1973."""
    if not 6 <= len(cell) <= 60 or re.fullmatch(r"\d{1,7}(?:[.,]\d+)?", cell):
        return False
    if re.fullmatch(rf"{_COMPACT}|\d{{8}} {_TICK}|[1-9]\d{{8,18}}(?:\.\d*)?", cell):
        return True
    parts = re.match(_SPLIT, cell)
    return bool(parts and is_day(parts["day"]) and (not parts["clock"] or re.match(_CLOCK, parts["clock"])))


def is_period(cell: str) -> bool:
    """Tell whether a cell is a month such as 202401, or a year."""
    return re.fullmatch(rf"(?:{_MONTH}|(?:1[7-9]|20)\d\d)(?:\.0)?", cell) is not None


def is_count(cell: str) -> bool:
    """Tell whether a cell is a number that spells no date, as 20240115 and 2024 do."""
    spelled = is_period(cell) or re.fullmatch(rf"{_COMPACT}(?:\.0)?", cell)
    return bool(re.fullmatch(r"-?\d+(?:[.,]\d*)?(?:e\+\d+)?", cell)) and not spelled


def is_midnight(cell: str) -> bool:
    """Tell whether a cell is a day, alone or with the time 00:00:00."""
    return is_day(re.sub(_MIDNIGHT, "", cell))


def starts_like_date(cell: str) -> bool:
    """Tell whether a cell is a date, or what is left of a damaged one."""
    return bool(re.match(r"\d[-\d/.: T]*$|\d+[-/.]\d+[-/.]\d|\d{8}", cell)) or is_date(cell)


def units_per_second(size: Integers | float) -> Integers:
    """Tell from its size whether a Unix time is in seconds, milliseconds, microseconds or nanoseconds."""
    return np.asarray(1000 ** np.searchsorted([10**11, 10**14, 10**17], size, side="right"))


def joined_calendar(year: Cells, *month_and_day: Cells) -> Cells:
    """Return one column of dates from a column of years, and any of months and of days."""
    padded = (pc.utf8_lpad(as_text(part.values), 2, "0") for part in month_and_day)
    return Cells(pc.binary_join_element_wise(as_text(year.values), *padded, "-"), year.lines)


def wall_times(texts: Sequence[str], lines: Sequence[int], dayfirst: bool | None) -> pd.DatetimeIndex:
    """Return times as their own clock shows them, without an offset. Refuse any that cannot be read."""
    written = pc.replace_substring_regex(pa.array(texts), r"(:\d\d(?:\.\d+)?) ?(?:Z|[-+]\d\d:?\d\d)$", r"\1")
    # Interactive Brokers writes 20260930;093000.
    written = pc.replace_substring_regex(written, r"^(\d{4})(\d\d)(\d\d)[; ](\d{6})$", r"\1-\2-\3 \4")
    index, fault = to_index(Cells(written, np.array(lines)), None, dayfirst)
    fault.refuse(lines)
    return index.tz_localize(None)


def parse_time(text: str) -> pd.Timestamp:
    """Return one day or time that a user typed, in any form that a file may have. An offset is kept.

    Raise a ValueError for a bare number or a whole month, and if the day and the month could be swapped.
    """
    parts = re.match(_SPLIT, text := text.strip())
    day = days.fields(parts["day"]) if parts else None
    if day is None or day.whole_period:
        raise ValueError(f"{text!r} is not a date such as 2024-03-28")
    try:
        wall = wall_times([text], [0], None)[0]
    except PriceFileError as error:
        raise ValueError(f"{error.cause}; write it like 2024-03-28") from None
    instant = _convert(Cells(pa.array([text]), np.zeros(1, np.int64)), None, None)[0]
    return (
        wall if instant.tz is None else wall.tz_localize(datetime.timezone(wall - instant.tz_localize(None)))
    )


def date_type(sample: Sequence[str]) -> Any:
    """Return the Arrow type to try for a column of dates that starts like this."""
    if all(re.fullmatch(r"[1-9]\d{9,}", cell) for cell in sample):
        return pa.int64()
    index = _from_iso(pa.array(sample, pa.string()))
    if any(re.search(_ZONED_MIDNIGHT, cell) for cell in sample[:1]):
        return pa.string()  # Arrow would drop the offsets, which may show that these are days
    # Microseconds cannot overflow, whatever the year.
    return pa.string() if index is None else pa.timestamp("us", index.tz and "UTC")


def to_index(
    cells: Cells,
    clock: Cells | None,
    dayfirst: bool | None,
    timezone: str | None = None,
    assets: Integers | None = None,
) -> tuple[pd.DatetimeIndex, Fault]:
    """Return the timestamps of a date column and an optional time column, with NaT for faulty cells.

    `assets` numbers the asset of each row, if the rows are those of several.
    """
    index = _convert(cells, clock, dayfirst)
    readable = np.asarray(index.notna())
    if index.tz is not None and (plain := _as_days(index, cells, clock, dayfirst, assets)) is not None:
        # Days that are already midnights in a zone of their own keep it, unless another is asked for.
        index = index if timezone is None and plain.equals(index.tz_localize(None)) else plain
    if timezone is not None and index.tz is not None:
        index = index.tz_convert(timezone)
    elif timezone is not None:
        index = zones.localize(index, timezone) if assets is None else _localize_each(index, timezone, assets)

    def cause(row: int) -> str:
        written = cells[row] if clock is None else f"{cells[row]} {clock[row]}"
        if not cells[row]:
            return "the date is missing"
        if readable[row]:
            return f"a clock change in {timezone} skips or repeats {quote(written)}"
        order = "" if dayfirst is None else f" with the {'day' if dayfirst else 'month'} first"
        return f"{quote(written)} is not a valid date{' and time' if clock else ''}{order}"

    return index, Fault(np.asarray(index.isna()), cause)


def _as_days(
    index: pd.DatetimeIndex, cells: Cells, clock: Cells | None, dayfirst: bool | None, assets: Integers | None
) -> pd.DatetimeIndex | None:
    """Return the plain dates of zoned times that are all local midnights, and None for any others."""
    known = np.asarray(index.notna())
    if not known.any() or (stamps_of(index[:100].dropna()) % (HOUR // 4)).any():
        return None
    if clock is None and cells.is_text and matches(cells.values, ".*" + _ZONED_MIDNIGHT)[known].all():
        text = pc.replace_substring_regex(cells.values, _ZONED_MIDNIGHT, "")
        return pd.DatetimeIndex(_convert(Cells(text, cells.lines), None, dayfirst).where(known))
    rows, times = index[known].factorize()
    if len(times) < _FEWEST_DAYS or len(times) > _MOST_ZONES * (np.ptp(stamps_of(times) // _DAY) + 1):
        return None
    own = np.zeros(len(rows), np.intp) if assets is None else assets[known]
    if (found := local_days(times, own, rows)) is None:
        return None
    stamps = np.full(len(index), INVALID)
    stamps[known] = stamps_of(found)[rows]
    return _index(stamps, None)


def _localize_each(local: pd.DatetimeIndex, zone: str, assets: Integers) -> pd.DatetimeIndex:
    """Localize asset by asset, lest two assets at one time pass for the two passes through an hour."""
    plain = local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    stamps = plain.to_numpy("M8[ns]").view(np.int64).copy()
    for asset in np.unique(assets[np.logical_and(plain.isna(), local.notna())]):
        rows = assets == asset
        stamps[rows] = zones.localize(local[rows], zone).to_numpy("M8[ns]").view(np.int64)
    return _index(stamps, zone)


def _convert(cells: Cells, clock: Cells | None, dayfirst: bool | None) -> pd.DatetimeIndex:
    values = cells.values
    if pa.types.is_timestamp(values.type) and clock is None:
        with contextlib.suppress(pa.ArrowInvalid):
            return _from_arrow(values, values.type.tz)
    sample = _spell(values.take(np.linspace(0, len(values) - 1, 101, dtype=np.int64)))
    compact = matches(sample, _COMPACT).mean() > 0.5
    if (
        values.type == pa.int64()
        and clock is None
        and not compact
        and matches(sample, r"-?\d{9,}").mean() > 0.5
    ):
        return _from_epoch(values.fill_null(0).to_numpy(), 0, mask(values.is_valid()))
    text = values if cells.is_text else _spell(values)
    if clock is not None:
        day = pc.replace_substring_regex(text, _MIDNIGHT, "") if ":" in text[0].as_py() else text
        return _from_parts(day, _padded(clock), cells, dayfirst, need_clock=True)

    if (index := _from_iso_blocks(Cells(text, cells.lines), dayfirst)) is not None:
        return index

    if compact:
        if pc.all(pc.equal(pc.binary_length(text), len(text[0].as_py()))).as_py():
            day, time = pc.utf8_slice_codeunits(text, 0, 8), pc.utf8_slice_codeunits(text, 8, 20)
            return _from_parts(day, as_text(time), cells, dayfirst)
        text = pc.replace_substring_regex(text, f"^{_COMPACT}$", r"\1 \2")
    elif matches(sample, r"(?:1[7-9]|20)\d\d").mean() > 0.5:
        text = pc.binary_join_element_wise(text, "01", "-")
    elif matches(sample, _MONTH).mean() > 0.5 and _are_months(text):
        text = pc.replace_substring_regex(text, f"^{_MONTH}$", r"\1-\2")
    elif matches(sample, _EPOCH).mean() > 0.5:
        return _from_count(text)
    return _from_parts(*_split(text), cells, dayfirst)


def _spell(values: Array) -> Array:
    """Write a typed column as text, with no exponent on a large whole number."""
    if pa.types.is_floating(values.type):
        with contextlib.suppress(pa.ArrowInvalid):
            values = values.cast(pa.int64())
    return as_text(values)


def _index(nanoseconds: Integers, zone: str | None) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(nanoseconds.view("M8[ns]"), copy=False)
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def _from_arrow(values: Array, zone: str | None) -> pd.DatetimeIndex:
    return _index(values.cast(pa.timestamp("ns", zone)).cast(pa.int64()).fill_null(INVALID).to_numpy(), zone)


def _from_iso(text: Array) -> pd.DatetimeIndex | None:
    """Read a column that is ISO 8601 throughout; return None for any other."""
    extremes = pc.min_max(text).as_py()
    # Older versions of Arrow let a year out of range overflow into another.
    if str(days.YEARS.start) <= extremes["min"] and extremes["max"] < str(days.YEARS.stop):
        for zone in (None, "UTC"):
            with contextlib.suppress(pa.ArrowInvalid):
                _from_arrow(text[:100], zone)  # a cast goes through every cell before it fails
                return _from_arrow(text, zone)
    return None


def _from_iso_blocks(cells: Cells, dayfirst: bool | None) -> pd.DatetimeIndex | None:
    """Read a column that is ISO 8601 in places; return None for any other.

    Splitting cells takes several times their memory, so only the blocks that Arrow refuses are split.
    """
    stamps, others = np.empty(len(cells.lines), dtype=np.int64), np.ones(len(cells.lines), dtype=np.bool_)
    model = None
    for start in range(0, len(stamps), _BLOCK):
        rows = slice(start, start + _BLOCK)
        block = _from_iso(cells.values[rows])
        if block is not None and (model is None or block.tz == model.tz):
            # The first good block is split too, so that the others must agree with it about offsets.
            stamps[rows], others[rows] = block.to_numpy("M8[ns]").view(np.int64), model is None
            model = block if model is None else model
    if model is None:
        return None
    if others.sum() > len(model):
        cells = cells.where(others)
        stamps[others] = _from_parts(*_split(cells.values), cells, dayfirst).to_numpy("M8[ns]").view(np.int64)
    return _index(stamps, None if model.tz is None else "UTC")


def _are_months(text: Array) -> bool:
    """Tell YYYYMM from YYMMDD, which has days past the 12th or, within one month, gaps for weekends."""
    distinct = pc.unique(text)
    numbers = np.sort(_integers(distinct.filter(pa.array(matches(distinct, r"\d{6}")))))
    uneven = len(set(np.diff(numbers))) > 1 and np.ptp(numbers) < 12 and 1 <= numbers[0] // 100 % 100 <= 12
    return not uneven and bool((numbers % 100 <= 12).all())


def _integers(text: Array) -> Integers:
    """Convert digits, with 0 for an empty cell."""
    present = mask(pc.not_equal(text.fill_null(""), ""))
    return np.array(only(text, present).cast(pa.int64()).fill_null(0), dtype=np.int64)


def _billionths(fraction: Array) -> Integers:
    return _integers(pc.utf8_rpad(fraction, 9, "0"))


def _read_counts(text: Array) -> tuple[Integers, Integers, Mask]:
    """Return the whole parts of numbers, their billionths, and which cells are such numbers."""
    whole, fraction = np.zeros(len(text), dtype=np.int64), np.zeros(len(text), dtype=np.int64)
    valid = matches(text, r"-?(?:\d{1,18}|[1-8]\d{18})(?:\.\d*)?")
    for start in range(0, len(text), _BLOCK):
        rows = slice(start, start + _BLOCK)
        block = only(text[rows], valid[rows])
        try:
            whole[rows] = _integers(block)
        except pa.ArrowInvalid:
            before, after = pc.extract_regex(block, r"(?P<whole>-?\d+)\.?(?P<fraction>\d{0,9})").flatten()
            whole[rows], fraction[rows] = _integers(before), _billionths(after)
    return whole, fraction, valid


def _from_count(text: Array) -> pd.DatetimeIndex:
    """Read Unix times, or a spreadsheet's serial days, telling the unit from the size."""
    whole, fraction, valid = _read_counts(text)
    if valid.any() and np.median(np.abs(whole[valid]), overwrite_input=True) >= 10**8:
        whole[~valid] = whole[first(valid)]  # so that one bad cell does not look like a change of unit
        np.negative(fraction, out=fraction, where=whole < 0)
        return _from_epoch(whole, fraction if fraction.any() else 0, valid)
    # From 1927 to next year: a smaller number is more likely a row count, and a larger one YYMMDD.
    latest = (datetime.date.today().year + 2 - 1900) * 366
    valid &= (whole >= 10_000) & (whole < latest) & ~mask(pc.starts_with(text, "0").fill_null(True))
    # To the second, unless the spreadsheet exported the eight decimals that a millisecond takes.
    step = 10**6 if (fraction[valid] % 100).any() else _SECOND
    stamps = (whole - 25_569) * _DAY + np.rint(fraction * 86_400 / step).astype(np.int64) * step
    return _index(np.where(valid, stamps, INVALID), None)


def _from_epoch(count: Integers, billionths: Integers | int, valid: Mask) -> pd.DatetimeIndex:
    """Read Unix times in seconds, milliseconds, microseconds or nanoseconds."""

    def is_recent(seconds: Integers) -> Mask:
        return (seconds >= 10**9) & (seconds < 4 * 10**9)

    extremes = np.array([count.min(), count.max()])
    rate = units_per_second(extremes[0])
    if not is_recent(extremes // rate).all():
        # Some vendors change the unit within a file. Each time since 2001 shows its own; but in an older
        # series, a small count is a time near 1970.
        size = np.abs(count)
        rate, usual = units_per_second(size), units_per_second(float(np.median(size[valid])))
        recent = is_recent(count // rate)
        if (valid & ~recent & (size // usual >= 10**7)).any():
            rate, valid = usual, valid & (size // usual < 4 * 10**9)
        else:
            valid = valid & recent
    stamps = count * (_SECOND // rate)
    stamps += billionths // rate
    stamps[~valid] = INVALID
    return _index(stamps, "UTC")


def _padded(cells: Cells) -> Array:
    """Restore the zeros that a time loses when it is kept as a number: 93000 is 09:30:00."""
    clock = as_text(cells.values)
    distinct = pc.unique(clock)
    if len(distinct) > 1 and matches(distinct, r"(?:[1-7]\d|8[0-6])\d{3}(?:\.\d*)?|").all():
        raise PriceFileError(
            f"{quote(cells[0])} could be seconds after midnight or HMMSS; write the times as HH:MM:SS",
            line=cells.lines[0],
        )
    digits = mask(pc.ascii_is_decimal(clock))
    if not digits.any():
        return clock
    longest = pc.max(pc.binary_length(only(clock, digits))).as_py()
    width = next((width for width in (2, 4, 6) if longest <= width), 9)
    return pc.if_else(pa.array(digits), pc.utf8_lpad(clock, width, "0"), clock)


def _split(text: Array) -> tuple[Array, Array]:
    """Split cells into day and time."""
    # The first space usually does it, and is several times faster than the pattern.
    halves = pc.split_pattern(pc.binary_join_element_wise(text, "", " "), " ", max_splits=1)
    day = pc.list_element(halves, 0)
    if all(map(is_day, pc.unique(day).to_pylist())):
        return day, as_text(pc.list_element(halves, 1))
    day, clock = pc.extract_regex(text, _SPLIT).flatten()
    return as_text(day), as_text(clock)


def _distinct(text: Array) -> tuple[Array, Integers]:
    encoded = text.dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy()


def _from_parts(
    day: Array, clock: Array, cells: Cells, dayfirst: bool | None, need_clock: bool = False
) -> pd.DatetimeIndex:
    day, which_day = _distinct(day)
    numbers = days.to_days(day.to_pylist(), dayfirst, lambda i: int(cells.lines[first(which_day == i)]))
    clock, which_clock = _distinct(clock)
    since_midnight, suffixes = _read_clocks(clock)
    blank = mask(pc.equal(clock, ""))
    # In a column of its own, a time that is left out is not midnight, unless all are.
    since_midnight[blank] = INVALID if need_clock and not blank.all() else 0
    numbers, since_midnight = numbers[which_day], since_midnight[which_clock]
    valid = (numbers != INVALID) & (since_midnight != INVALID)
    local = np.where(valid, numbers * _DAY + since_midnight, INVALID)

    suffixes, which_zone = _distinct(suffixes)
    which_zone = which_zone[which_clock]
    zoned = mask(pc.not_equal(suffixes, ""))[which_zone] & valid
    if not zoned.any():
        return _index(local, None)
    if (naive := valid & ~zoned).any():
        raise PriceFileError(
            f"this time has no UTC offset, but the one on line {cells.lines[first(zoned)]} has; "
            "give all of them one, or none",
            line=cells.lines[first(naive)],
        )
    for i, zone in enumerate(suffixes.to_pylist()):
        rows = zoned & (which_zone == i)
        local[rows] = _to_utc(local[rows], zone)
    return _index(local, "UTC")


def _read_clocks(clock: Array) -> tuple[Integers, Array]:
    """Return nanoseconds since midnight, or `INVALID`, and the zones as written."""
    parts = pc.extract_regex(pc.replace_substring_regex(clock, f"^{_TICK}$", r"\1.\2"), _CLOCK)
    hours, minutes, seconds, fraction, half, zone = parts.flatten()
    hour, minute, second = _integers(hours), _integers(minutes), _integers(seconds)
    half = pc.utf8_lower(as_text(half))
    twelve_hour: Mask = mask(pc.not_equal(half, ""))
    valid = mask(parts.is_valid()) & (minute < 60) & (second < 60) & ~(twelve_hour & (hour > 12))
    valid &= ~matches(clock, r"0\.\d+|\d\d?\.\d{3,}")  # a fraction of a day or of an hour
    hour = np.where(twelve_hour, hour % 12 + 12 * mask(pc.equal(half, "p")), hour)
    total = ((hour * 60 + minute) * 60 + second) * _SECOND + _billionths(fraction)
    return np.where(valid & (total <= _DAY), total, INVALID), as_text(zone)


def _to_utc(local: Integers, zone: str) -> Integers:
    if (tzinfo := zones.written(zone)) is None:
        return np.full_like(local, INVALID)
    return zones.localize(_index(local, None), tzinfo).to_numpy("M8[ns]").view(np.int64)
