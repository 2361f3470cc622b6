"""Read the prices, the cost, the signals and the other tables that the settings of `study` or `run` name."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lintrade._base.messages import Message, Option
from lintrade._base.shared import Shared
from lintrade._checks.findings import Finding
from lintrade._io.prices.errors import PriceFileError
from lintrade._io.prices.folder import read_fields
from lintrade._io.prices.options import Options
from lintrade._io.prices.panel import QUOTED
from lintrade._io.prices.reader import named_in_errors, read_table
from lintrade._io.prices.returns import compounded, summed
from lintrade._settings.amounts import Amount, in_its_unit, number_or_file, read_cost, read_numbers
from lintrade._settings.doubts import fractional_costs, rate_without_unit
from lintrade._settings.model import CommonSettings, RunSettings
from lintrade._settings.reading import reading, reading_prices
from lintrade._settings.sources import PRICES, function_of, input_files, signal_sources, table_sources
from lintrade._settings.values import parse_cost
from lintrade._study.market.functions import fields_wanted

# These tables always have dates. The others may instead list one value for each asset.
_ALWAYS_DATED = ("volume", "fill", "quoted")
_IN_SHARES = ("borrow_fees", "funding")  # which may be written in bp or %
_FOR_ONE_NUMBER = {"borrow_fees": "borrow_cost", "max_long": "max_position", "max_short": "max_position"}
_BORROWING = ("borrow_cost", "borrow_fees")


class PriceFile(NamedTuple):
    prices: Any
    """A DataFrame with a column for each asset. Returns have been turned into a price index."""
    columns: dict[str, Any]
    """The other columns that were asked for, each as a table like the prices."""
    lines: Any = None
    """For one series, a Series of the line that each price is on. Its name is what a line is called."""


class Data(NamedTuple):
    """What the files hold."""

    file: PriceFile
    cost: Any
    kind: str
    signals: dict[str, Any]
    """Each signal's table or function."""
    fields: dict[str, Any]
    """The tables that those functions ask for."""
    tables: dict[str, Any]
    """The table of each option of the type `SOURCE` that was given; for "exposure", a list of them. The
    cash rate and the fee for borrowing are here too, as fractions."""
    findings: tuple[Finding, ...]
    with_unit: tuple[str, ...]
    """As in `CostSpec`."""

    @property
    def prices(self) -> Any:
        return self.file.prices


def load_data(settings: CommonSettings, shared: Shared | None = None) -> Data:
    """Read all that the settings name. A source is a file if one has that name, and else a column.

    Variants pass the same `shared`, so that each file is read once.
    """
    shared = shared or Shared()
    signals, others = signal_sources(settings), table_sources(settings)
    _check_options(settings, signals, others)
    cost, kind = read_cost(settings)
    functions = {name: found for name, source in signals.items() if (found := shared(function_of, source))}
    asked = [pair for function in functions.values() for pair in fields_wanted(function).items()]
    fields = {name: name for name, required in asked if required}
    fields |= {x.name: x.value for x in others if x.name == "volume" and x.name in dict(asked)}
    sources = [x for name, x in signals.items() if name not in functions]
    sources += [*fields.values(), *(option.value for option in others)]
    columns = list(dict.fromkeys(source for source in sources if not os.path.exists(source)))
    with reading_prices(settings) as options:
        if isinstance(settings, RunSettings):
            file = _read_series(settings.prices, options, columns, kind)
        else:
            file = shared(
                _read_panel, settings.prices, options, columns, kind, any(x.name == "volume" for x in others)
            )

    @functools.cache
    def dated(source: str, name: str | None = None) -> Any:
        if source in file.columns:
            return file.columns[source]
        with reading(settings, source, name) as options:
            return _serving_all(shared(read_fields, source, options)[0], file.prices)

    def table(option: Option) -> Any:
        shares, is_column = option.name in _IN_SHARES, option.value in file.columns
        if is_column or option.name in _ALWAYS_DATED:
            found = dated(option.value)
        else:
            found = read_numbers(settings, option.value, (option.name,), shares)
        if shares:
            amounts[option.name] = in_its_unit(found, option, option.value if is_column else None)
            found = amounts[option.name].value
        return _serving_all(found, file.prices)

    rates = _rates(settings)
    amounts = {"cost": cost} | rates
    tables = {option.name: table(option) for option in others if option.name != "exposure"}
    tables["exposure"] = [table(option) for option in others if option.name == "exposure"]
    return Data(
        file=file,
        cost=_serving_all(cost.value, file.prices),
        kind=kind,
        signals={name: functions.get(name) or dated(source, name) for name, source in signals.items()},
        fields={name: dated(source, name) for name, source in fields.items()},
        tables=tables | {name: rate.value for name, rate in rates.items()},
        findings=tuple(_doubts(settings, amounts, kind, file.prices)),
        with_unit=_with_unit(amounts),
    )


def _read_panel(path: str, options: Options, columns: list[str], kind: str, quoted: bool) -> PriceFile:
    """Read each asset's prices and other columns; with `quoted`, also its prices as they were traded."""
    if options.returns is not None and kind != "simple":
        raise ValueError(
            Message(
                "returns have no price units: give the cost in bp or %, or pass ",
                Option("kind", "simple"),
                " for fractions",
            )
        )
    fields = columns + [QUOTED] * quoted
    try:
        prices, *others = read_fields(path, options, fields)
    except PriceFileError as error:
        if error.option == "column" and columns:
            read_fields(path, options)  # which raises if the fault is the prices'
            error.option = None
            error.cause = Message(
                error.cause, f"; and no file is named {' or '.join(columns)} (a function is FILE.py:NAME)"
            )
        raise
    if prices.attrs["layout"] == "wide" and (assets := [name for name in columns if name in prices.columns]):
        raise ValueError(
            f"{assets[0]} is in {path}, where each column is an asset; give it a file of its own"
        )
    return PriceFile(prices, dict(zip(fields, others, strict=True)))


def _read_series(path: str, options: Options, columns: list[str], kind: str) -> PriceFile:
    """Read one asset's prices, as `read_prices` does, so that the file's other columns are no assets."""
    if len(options.sheets) > 1:
        raise ValueError(
            Message(
                "run reads one series, so give one ",
                Option("sheet"),
                "; lintrade study takes a sheet for each asset",
            )
        )
    tables = [read_table(path, **vars(options) | {"signal": column}) for column in columns or [None]]  # type: ignore[list-item]
    series = tables[0].prices
    prices = series.to_frame()
    if options.returns is not None:
        with named_in_errors(path):
            prices = (compounded if kind == "simple" else summed)(prices, options.returns)
    return PriceFile(
        prices,
        {column: table.signal for column, table in zip(columns, tables, strict=False)},
        pd.Series(tables[0].lines, series.index, name=tables[0].unit),
    )


def _serving_all(table: Any, prices: Any) -> Any:
    """Return a table of one column that is no asset's as a Series, which serves every asset."""
    if np.ndim(table) == 2 and table.shape[1] == 1 and table.columns[0] not in prices.columns:
        return table.iloc[:, 0]
    return table


def _check_options(settings: CommonSettings, signals: dict[str, str], others: list[Option]) -> None:
    if settings.percent and not settings.returns:
        raise ValueError(Message(Option("percent"), " goes with ", Option("returns")))
    if settings.returns and settings.price is not None:
        raise ValueError(
            Message("give the column of returns to ", Option("returns"), ", and leave out ", Option("price"))
        )
    if settings.returns and any(option.name == "fill" for option in others):
        raise ValueError(
            Message("returns have no prices for ", Option("fill"), " to go with; give the closes instead")
        )
    files = [os.path.normpath(x) for words, x in input_files(settings).items() if words != PRICES]
    for own in settings.read:
        if os.path.normpath(signals.get(own.source, own.source)) not in files:
            raise ValueError(Message(Option("read", own), " names no file that is read besides the prices"))
    for option in others:
        is_number = re.fullmatch(r"[\d.]+ ?(%|bps?)?", option.value) and not os.path.exists(option.value)
        if is_number and option.name in _FOR_ONE_NUMBER:
            instead = Option(_FOR_ONE_NUMBER[option.name])
            raise ValueError(Message(option, " must be a file or a column; for one number, use ", instead))


def _rates(settings: CommonSettings) -> dict[str, Amount]:
    """Return the cash rate and the one fee for borrowing, if they are given."""
    found = {}
    if getattr(settings, "cash_rate", None) is not None:
        found["cash_rate"] = number_or_file(settings, "cash_rate", "rate", signed=True)
    if (fee := getattr(settings, "borrow_cost", None)) is not None:
        found["borrow_cost"] = Amount(*parse_cost(fee))
    return found


def _doubts(
    settings: CommonSettings, amounts: dict[str, Amount], kind: str, prices: Any
) -> Iterator[Finding]:
    """Refuse the plain numbers that would do in two units."""
    if settings.kind is None and kind != "simple":
        yield from fractional_costs(amounts["cost"].value, prices)
    for name in ("cash_rate", *_BORROWING) if kind == "simple" else ():
        if name in amounts and not amounts[name].has_unit:
            yield from rate_without_unit(Option(name, getattr(settings, name)), amounts[name].value)


def _with_unit(amounts: dict[str, Amount]) -> tuple[str, ...]:
    """Return the keywords of a study whose unit is settled: stated, or already judged by `_doubts`."""
    # Funding is always checked, because its period may be wrong even where its unit is stated.
    settled = {"cost": amounts["cost"].has_unit, "holding_cost": "funding" not in amounts, "cash_rate": True}
    return tuple(name for name in settled if settled[name])
