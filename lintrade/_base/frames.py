"""Any library's table, wide or long, as a pandas one with times for rows and assets for columns."""

from __future__ import annotations

import re
import sys
from typing import Any

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.dates import dates_of, readings
from lintrade._base.days import one_row_a_day
from lintrade._base.extras import require

_TIME_NAME = re.compile(r"(?<![^\W_])(date|dates|time|timestamp|datetime)\Z", re.IGNORECASE)
_ASSET_NAMES = frozenset(["asset", "ticker", "symbol", "instrument", "permno", "sid", "id", "code"])
# In `attrs`, it marks a Series that was a table's only column of values.
ONLY_COLUMN = "only_column"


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
    """Return what `tidy` does, but make a pandas table of one with named columns and no dates too."""
    values = tidy(name, values)
    return (
        values
        if names_of(values) is None
        else require("pandas", "data").DataFrame(np.asarray(values), columns=values.names)
    )


def tidy(name: str, values: Any) -> Any:
    """Return a wide pandas object if `values` has times, `NamedColumns` if only names, or else itself."""
    values = indexed(name, values)
    if not checks.is_pandas(values):
        return values
    return one_row_a_day(_unstacked(name, values) if values.index.nlevels > 1 else values)


def indexed(name: str, values: Any) -> Any:
    """Return what `tidy` does, but leave a long table long."""
    if isinstance(values, (np.ndarray, list, tuple, float, int)):
        return values
    if (xarray := sys.modules.get("xarray")) and isinstance(values, (xarray.DataArray, xarray.Dataset)):
        return _from_xarray(name, values)
    if (dask := sys.modules.get("dask.dataframe")) and isinstance(values, (dask.DataFrame, dask.Series)):
        values = values.compute()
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
    kinds = dict(frame.schema)
    times = [label for label, kind in kinds.items() if isinstance(kind, (nw.Date, nw.Datetime))]
    others = [label for label in kinds if label not in times]
    are_doubles = all(isinstance(kinds[label], nw.Float64) for label in others)
    # The libraries that imitate pandas keep their dates in an index.
    is_plain = nw.maybe_get_index(frame) is None and not any(map(_names_time, others))
    if is_plain and not times and all(x.is_numeric() or x == nw.Boolean for x in kinds.values()):
        doubles = frame if are_doubles else frame.select(nw.all().cast(nw.Float64))
        return NamedColumns.of(checks.floats(name, doubles.to_numpy()), others)
    pandas = require("pandas", "data")
    # The usual wide table goes in one block. A lone Arrow column would lose its time zone on the way.
    if frame.implementation.is_polars() and is_plain and are_doubles and len(times) == 1 < len(others):
        index = pandas.Index(frame[times[0]].to_pandas())
        return pandas.DataFrame(frame[:, others].to_numpy(), index, others, copy=False)
    return _labels_to_index(name, frame.to_pandas())


def _from_xarray(name: str, values: Any) -> Any:
    if len(values.dims) > 2:
        return values
    unlabelled, values = not values.indexes, _indexed_by_tickers(values)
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
    table = values.transpose(*timed, ...).to_pandas()
    if unlabelled and table.ndim == 2 and table.columns.name in values.indexes:
        return NamedColumns.of(checks.floats(name, table), list(table.columns))
    dates = [one.values for one in values.coords.values() if not one.ndim and one.dtype.kind == "M"]
    if table.ndim == 1 and not timed and len(dates) == 1:  # one row of a table, named as pandas names it
        return table.rename(sys.modules["pandas"].Timestamp(dates[0][()]))
    return table


def _indexed_by_tickers(values: Any) -> Any:
    """Make an index of the tickers along any dimension that has them only as another coordinate."""
    for dim in [dim for dim in values.dims if dim not in values.indexes]:
        found = [key for key, one in values.coords.items() if one.dims == (dim,)]
        found = [key for key in found if str(key).casefold() in _ASSET_NAMES | {"name"}]
        found.sort(key=lambda key: values[key].dtype.kind in "iuf")  # a ticker goes before a number
        values = values.set_index({dim: found[0]}) if found else values
    return values


def own_column(values: Any, names: Any) -> Any:
    """Make a table again of a table's only column, if that is named after one of the assets in `names`.

    Such a column belongs to that asset. Any other, like a Series, serves them all.
    """
    alone = checks.is_pandas(values) and values.ndim == 1 and values.attrs.get(ONLY_COLUMN)
    return values.to_frame() if alone and names is not None and values.name in list(names) else values


def asset_column(frame: Any, names: Any) -> Any:
    """Return the label of the one column that lists assets, in a table without dates; or None."""
    if frame.shape[1] < 2 or dates_of(frame.index) is not None:
        return None

    def lists_assets(label: Any, cells: Any) -> bool:
        if cells.dtype.kind not in "biuf":
            return _is_text(sys.modules["pandas"].Index(cells))
        if names is not None and label in list(names):
            return False
        if not (cells % 1 == 0).all():
            return False
        # ID, SID and CODE are tickers too, so their numbers must be integers or the names of assets.
        plain = str(label).casefold() not in ("id", "sid", "code") or cells.dtype.kind in "iu"
        return bool(cells.is_unique and (plain or (names is not None and set(cells) == set(names))))

    found = [
        label
        for place, (label, kind) in enumerate(frame.dtypes.items())
        if (kind.kind not in "biuf" or str(label).casefold() in _ASSET_NAMES)
        and lists_assets(label, frame.iloc[:, place])
    ]
    return found[0] if len(found) == 1 else None


def _labels_to_index(name: str, frame: Any) -> Any:
    """Move a column of dates, and one of tickers beside it, into the index."""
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
    if frame.shape[1] != 1:
        return frame
    column = frame.iloc[:, 0]
    column.attrs = {ONLY_COLUMN: True}
    return column


def _names_time(label: Any) -> bool:
    """Say whether a heading names a time, as `Date`, `trade_date` and `open_time` do."""
    return isinstance(label, str) and _TIME_NAME.search(label) is not None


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
    if wide.index.dtype == object and getattr(wide.index[0], "tzinfo", None) is not None:
        wide.index = dates_of(wide.index)  # times of several zones
    ways = readings(wide.index)
    if len(ways) > 1 and not ways[0].argsort().tolist() == ways[1].argsort().tolist():
        raise ValueError(f"{name} has dates that could be day or month first; use pandas.to_datetime")
    return wide.iloc[ways[0].argsort()] if ways else wide
