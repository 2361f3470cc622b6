"""pandas labels: matched on the way in, restored on the way out. pandas is never imported here."""

from __future__ import annotations

import sys
from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import Floats

_DAYS_PER_YEAR = 365.25


class Labels(NamedTuple):
    """The labels of a call's pandas inputs; None where there are none."""

    index: Any = None
    columns: Any = None
    name: Any = None

    def over_time(self, values: Any) -> Any:
        if self.index is None:
            return values
        pandas = sys.modules["pandas"]
        if values.ndim == 1:
            return pandas.Series(values, index=self.index, name=self.name, copy=False)
        return pandas.DataFrame(values, index=self.index, columns=self.columns, copy=False)

    def over_columns(self, values: Any) -> Any:
        return values if self.index is None else sys.modules["pandas"].Series(values, index=self.columns)


UNLABELLED = Labels()


def labels_of(values: Any) -> Labels:
    if not checks.is_pandas(values):
        return UNLABELLED
    if values.ndim == 1:
        return Labels(values.index, None, values.name)
    return Labels(values.index, values.columns)


def elementwise(name: str, values: Any, function: checks.ArrayFunction) -> Any:
    """`function` of a number or an array, in the caller's shape and labels. NaN gives NaN."""
    array = checks.floats(name, values)
    checks.refuse(name, array, np.isinf, "not be infinite")
    known = ~np.isnan(array)
    out = np.full(array.shape, np.nan)
    if known.any():
        out[known] = function(array[known])
    return labels_of(values).over_time(out) if array.ndim else float(out)


def align(**inputs: Any) -> tuple[list[Floats], Labels]:
    """The inputs as float arrays whose rows (time) and columns follow those of the first pandas input."""
    arrays, labels, row_owner, column_owner = [], UNLABELLED, "", ""
    for name, values in inputs.items():
        if checks.is_pandas(values):
            if labels.index is None:
                labels, row_owner, column_owner = labels_of(values), name, name
                _check_order(name, values.index)
            elif values.ndim == 1 and _labels_columns(values.index, labels):
                values = matched(name, values, 0, labels.columns, column_owner).to_numpy()[np.newaxis]
            else:
                values = matched(name, values, 0, labels.index, row_owner)
                if values.ndim == 2 and labels.columns is None:
                    labels, column_owner = labels._replace(columns=values.columns), name
                elif values.ndim == 2:
                    values = matched(name, values, 1, labels.columns, column_owner)
        arrays.append(checks.floats(name, values))
    return arrays, labels


def _labels_columns(index: Any, labels: Labels) -> bool:
    """Whether a Series holds one value for each column of a panel."""
    return (
        labels.columns is not None
        and len(index) == len(labels.columns)
        and set(index) == set(labels.columns)
        and set(index) != set(labels.index)
    )


def _check_order(name: str, index: Any) -> None:
    dated = index.inferred_type in ("datetime64", "datetime", "date", "period", "timedelta64")
    if (dated or index.dtype.kind == "M") and not index.is_monotonic_increasing:
        row = int(np.argmin(np.asarray(index[1:] >= index[:-1]))) + 1
        raise ValueError(
            f"{name} must run from oldest to newest, but row {row} ({index[row]}) follows "
            f"{index[row - 1]}; use .sort_index()"
        )


def matched(name: str, values: Any, axis: int, target: Any, owner: str) -> Any:
    own = values.axes[axis]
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
    if (order < 0).any():
        example = f"{target[order < 0][0]} is only in {owner}"
    else:
        example = f"{own[target.get_indexer(own) < 0][0]} is only in {name}"
    raise ValueError(
        f"{name} and {owner} have different labels ({len(own)} and {len(target)}; {example}); "
        "match them first, for example with .align() or .reindex()"
    )


def bars_per_year(index: Any) -> float | None:
    """The observed number of rows a year, or None if the index holds no dates."""
    if index is None or len(index) < 2:
        return None
    if index.inferred_type == "period":
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime"):
        index = sys.modules["pandas"].to_datetime(index, utc=index.inferred_type == "datetime")
    elif index.dtype.kind == "M":
        index = sys.modules["pandas"].DatetimeIndex(index)
    else:
        return None
    days = float((index[-1] - index[0]).total_seconds()) / 86400
    if days <= 0:
        return None
    if days < 56:
        # A few sessions show too few nights and weekends for the elapsed time to be the measure.
        per_day = np.unique(index.normalize().asi8, return_counts=True)[1]
        if per_day.max() > 1:
            full_day = float(np.median(per_day)) if len(per_day) > 2 else float(per_day.max())
            return full_day * (_DAYS_PER_YEAR if (index.day_of_week == 5).any() else 252)
    return (len(index) - 1) * _DAYS_PER_YEAR / days
