"""The caller's quotes, signals, fee and latency, checked."""

from __future__ import annotations

import datetime
import re
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import Floats, Integers
from lintrade._base.display import listed
from lintrade._base.messages import Message, Option
from lintrade._checks.findings import DataError, refused

NANOSECONDS = {"ns": 1, "us": 10**3, "µs": 10**3, "ms": 10**6, "s": 10**9}
NO_TIME = np.iinfo(np.int64).min
_LONGEST_LATENCY = 10 * 10**9
_LARGEST_FEE = 0.01
# Counts since 1970 of the years 1990 to 2060, in units that are not nanoseconds.
_EPOCHS = {"s": (6.3e8, 2.9e9), "ms": (6.3e11, 2.9e12), "us": (6.3e14, 2.9e15)}
_SIZE = re.compile(r"(bid|ask)[ _]?(size|sz|qty|quantity|volume|amount)", re.IGNORECASE)
_SYMBOL = "symbol", "ticker", "instrument", "instrument_id"
_SAMPLE = 500


class Clock(NamedTuple):
    """How the caller's times are shown."""

    zone: Any = None
    is_pandas: bool = False

    def times(self, nanoseconds: Integers) -> Any:
        times = np.asarray(nanoseconds, np.int64).view("M8[ns]")
        if not self.is_pandas:
            return times
        index = sys.modules["pandas"].DatetimeIndex(times)
        return index if self.zone is None else index.tz_localize("UTC").tz_convert(self.zone)


class Quotes(NamedTuple):
    time: Integers
    """In nanoseconds."""
    bid: Floats
    ask: Floats
    bid_size: Floats | None
    ask_size: Floats | None
    clock: Clock
    index: Any
    """The rows' labels, if they are from pandas."""

    @classmethod
    def of(cls, table: Any) -> Quotes:
        """Take a pandas, Polars or Arrow table, a structured array, or a dict of columns."""
        columns, index, zone = _columns(table)
        named = {
            f"{x[1].lower()}_size": columns[name] for name in columns if (x := _SIZE.fullmatch(str(name)))
        }
        columns = named | columns if len(named) == 2 else columns
        for name in (x for x in columns if str(x).lower() in _SYMBOL):
            _refuse_several_instruments(name, columns[name])
        if "time" not in columns and getattr(getattr(index, "dtype", None), "kind", "") == "M":
            columns["time"] = index
        if missing := [x for x in ("time", "bid", "ask") if x not in columns]:
            raise ValueError(f"the quotes have no column {listed(missing)}, only {listed(columns, 8)}")
        if ("bid_size" in columns) != ("ask_size" in columns):
            raise ValueError("the quotes must have both bid_size and ask_size, or neither")
        time = _nanoseconds(columns["time"])
        bid, ask, *sizes = (
            column_of(x, columns[x], len(time))
            for x in ("bid", "ask", "bid_size", "ask_size")
            if x in columns
        )
        clock = Clock(zone or getattr(getattr(columns["time"], "dtype", None), "tz", None), index is not None)
        return cls(time, bid, ask, sizes[0] if sizes else None, sizes[1] if sizes else None, clock, index)

    def refuse_disorder(self, row: int) -> DataError:
        """Return the error for a row whose time is missing, or is before the last row's."""
        before, own = self.clock.times(self.time[[max(row - 1, 0), row]])
        fault = "is missing" if self.time[row] == NO_TIME else f"is {own}, after {before}"
        text = f"the time of quote {row} {fault}; give one instrument's quotes, oldest first"
        return DataError([refused("unordered_quotes", text, dates=[own])])

    def refuse_if_mostly_unsound(self) -> None:
        """Refuse quotes of which most are crossed or not positive, as those with swapped columns are."""
        if (
            2 * np.count_nonzero((self.bid > self.ask) | (self.ask <= 0)) > len(self.time)
            or not (self.bid < self.ask).any()
        ):
            text = (
                "most quotes are crossed, locked, missing or not positive; are "
                "the bid and the ask swapped, or are these trades?"
            )
            raise DataError([refused("unsound_quotes", text)])


def _refuse_several_instruments(name: str, column: Any) -> None:
    """Only a few short stretches are read, since text is slower than the whole backtest."""
    if column is None or np.isscalar(column):
        return
    starts = {0, len(column) // 2, max(len(column) - _SAMPLE, 0)}
    cells = (x for at in starts for x in np.asarray(column[at : at + _SAMPLE]).tolist())
    if len(found := sorted({str(x) for x in cells if isinstance(x, (str, int))})) > 1:
        raise ValueError(
            f"the column {name!r} names several instruments, such as {listed(found[:2])}; give one "
            "instrument's quotes, or drop that column if they are one series"
        )


def _columns(table: Any) -> tuple[dict[str, Any], Any, Any]:
    """Return a table's columns by name, any pandas index, and the zone of a time column that NumPy drops."""
    if checks.is_pandas(table) and table.ndim == 2:
        return dict(table.items()), table.index, None
    if isinstance(table, Mapping):
        return dict(table), None, None
    if isinstance(table, np.ndarray) and table.dtype.names:
        return {name: table[name] for name in table.dtype.names}, None, None
    import narwhals

    frame = narwhals.from_native(table, eager_only=True, pass_through=True)
    if not isinstance(frame, narwhals.DataFrame):
        raise TypeError(
            "quotes must be a table of time, bid and ask, such as read_quotes gives, not "
            f"{type(table).__name__}"
        )
    columns = {name: frame[name] for name in frame.columns}
    if zone := getattr(frame.schema.get("time"), "time_zone", None):
        columns["time"] = columns["time"].dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    return (
        {x: own.to_numpy() if x.startswith(("time", "bid", "ask")) else own for x, own in columns.items()},
        None,
        zone,
    )


def _nanoseconds(values: Any) -> Integers:
    if checks.is_pandas(values) or hasattr(values, "asi8"):
        values = values.array if getattr(values.dtype, "tz", None) is None else values.array.tz_convert(None)
    times = np.asarray(values)
    if times.ndim != 1 or not len(times):
        raise ValueError("there are no quotes" if not times.size else "the quotes' time must be one column")
    if times.dtype.kind in "Mm":
        return np.ascontiguousarray(times.astype(f"{times.dtype.kind}8[ns]", copy=False)).view(np.int64)
    if times.dtype.kind not in "iu":
        raise TypeError(
            f"the quotes' time must be datetimes or whole nanoseconds, not {times.dtype}; see "
            "pandas.to_datetime"
        )
    for unit, (low, high) in _EPOCHS.items():
        if low < times[0] <= times[-1] < high:
            raise ValueError(
                f"the quotes' times look like {unit} since 1970, and not nanoseconds; convert them to "
                f"datetime64[{unit}], or to [ns] if that is right"
            )
    return np.ascontiguousarray(times, np.int64)


def column_of(name: str, values: Any, rows: int | None) -> Floats:
    column = checks.floats(name, values)
    if column.ndim != 1 or rows not in (None, len(column)):
        raise ValueError(
            f"{name} must have one value for each {'quote' if rows is None else f'of the {rows:,} quotes'}, "
            f"not shape {column.shape}"
        )
    return np.ascontiguousarray(column)


def signal_of(name: str, values: Any, quotes: Quotes | None) -> Floats:
    """Return a signal as an array. A Series must have the quotes' own index, or their times."""
    column = column_of(name, values, None if quotes is None else len(quotes.time))
    if quotes is not None and quotes.index is not None and checks.is_pandas(values):
        index = values.index
        if not (
            index.equals(quotes.index)
            or (index.dtype.kind == "M" and np.array_equal(_nanoseconds(index), quotes.time))
        ):
            raise ValueError(f"{name} has another index than the quotes; match them, or pass an array")
    return column


def read_latency(latency: Any) -> int:
    """Return a latency in nanoseconds. Only zero may go without its unit."""
    option, found = Option("latency"), re.fullmatch(r"\s*(\d*\.?\d+)\s*([nuµm]?s)?\s*", str(latency))
    if isinstance(latency, (datetime.timedelta, np.timedelta64)):
        nanoseconds = int(np.timedelta64(getattr(latency, "asm8", latency)).astype("m8[ns]").astype(np.int64))
    elif found and (found[2] or not float(found[1])):
        nanoseconds = round(float(found[1]) * NANOSECONDS[found[2] or "s"])
    else:
        raise ValueError(
            Message(option, f" must be a time with its unit, such as 1ms or 250us, not {latency!r}")
        )
    if not 0 <= nanoseconds <= _LONGEST_LATENCY:
        raise ValueError(Message(option, f" must be from 0 to 10 s, not {latency}"))
    return nanoseconds


def time_text(nanoseconds: int) -> str:
    """Write a latency or a horizon in the largest unit that it fills."""
    unit = next((x for x in ("s", "ms", "us") if nanoseconds >= NANOSECONDS[x]), "ns")
    return f"{nanoseconds / NANOSECONDS[unit]:g} {unit}" if nanoseconds else "0 ms"


def read_fee(fee: Any) -> float:
    if (share := checks.non_negative(option := Option("fee"), fee)) > _LARGEST_FEE:
        raise ValueError(
            Message(option, f" is a share of the money traded, such as 2e-5 for 0.2 bp, and not {share:g}")
        )
    return share
