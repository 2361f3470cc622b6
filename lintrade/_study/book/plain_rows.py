"""Dated rows of floats that have the book's assets in its order, and so need no matching."""

from __future__ import annotations

import datetime
import sys
from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks
from lintrade._base.assets import Assets
from lintrade._base.checks import Floats

_CELLS = {float, type(None)}


class PlainRow(NamedTuple):
    table: Floats
    """The values, as a table of one row."""
    time: Any
    """A pandas Timestamp."""
    index: Any
    """The row's label, if it came as a table of pandas."""
    heading: str | None = None
    """The name of the column of dates, if it came as a table of Polars."""

    def times(self) -> Any:
        """Return the time as an index. pandas is several times slower to make one from a list."""
        if self.index is not None:
            return self.index
        given = np.array([self.time.asm8]) if self.time.tz is None else [self.time]
        return sys.modules["pandas"].DatetimeIndex(given, copy=False, name=self.heading)


def plain_row(values: Any, assets: Assets) -> PlainRow | None:
    """Read a Series that is named by its time, or a table of one row. Return None for anything else."""
    if assets.names is None or assets.count < 2:
        return None
    pandas, polars = sys.modules["pandas"], sys.modules.get("polars")
    if type(values) is pandas.Series:
        if type(time := values.name) is pandas.Timestamp and assets.are(values.index) and not values.attrs:
            return PlainRow(row[np.newaxis], time, None) if checks.is_ready(row := values.values) else None
    elif type(values) is pandas.DataFrame:
        index = values.index
        if type(index) is pandas.DatetimeIndex and len(index) == 1 and assets.are(values.columns):
            is_plain = checks.is_ready(table := values.values) and not values.attrs
            return PlainRow(table, time, index) if is_plain and (time := index[0]) is not pandas.NaT else None
    elif polars is not None and type(values) is polars.DataFrame and values.shape == (1, assets.count + 1):
        (heading, *names), (time, *cells) = values.columns, values.row(0)
        is_dated = isinstance(time, datetime.date) and getattr(time, "tzinfo", None) is None
        if is_dated and names == assets.keys and _CELLS.issuperset(map(type, cells)):
            time = pandas.Timestamp(values.to_series(0).to_numpy()[0])  # which keeps any nanoseconds
            time = time.as_unit("ms") if time.unit == "s" else time  # as Polars converts a column of dates
            return PlainRow(np.array([cells], float), time, None, heading)
    return None
