"""Labels: matched on the way in, restored on the way out. pandas is never imported here."""

from __future__ import annotations

import sys
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.dates import check_order
from lintrade._base.days import on_one_clock
from lintrade._base.frames import NamedColumns, indexed, names_of, own_column, tidy


class Labels(NamedTuple):
    """The labels of a call's pandas inputs; None where there are none."""

    index: Any = None
    columns: Any = None
    name: Any = None
    names: list[str] | None = None
    """The names of the columns of a table that has no index."""

    def over_time(self, values: Any) -> Any:
        if self.index is None:
            return (
                values
                if self.names is None or values.ndim != 2 or values.shape[1] != len(self.names)
                else NamedColumns.of(values, self.names)
            )
        pandas = sys.modules["pandas"]
        if values.ndim == 1:
            return pandas.Series(values, index=self.index, name=self.name, copy=False)
        return pandas.DataFrame(values, index=self.index, columns=self.columns, copy=False)

    def over_columns(self, values: Any) -> Any:
        return values if self.index is None else sys.modules["pandas"].Series(values, index=self.columns)


UNLABELLED = Labels()
_FLOAT32 = np.dtype(np.float32)


def table_of(columns: dict[str, Any], index: Any) -> Any:
    """Return columns as a DataFrame with this index, or as they are if the caller gave no pandas objects."""
    return columns if index is None else sys.modules["pandas"].DataFrame(columns, index)


def labels_of(values: Any) -> Labels:
    if not checks.is_pandas(values):
        return UNLABELLED if names_of(values) is None else Labels(names=values.names)
    if values.ndim == 1:
        return Labels(values.index, None, values.name)
    return Labels(values.index, values.columns)


def shared_labels(first: Any, second: Any) -> Labels:
    """Return the labels of two Series that plainly need no matching and are in order; else `UNLABELLED`."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and type(first) is type(second) is pandas.Series:
        index = first.index
        ordered = type(index) is pandas.RangeIndex or (
            type(index) is pandas.DatetimeIndex and index.is_monotonic_increasing and index.is_unique
        )
        if ordered and (
            index.is_(second.index) or (index.dtype == second.index.dtype and index.equals(second.index))
        ):
            return Labels(index, None, first.name)
    return UNLABELLED


def elementwise(name: str, values: Any, function: checks.ArrayFunction) -> Any:
    """Apply `function` to a number or an array, in the caller's shape and labels. NaN gives NaN."""
    values = indexed(name, values)
    array = checks.floats(name, values)
    checks.refuse(name, array, np.isinf, "not be infinite")
    known = ~np.isnan(array)
    out = np.full(array.shape, np.nan)
    if known.any():
        out[known] = function(array[known])
    return labels_of(values).over_time(out) if array.ndim else float(out)


def align(narrow: Collection[str] = (), /, **inputs: Any) -> tuple[list[Floats], Labels]:
    """Return the inputs as float arrays whose rows (time) and columns follow the first labelled input's.

    Those named in `narrow` stay float32 if they are.
    """
    labels, row_owner, column_owner = UNLABELLED, "", ""
    tidied = {name: tidy(name, values) for name, values in inputs.items()}
    wide = (one.columns for one in tidied.values() if checks.is_pandas(one) and one.shape[1:] > (1,))
    assets = next(wide, None)
    for name, values in tidied.items():
        if checks.is_pandas(values):
            values = own_column(values, assets)
            if labels.index is None:
                labels, row_owner, column_owner = labels_of(values), name, name
                check_order(name, values.index)
            else:
                values = matched(name, values, 0, labels.index, row_owner)
                if values.ndim == 2 and labels.columns is None:
                    labels, column_owner = labels._replace(columns=values.columns), name
                elif values.ndim == 2:
                    values = matched(name, values, 1, labels.columns, column_owner)
        tidied[name] = values
    named, names = {name: one for name, one in tidied.items() if names_of(one) is not None}, None
    if named and labels.columns is not None and len(labels.columns) > 1:
        names = list(labels.columns)
    elif named:
        column_owner = next((name for name, one in named.items() if len(one.names) > 1), list(named)[-1])
        names = named[column_owner].names
    for name, values in named.items():
        tidied[name] = _by_name(name, values, names or [], column_owner)
    if names is not None and labels.index is None:
        labels = Labels(names=names)
    return [
        (either_precision if name in narrow else checks.floats)(name, values)
        for name, values in tidied.items()
    ], labels


def either_precision(name: str, values: Any) -> Floats:
    """Return floats, and leave those of float32 where they are."""
    if checks.is_pandas(values) and set(values.dtypes if values.ndim == 2 else [values.dtype]) == {_FLOAT32}:
        values = values.to_numpy()
    if type(values) in (np.ndarray, np.memmap) and values.dtype == _FLOAT32 and values.flags.aligned:
        return np.asarray(values)
    return checks.floats(name, values)


def _by_name(name: str, table: NamedColumns, names: list[Any], owner: str) -> Floats:
    own = table.names or []
    # A lone column serves every asset, unless it is named after one of them.
    if own == names or (1 in (len(names), len(own)) and set(own).isdisjoint(names)):
        return np.asarray(table)
    if odd := set(names).symmetric_difference(own):
        only = min(odd, key=str)
        raise ValueError(
            f"{name} and {owner} have different columns ({only} is only in "
            f"{owner if only in names else name}); rename them, or pass arrays to match them by position"
        )
    places = {label: place for place, label in enumerate(own)}
    return np.asarray(table)[:, [places[label] for label in names]]


def matched(name: str, values: Any, axis: int, target: Any, owner: str) -> Any:
    """Put one axis of a pandas object in the order of `target`, which must hold the same labels."""
    own = values.axes[axis]
    if own is target:
        return values
    own_dates, dates = on_one_clock(own, target)
    if own_dates is not None and dates is not None:
        own, target = own_dates, dates  # whichever library's type holds them
    zones = [getattr(labels, "tz", "undated") for labels in (own, target)]
    if "undated" not in zones and (zones[0] is None) != (zones[1] is None):
        naive, aware = (name, owner) if zones[0] is None else (owner, name)
        raise ValueError(
            f"{aware} has a time zone and {naive} is naive, so their times cannot be matched; "
            f"use {naive}.tz_localize(...)"
        )
    if own.equals(target):
        return values
    if not (own.is_unique and target.is_unique):
        raise ValueError(f"{name} and {owner} have different labels, and repeated ones, so cannot be matched")
    order = own.get_indexer(target)
    if len(own) == len(target) and (order >= 0).all():
        return values.take(order, axis=axis)
    if zones.count("undated") == 1 and "string" in (own.inferred_type, target.inferred_type):
        dated, text = (name, owner) if zones[1] == "undated" else (owner, name)
        raise ValueError(
            f"{dated} has dates and {text} has text for labels; convert those with pandas.to_datetime"
        )
    if (order < 0).any():
        example = f"{target[order < 0][0]} is only in {owner}"
    else:
        example = f"{own[target.get_indexer(own) < 0][0]} is only in {name}"
    raise ValueError(
        f"{name} and {owner} have different labels ({len(own)} and {len(target)}; {example}); "
        "match them first, for example with .align() or .reindex()"
    )
