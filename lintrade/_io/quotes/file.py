"""Read the quotes of one file."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lintrade._base.days import stamps_of
from lintrade._io.prices.cells import Cells, Floats, Integers, Mask, as_text, first, mask
from lintrade._io.prices.columns import ALL_SYMBOLS
from lintrade._io.prices.dates import date_type, is_date, is_day, is_midnight, to_index
from lintrade._io.prices.errors import PriceFileError, listing, quote
from lintrade._io.prices.layout import Body, Purpose, Source
from lintrade._io.prices.numbers import is_number, number_type, to_floats
from lintrade._io.prices.options import Options
from lintrade._io.prices.reader import named_in_errors, open_sources
from lintrade._io.prices.rows import data_rows, symbol_rows
from lintrade._io.quotes import file_names
from lintrade._io.quotes.layouts import OwnColumns, QuoteLayout, find_layout, layout_by_name

_NUMBERS = ("bid", "ask", "bid_size", "ask_size")
_SECOND = 10**9


class QuoteFile(NamedTuple):
    quotes: pd.DataFrame
    symbol: str | None
    """The instrument, if a column names it."""


def read_file(path: str, own: OwnColumns, options: Options) -> QuoteFile:
    """Return a file's quotes. `own` has the columns that the user has named."""
    named = layout_by_name(path)
    pair = named if named and named.parts else None
    if pair:
        os.stat(path)
        path = pair.part(path, "quotes")
    dated = dataclasses.replace(options, date_column=own.get("date", own.get("time")))
    with _opened(path, dated, "numbers" if pair else "series") as source:
        layout, positions = find_layout(source, path, own)
        table = _Table(source, layout, _with_time_fields(source, positions, own), options)
        times = _paired_times(path, pair, options, len(table.lines)) if pair else None
        symbol = table.keep_instrument(path)
        columns = {"time": table.times() if times is None else times, **table.sides()}
        return QuoteFile(pd.DataFrame(_in_order(columns, table), copy=False), symbol)


@contextlib.contextmanager
def _opened(path: str, options: Options, purpose: Purpose) -> Iterator[Source]:
    """Yield a file's only table, and name the file in any error."""
    with named_in_errors(path):
        try:
            source, *others = (sources := open_sources(path, options, purpose)).values()
        except PriceFileError as error:
            error.option = "columns" if error.option == "date_column" else error.option
            raise
        if others:
            raise PriceFileError(
                f"several sheets hold dated numbers: {listing(list(sources))}", option="sheet"
            )
    with named_in_errors(path, source):
        yield source


def _with_time_fields(source: Source, positions: Mapping[str, int], own: OwnColumns) -> dict[str, int]:
    """Return the positions with a field ``time``, and with ``date`` only if the time is a time of day."""
    fields, sample = dict(positions), source.layout
    if "date" in fields and "time" not in fields:
        days = sample.cells(fields["date"])
        if "date" not in own and sample.mostly(fields["date"], is_midnight) and len(set(days)) < len(days):
            raise PriceFileError("the quotes have dates, but no column of times is known", option="columns")
        fields["time"] = fields.pop("date")
    elif "date" in fields and "date" not in own and sample.mostly(fields["time"], is_date):
        # 143000123 is a time of day as well as a Unix time of 1974.
        digits = sample.mostly(fields["time"], lambda text: text.isdigit() and len(text) <= 9)
        if not (digits and sample.mostly(fields["date"], is_day)):
            del fields["date"]
    return fields


class _Table:
    """A file's rows of data, by field."""

    def __init__(self, source: Source, layout: QuoteLayout, at: dict[str, int], options: Options) -> None:
        self._source, self._layout, self._at, self._options = source, layout, at, options
        self._decimal = options.decimal or (layout.decimal if source.usual_decimal == "." else None)
        self.unit = source.unit
        body = source.read({position: self._type(field) for field, position in at.items()})
        keep = self._data_rows(body)
        self._cells = {field: body.columns[position].where(keep) for field, position in at.items()}

    @property
    def lines(self) -> Integers:
        return next(iter(self._cells.values())).lines

    def has(self, field: str) -> bool:
        return field in self._cells

    def _heading(self, field: str) -> str:
        return self._source.layout.header[self._at[field]] or field

    def _type(self, field: str) -> Any:
        """Return the Arrow type that a field's first cells suggest."""
        sample = self._source.layout.cells(self._at[field])
        if field == "time" and "date" not in self._at and sample:
            kind = date_type(sample)
            return pa.timestamp("ns", kind.tz) if pa.types.is_timestamp(kind) else kind
        if field not in (*_NUMBERS, "sequence", "seconds"):
            return pa.string()
        as_usual = None if "," in "".join(sample) else self._source.usual_decimal
        return number_type(sample, self._decimal or as_usual)

    def _data_rows(self, body: Body) -> Mask:
        """Mark the rows that are no blank lines or notes, and refuse any of them that is broken."""
        keep = np.ones(len(body.lines), dtype=np.bool_)
        if "time" in self._at:
            date = self._at.get("date", self._at["time"])
            keep = data_rows(body, self._source.layout, date, [self._at["bid"], self._at["ask"]])
        if broken := [row for row in body.broken if keep[row]]:
            raise PriceFileError(body.broken[min(broken)], line=body.lines[min(broken)])
        if not keep.any():
            raise PriceFileError("the file has no quotes")
        return keep

    def keep_instrument(self, path: str) -> str | None:
        """Leave out the rows of other instruments, and return the symbol of those that remain."""
        symbol = self._options.symbol
        if symbol == ALL_SYMBOLS:
            return None
        field = next((x for x in ("symbol", "number", "venue") if self.has(x)), None)
        is_named = symbol is not None and file_names.is_named_after(path, symbol)
        if field is None:
            if symbol is not None and not is_named:
                raise PriceFileError(f"neither a column of symbols nor the file's name has {quote(symbol)}")
            return None
        cells = self._cells[field]
        if field != "venue" and self.has("venue") and not _is_constant(venues := self._cells["venue"]):
            joined = pc.binary_join_element_wise(as_text(venues.values), as_text(cells.values), ":")
            cells = Cells(joined, cells.lines)
        if not (_is_constant(cells) and (symbol is None or is_named or symbol == cells[0])):
            every = np.ones(len(cells.lines), dtype=np.bool_)
            keep, unnamed = symbol_rows({self._heading(field): cells}, symbol, every, None)
            if unnamed.any():
                raise PriceFileError("this quote has no symbol", line=cells.lines[first(unnamed)])
            self._cells = {name: column.where(keep) for name, column in self._cells.items()}
        return self._cells["symbol"][0] or None if self.has("symbol") else None

    def times(self) -> pd.DatetimeIndex:
        stamps, clock = self._cells["time"], None
        if stamps.is_text and re.fullmatch(r"\d\d:\d\d[.,]\d", stamps[0]):
            cause = f"{quote(stamps[0])} has lost its hour, as when Excel saves a time; use the original file"
            raise PriceFileError(cause, line=stamps.lines[0])
        if self.has("date"):
            stamps, clock = _date_and_clock(self._cells["date"], stamps)
        elif stamps.values.type == pa.uint64():
            stamps = Cells(stamps.values.cast(pa.int64(), safe=False), stamps.lines)
        stated = "UTC" if re.search("utc|gmt", self._heading("time"), re.I) else self._layout.timezone
        index, fault = to_index(stamps, clock, self._options.dayfirst, stated or self._options.timezone)
        fault.refuse(stamps.lines)
        return index.tz_convert(self._options.timezone) if self._options.timezone else index

    def numbers(self, field: str) -> Floats:
        cells, sample = self._cells[field], self._source.layout
        others = [self._at[x] for x in _NUMBERS if x != field and x in self._at and self.unit == "line"]
        neighbours = [text for at in others for text in sample.cells(at) if cells.is_text and is_number(text)]
        name = quote(self._heading(field))
        values, fault = to_floats(cells, name, self._decimal, neighbours, self._source.usual_decimal)
        fault.refuse(cells.lines)
        return values

    def sides(self) -> dict[str, Floats]:
        """Return the prices and any sizes, with NaN for both where a side is absent."""
        columns = {field: self.numbers(field) for field in _NUMBERS if self.has(field)}
        if all(np.isnan(columns[field]).all() for field in _NUMBERS[2:] if field in columns):
            columns = {side: columns[side] for side in ("bid", "ask")}
        if self._layout.omits_unchanged:
            columns = {field: np.array(pd.Series(values).ffill()) for field, values in columns.items()}
        prices = [columns["bid"], columns["ask"]]
        for side, price in zip(("bid", "ask"), prices, strict=True):
            size = columns.get(f"{side}_size")
            for marker in self._layout.no_price:
                # A spreadsheet keeps only 15 digits of the marker.
                price[price >= marker * (1 - 1e-14) if marker > 0 else price <= marker] = np.nan
            # Feeds write a zero for no quote, but a spread between two contracts may be priced at zero.
            if (zero := price == 0).any():
                is_spread = any((x < 0).any() for x in prices)
                price[zero & (not is_spread if size is None else ~(size > 0))] = np.nan
            if size is not None:
                size[np.isnan(price)] = np.nan
        scale = self._layout.price_scale
        if scale != 1 and (not self._layout.may_be_unscaled or all(map(_is_fixed_point, prices))):
            for price in prices:
                price /= scale
        return columns


def _is_constant(cells: Cells) -> bool:
    return not cells.values.null_count and bool(mask(pc.equal(cells.values, cells.values[0])).all())


def _is_fixed_point(prices: Floats) -> bool:
    """Tell prices in billionths from ordinary ones: they are whole, and in the millions or very round."""
    known = prices[~np.isnan(prices)]
    if (known != np.rint(known)).any():
        return False
    return bool((np.abs(known) >= 2e6).any() or not (known % 10_000).any())


def _date_and_clock(days: Cells, clock: Cells) -> tuple[Cells, Cells | None]:
    """Join ISO dates to their times of day, since Arrow reads that several times faster. Leave others."""
    if re.fullmatch(r"\d{5}(?:\.0)?", days[0]):  # a spreadsheet's serial days
        index, fault = to_index(days, None, None)
        fault.refuse(days.lines)
        days = Cells(as_text(pa.array(index.to_numpy("M8[D]"))), days.lines)
    is_iso = days.is_text and clock.is_text and re.fullmatch(r"\d{4}-\d\d-\d\d", days[0])
    if is_iso and re.match(r"\d\d:\d\d:\d\d", clock[0]) and pc.min(pc.binary_length(clock.values)).as_py():
        return Cells(pc.binary_join_element_wise(days.values, clock.values, " "), days.lines), None
    return days, clock


def _paired_times(path: str, layout: QuoteLayout, options: Options, count: int) -> pd.DatetimeIndex:
    """Return the times of a file's `count` rows, which the other file of its pair has."""
    if not os.path.exists(other := layout.part(path, "times")):
        raise PriceFileError(f"its times are in {quote(os.path.basename(other))}, which is not beside it")
    with _opened(other, options, "numbers") as source:
        table = _Table(source, layout, {"seconds": 0}, options)
        seconds = table.numbers("seconds")
        if (bad := ~((seconds >= 0) & (seconds <= 86_400))).any():
            raise PriceFileError("the time is not in seconds after midnight", line=table.lines[first(bad)])
        if len(seconds) != count:
            raise PriceFileError(f"it has {len(seconds):,} rows, but {os.path.basename(path)} has {count:,}")
    # A double holds a time of day to a hundredth of a nanosecond.
    wall = np.datetime64(file_names.parse(path).day, "ns") + np.rint(seconds * _SECOND).astype("m8[ns]")
    return pd.DatetimeIndex(wall).tz_localize(layout.timezone).tz_convert(options.timezone or layout.timezone)


def _in_order(columns: dict[str, Any], table: _Table) -> dict[str, Any]:
    """Put the rows in the order of their sequence numbers, if any, and refuse times that run backwards."""
    lines, slack = table.lines, 0
    if table.has("sequence"):
        sequence, slack = table.numbers("sequence"), _SECOND
        if (absent := np.isnan(sequence)).any():
            raise PriceFileError("the sequence number is missing", line=lines[first(absent)])
        if (sequence[1:] < sequence[:-1]).any():
            order = np.argsort(sequence, kind="stable")
            columns, lines = {name: values[order] for name, values in columns.items()}, lines[order]
    times = columns["time"]
    stamps = stamps_of(times)
    if not (stamps[1:] < stamps[:-1]).any():
        return columns
    # Where the order is known, a stamp that is a little early is jitter: the quote came after the one before.
    latest = np.maximum.accumulate(stamps)
    if (early := latest - stamps > slack).any():
        row = first(early)
        before = first(stamps == latest[row])
        raise PriceFileError(
            f"time runs backwards: {times[row]} follows {times[before]} on {table.unit} {lines[before]}; "
            "quotes must be oldest first",
            line=lines[row],
        )
    return columns | {"time": times + (latest - stamps).view("m8[ns]")}
