"""Tables over time, brought to the prices' rows and assets."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks
from lintrade._base.assets import Assets, named
from lintrade._base.checks import Floats
from lintrade._base.dates import check_order, dates_of
from lintrade._base.display import listed
from lintrade._base.frames import own_column, with_columns
from lintrade._base.labels import Labels, matched


class Grid(NamedTuple):
    """The rows and assets of the prices."""

    rows: int
    times: Any
    """The rows' labels as a pandas Index, or None for an array."""
    assets: Assets

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.assets.count

    @property
    def labels(self) -> Labels:
        return Labels(self.times, self.assets.names)

    def table(self, name: str, values: Any, notes: list[str] | None = None, infinite: bool = False) -> Floats:
        """Put a table on this grid. A value dated between two rows belongs to the later one.

        An asset without a column gets NaN, and is named in `notes`. A Series serves every asset. An
        infinity is refused unless `infinite`.
        """
        values = own_column(with_columns(name, values), self.assets.names)
        if checks.is_pandas(values):
            check_order(name, values.index)
            if values.ndim == 2 and self.assets.names is not None:
                values = self._on_assets(name, values, [] if notes is None else notes)
            if self.times is not None:
                values = self._on_rows(name, values)
        array = checks.floats(name, values)
        array = array[:, np.newaxis] if array.ndim == 1 else array
        if array.ndim != 2 or len(array) != self.rows or array.shape[1] not in (1, self.assets.count):
            raise ValueError(
                f"{name} must have the prices' shape {self.shape}, or be one column, not {array.shape}"
            )
        if not infinite:
            checks.refuse(
                name,
                array,
                np.isinf,
                "not be infinite",
                self.labels if array.shape == self.shape else Labels(self.times),
            )
        return np.broadcast_to(array, self.shape)

    def history(self, name: str, values: Any, notes: list[str], infinite: bool = False) -> Floats:
        """Put a table on this grid, and refuse one that leaves it empty."""
        table = self.table(name, values, notes, infinite)
        if np.isnan(table).all():
            raise ValueError(f"{name} has no value on the prices' rows and assets")
        return table

    def _on_assets(self, name: str, frame: Any, notes: list[str]) -> Any:
        names = self.assets.names
        if not frame.columns.is_unique or not named(names, frame.columns):
            by_asset = named(names, frame.index)
            advice = "pick one of its columns" if by_asset else "give several signals as a dict of tables"
            raise ValueError(
                f"{name} must have a column for each asset, such as {names[0]!r}, but has "
                f"{', '.join(map(repr, frame.columns[:4]))}; {advice}"
            )
        if len(absent := names[~names.isin(frame.columns)]):
            notes.append(f"missing columns: {name} has none for {listed(absent)}")
        return self.assets.in_order(name, frame, axis=1, absent=np.nan)

    def _on_rows(self, name: str, values: Any) -> Any:
        if values.index.equals(self.times):
            return values
        own, rows = dates_of(values.index), dates_of(self.times)
        if own is None or rows is None or (own.tz is None) != (rows.tz is None):
            if own is None and rows is None and values.index.isin(self.times).all():
                return values.reindex(self.times)
            return matched(name, values, 0, self.times, "prices")
        # A month's value is not known before the month is over.
        own, rows = (
            index.to_timestamp(how="end") if index.inferred_type == "period" else dates
            for index, dates in ((values.index, own), (self.times, rows))
        )
        places = np.searchsorted(rows.as_unit("ns").asi8, own.as_unit("ns").asi8)
        return values.groupby(places).last().reindex(range(len(rows)))


def forward_filled(table: Floats) -> Floats:
    """Replace each NaN by the last value above it, if there is one."""
    rows = np.where(np.isnan(table), 0, np.arange(len(table))[:, np.newaxis])
    return np.take_along_axis(table, np.maximum.accumulate(rows), 0)
