"""Any library's table, wide or long, as a pandas one with times for rows and assets for columns."""

from __future__ import annotations

import re
import sys
from typing import Any

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.dates import dates_of, readings
from lintrade._base.extras import require

_TIME_NAMES = frozenset(["date", "dates", "time", "timestamp", "datetime"])
_ASSET_NAMES = frozenset(["asset", "ticker", "symbol", "instrument", "permno", "sid", "id", "code"])


class NamedColumns(np.ndarray[Any, np.dtype[np.float64]]):
    """A table without dates, from a library without an index: an array that remembers its columns' names.

    They serve only to match columns, and outlive nothing but a slice of the rows.
    """

    names: list[str] | None = None

    @classmethod
    def of(cls, values: Floats, names: list[str] | None) -> NamedColumns:
        table = values.view(cls)
        table.names = names
        return table

    def __getitem__(self, key: Any) -> Any:
        part = np.asarray(self)[key]
        return self.of(part, self.names) if isinstance(key, slice) else part

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def names_of(values: Any) -> list[str] | None:
    return values.names if isinstance(values, NamedColumns) else None


def with_columns(name: str, values: Any) -> Any:
    """As `tidy`, but a table with names and no dates becomes a pandas one too."""
    values = tidy(name, values)
    return (
        values
        if names_of(values) is None
        else require("pandas", "data").DataFrame(np.asarray(values), columns=values.names)
    )


def tidy(name: str, values: Any) -> Any:
    """A wide pandas object if `values` has times; else `NamedColumns` if it has names; else itself."""
    values = indexed(name, values)
    return _unstacked(name, values) if checks.is_pandas(values) and values.index.nlevels > 1 else values


def indexed(name: str, values: Any) -> Any:
    """The same, with a long table left long."""
    if isinstance(values, (np.ndarray, list, tuple, float, int)):
        return values
    if (xarray := sys.modules.get("xarray")) and isinstance(values, (xarray.DataArray, xarray.Dataset)):
        return _from_xarray(name, values)
    if checks.is_pandas(values):
        return _labels_to_index(name, values) if values.ndim == 2 else values
    if not (hasattr(values, "collect_schema") or hasattr(values, "columns")):
        return values
    import narwhals.stable.v2 as nw

    frame = nw.from_native(values, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return values
    numeric = all(kind.is_numeric() or kind == nw.Boolean for kind in frame.schema.dtypes())
    if numeric and not any(_names_time(label) for label in frame.columns):
        return NamedColumns.of(
            checks.floats(name, frame.select(nw.all().cast(nw.Float64)).to_numpy()), frame.columns
        )
    require("pandas", "data")
    return _labels_to_index(name, frame.to_pandas())


def _from_xarray(name: str, values: Any) -> Any:
    if len(values.dims) > 2:
        return values
    timed = [d for d in values.dims if d in values.indexes and readings(values.indexes[d])]
    timed = [d for d in values.dims if _names_time(d)] or timed
    if not values.indexes:
        return values.transpose(*timed, ...)
    if len(timed) > 1:
        raise ValueError(f"{name} has times along both {timed[0]!r} and {timed[1]!r}; keep one")
    if hasattr(values, "data_vars") and len(values.dims) > 1:
        raise ValueError(
            f"{name} is a Dataset of tables; pick one of {', '.join(map(str, values.data_vars))}"
        )
    return values.transpose(*timed, ...).to_pandas()


def _labels_to_index(name: str, frame: Any) -> Any:
    """A column of dates, and one of tickers beside it, are labels and not data."""
    pandas, kinds = sys.modules["pandas"], frame.dtypes
    dated = frame.index.nlevels == 1 and dates_of(frame.index) is not None
    if all(kind.kind == "f" for kind in set(kinds)) and (dated or not any(map(_names_time, frame.columns))):
        return frame
    times, assets = [], []
    for place, (label, kind) in enumerate(kinds.items()):
        if kind.kind not in "biuf":
            cells = pandas.Index(frame.iloc[:, place])
            if str(label).casefold() not in _ASSET_NAMES and (readings(cells) or _names_time(label)):
                times.append(label)
            elif _is_text(cells):
                assets.append(label)
        elif _names_time(label) and not dated:
            cells = pandas.Index(frame.iloc[:, place])
            if cells.is_monotonic_increasing or cells.is_monotonic_decreasing or readings(cells):
                times.append(label)
        elif kind.kind in "iu" and str(label).casefold() in _ASSET_NAMES:
            assets.append(label)
    if not times and not (dated and assets):
        return frame
    if len(times) > 1 or len(assets) > 1:
        several = ", ".join(map(repr, times if len(times) > 1 else assets))
        raise ValueError(f"{name} has several columns that could label its rows: {several}; keep one")
    frame = frame.set_index(times + assets, append=not times)
    return frame.iloc[:, 0] if frame.shape[1] == 1 else frame


def _names_time(label: Any) -> bool:
    """As `Date`, `trade_date` and `open_time` do."""
    return isinstance(label, str) and re.split(r"[\W_]", label.casefold())[-1] in _TIME_NAMES


def _is_text(index: Any) -> bool:
    return bool(getattr(index, "categories", index).dropna().inferred_type == "string")


def _unstacked(name: str, values: Any) -> Any:
    index = values.index
    timed = [
        str(level.name).casefold() not in _ASSET_NAMES and bool(readings(level)) for level in index.levels
    ]
    named = [_is_text(level) or str(level.name).casefold() in _ASSET_NAMES for level in index.levels]
    assets = [k for k in range(index.nlevels) if named[k] and not timed[k]]
    if index.nlevels != 2 or len(assets) != 1:
        raise ValueError(
            f"{name} has {index.nlevels} levels of row labels, which are not clearly a time and an asset. "
            "For several assets, .unstack() their level; for one, use .reset_index(drop=True)"
        )
    if values.ndim == 2 and values.shape[1] != 1:
        listed = ", ".join(map(repr, values.columns[:6]))
        raise ValueError(f"{name} is stacked by time and asset, and has the columns {listed}; pick one")
    if not index.is_unique:
        raise ValueError(f"{name} has {index[int(np.argmax(index.duplicated()))]} more than once")
    if min(codes.min(initial=0) for codes in index.codes) < 0:
        raise ValueError(f"{name} has rows without a time or an asset; drop them")
    stacked = sys.modules["pandas"].Series(checks.floats(name, values).ravel(), index)
    wide = stacked.unstack(assets[0]).sort_index()
    wide.columns = wide.columns.astype(getattr(wide.columns, "categories", wide.columns).dtype)
    ways = readings(wide.index)
    if len(ways) > 1 and not ways[0].argsort().tolist() == ways[1].argsort().tolist():
        raise ValueError(f"{name} has dates that could be day or month first; use pandas.to_datetime")
    return wide.iloc[ways[0].argsort()] if ways else wide
