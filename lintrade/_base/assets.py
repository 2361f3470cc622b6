"""Values that are given for each asset, matched to the assets by label whatever holds them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.dates import readings
from lintrade._base.display import listed
from lintrade._base.extras import require
from lintrade._base.frames import asset_column, own_column, with_columns
from lintrade._base.labels import Labels, matched

_REMEMBERED = 8  # indexes


def labelled(name: str, values: Any, names: Any = None) -> Any:
    """Return `values` as a pandas object if they carry labels, and unchanged if not.

    A column of tickers becomes the index, and a mapping or a lone column over the assets becomes a Series.
    `names` are the assets, if known.
    """
    if type(values) is np.ndarray:
        return values
    if checks.is_pandas(values) and values.index.nlevels > 1 and _levels_name_assets(values.index, names):
        return values.iloc[:, 0] if values.shape[1:] == (1,) else values
    if isinstance(values, Mapping) and not getattr(values, "dims", None):  # an xarray Dataset is a mapping
        cells = {key: cell.item() if hasattr(cell, "dims") else cell for key, cell in values.items()}
        return require("pandas", "data").Series(cells, dtype=None if cells else float)
    table = own_column(with_columns(name, values), names)
    if not checks.is_pandas(table) or table.ndim == 1:
        return table
    numbered = isinstance(table.index, require("pandas", "data").RangeIndex)
    rows_named = not _is_numbered(values, table, 0, names) and _runs_down(table, names)
    if (numbered or not rows_named) and (column := asset_column(table, names)) is not None:
        table, rows_named = table.set_index(column), True
        table.index = table.index.astype(int) if table.index.dtype.kind == "f" else table.index
    return table.iloc[:, 0] if rows_named and table.shape[1] == 1 else table


def labelled_down(name: str, values: Any, names: Any = None) -> Any:
    """Return what `labelled` does, for a table with a row for each asset; an array if it names no asset."""
    table = labelled(name, values, names)
    if not checks.is_pandas(table) or table.ndim == 1:
        return table
    rows_numbered, columns_numbered = (_is_numbered(values, table, axis, names) for axis in (0, 1))
    if names is None:
        return table.to_numpy() if rows_numbered else table
    rows, columns = (len(axis) == len(names) for axis in table.axes)
    if (rows and rows_numbered and not columns) or (columns and columns_numbered and not rows):
        return table.to_numpy()
    return table.T if named(names, table.columns) > named(names, table.index) * (not rows_numbered) else table


def labelled_row(name: str, values: Any, names: Any = None) -> Any:
    """Return what `labelled` does, with a table of one row reduced to a Series."""
    values = labelled(name, values, names)
    return values.iloc[0] if checks.is_pandas(values) and values.ndim == 2 and len(values) == 1 else values


def labelled_square(name: str, values: Any) -> Any:
    """Return what `labelled` does, for a matrix whose rows take its columns' names if they have none."""
    if isinstance(values, np.ndarray) or (checks.is_pandas(values) and values.shape == (len(values),) * 2):
        return values
    table = labelled(name, values)
    unnamed = checks.is_pandas(table) and isinstance(table.index, require("pandas", "data").RangeIndex)
    return table.set_axis(table.columns) if unnamed and table.shape == (len(table),) * 2 else table


def _levels_name_assets(index: Any, names: Any) -> bool:
    """Say whether a MultiIndex names assets by tuples, rather than a long table's times and assets."""
    return all(map(_is_tickers, index.levels)) if names is None else bool(index.nlevels == names.nlevels)


def named(names: Any, labels: Any) -> int:
    """Count the assets that are among some labels."""
    if names is None or (labels.dtype.kind == "M" and names.inferred_type == "string"):
        return 0
    return len(set(names.tolist()).intersection(labels.tolist()))


def _is_numbered(given: Any, table: Any, axis: int, names: Any) -> bool:
    """Say whether an axis of `table` has only the numbers that pandas gives where there are no labels.

    In a pandas table they do name numbered assets, if there is one for each.
    """
    labels = table.axes[axis]
    if not isinstance(labels, require("pandas", "data").RangeIndex):
        return False
    if checks.is_pandas(given):
        return names is not None and len(labels) != len(names)
    return labels.name not in getattr(given, "indexes", ())


def _is_tickers(labels: Any) -> bool:
    return labels.inferred_type == "string" and not readings(labels)


def _runs_down(table: Any, names: Any) -> bool:
    """Say whether the assets label a table's rows rather than its columns."""
    if names is None:
        return _is_tickers(table.index)
    return named(names, table.index) > named(names, table.columns)


@dataclass(frozen=True)
class Assets:
    """The assets of one call, in the order that every other argument is brought into."""

    count: int
    names: Any = None
    """A pandas Index. Without one, values are matched by position."""
    owner: str = "prices"
    """The argument that the names come from, for messages."""
    ignore_others: bool = False
    """Whether values for other assets are ignored, so that one list can serve any part of a universe."""

    @classmethod
    def of(cls, labels: Labels, count: int, owner: str) -> Assets:
        """Take the names from a table's columns, whether or not it has an index."""
        if labels.columns is None and labels.names is not None and len(labels.names) == count:
            return cls(count, require("pandas", "data").Index(labels.names), owner)
        return cls(count, labels.columns, owner)

    @property
    def labels(self) -> Labels:
        """The labels by which a message names the asset of a value."""
        return Labels(columns=self.names)

    @cached_property
    def keys(self) -> Sequence[Any]:
        """The names as plain Python objects, or the assets' numbers if they have no names."""
        return range(self.count) if self.names is None else self.names.tolist()

    def are(self, labels: Any) -> bool:
        """Say whether a pandas Index holds just these assets' names, as plain text and in their order."""
        if any(map(labels.is_, self._matched)):
            return True
        if is_same := self._is_text and labels.dtype == self.names.dtype and labels.equals(self.names):
            self._matched[:] = [labels, *self._matched[:_REMEMBERED]]
        return bool(is_same)

    @cached_property
    def _matched(self) -> list[Any]:
        """The last indexes that `are` has accepted. The rows of one table all share theirs."""
        return []

    @cached_property
    def _is_text(self) -> bool:
        """Whether the names are text, and all differ."""
        return self.names is not None and bool(self.names.inferred_type == "string" and self.names.is_unique)

    def in_order(self, name: str, values: Any, axis: int = 0, absent: float | None = None) -> Any:
        """Put one axis of a pandas object in the assets' order. `absent` stands in for an asset it lacks."""
        if self.names is None or not checks.is_pandas(values):
            return values
        if self.are(own := values.axes[axis]):
            return values
        if self.ignore_others and not own.equals(self.names):
            wanted, given = set(self.names), set(own)
            values = values.take([k for k, label in enumerate(own) if label in wanted], axis=axis)
            kept, missing = values.axes[axis], [label for label in self.names if label not in given]
            if not kept.is_unique:
                raise ValueError(f"{name} has more than one value for {kept[kept.duplicated()][0]!r}")
            if len(missing) and absent is None:
                raise ValueError(f"{name} has no value for {listed(missing)}")
            if len(missing) == self.count and len(own):
                raise ValueError(f"{name} has none of the assets, such as {missing[0]!r}")
            if len(missing):
                flags = any(kind.kind == "b" for kind in np.ravel(values.dtypes))
                return (values.astype(float) if flags else values).reindex(
                    **{"columns" if axis else "index": self.names}, fill_value=absent
                )
        return matched(name, values, axis, self.names, self.owner)

    def others(self, labels: Any) -> list[Any]:
        """Return the labels that name none of these assets."""
        if self.are(labels):
            return []
        wanted = set(self.keys)
        return [label for label in labels.tolist() if label not in wanted]

    def each(self, name: str, values: Any, absent: float | None = None) -> Floats:
        """Return an array with a value for each asset, from one number or from one for each."""
        if self.names is None and isinstance(values, Mapping):
            raise ValueError(f"{name} is given by name, but the columns have no names")
        if self.names is not None:
            values = labelled_row(name, values, self.names)
            if np.ndim(values) == 1:
                values = self.in_order(name, values, absent=absent)
        array = checks.floats(name, values)
        if array.shape not in ((), (self.count,), (1, self.count)):
            raise ValueError(
                f"{name} must be one number or one for each of {self.count} assets, not shape {array.shape}"
            )
        return np.broadcast_to(array.ravel(), self.count)

    def labels_for(self, name: str, values: Any) -> list[Any]:
        """Return a label for each asset, such as its group, from one label or from one for each."""
        if self.names is None and isinstance(values, Mapping):
            raise ValueError(f"{name} is given by name, but the columns have no names")
        if self.names is not None and not isinstance(values, str):
            values = labelled_row(name, values, self.names)
            values = self.in_order(name, values) if np.ndim(values) == 1 else values
        if np.shape(values) not in ((), (self.count,)):
            raise ValueError(
                f"{name} must be one label or one for each of {self.count} assets, not shape "
                f"{np.shape(values)}"
            )
        labels: list[Any] = np.broadcast_to(np.array(values, object), self.count).tolist()
        if missing := [k for k, x in enumerate(labels) if str(x).strip() in ("", "nan", "None", "<NA>")]:
            raise ValueError(f"{name} has no value for {self.listed(missing)}")
        return labels

    def listed(self, places: Any) -> str:
        """Name the assets at some places, for a message."""
        places = list(map(int, places))
        return f"asset {listed(places)}" if self.names is None else listed(self.names[places])

    def exposures(self, name: str, values: Any) -> Floats:
        """Return a table of shape (exposures, assets), from one whose assets run along either axis."""
        if self.names is not None:
            values = self.in_order(name, labelled_down(name, values, self.names))
        array = checks.finite_floats(name, values)
        if array.ndim not in (1, 2) or self.count not in array.shape:
            raise ValueError(
                f"{name} must have shape ({self.count},) or ({self.count}, exposures), not {array.shape}"
            )
        return np.atleast_2d(array.T if len(array) == self.count else array)
