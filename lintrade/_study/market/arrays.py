"""Small operations on tables of shape (rows, assets), which avoid a copy where they can."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._kernels.volatility import fill_forward

Parts = TypeVar("Parts", bound=tuple[Any, ...])
_CACHED_CELLS = 40_000


def rows_of(parts: Parts, rows: int | slice | NDArray[np.intp]) -> Parts:
    """Return a named tuple with some rows of each table in it, and of each such tuple in it."""
    taken = list(parts)
    for k, part in enumerate(taken):
        if isinstance(part, np.ndarray):
            taken[k] = part[rows] if part.ndim == 2 else part
        elif isinstance(part, tuple) and hasattr(part, "_fields"):
            taken[k] = rows_of(part, rows)
    return type(parts)(*taken)


def row_blocks(rows: slice, assets: int) -> Iterator[slice]:
    """Cut rows into blocks whose tables fit the cache."""
    step = max(_CACHED_CELLS // assets, 1)
    return (slice(at, min(at + step, rows.stop)) for at in range(rows.start, rows.stop, step))


def forward_filled(table: Floats, before: Floats | None = None) -> Floats:
    """Replace each NaN by the last value above it, if there is one. A row `before` comes first."""
    filled = np.empty((len(table) + (before is not None), table.shape[1]))
    filled[len(filled) - len(table) :] = table
    if before is not None:
        filled[0] = before
    fill_forward(filled)
    return filled


def log_ratios(table: Floats, other: Floats) -> Floats:
    """Return the log of one table of prices over another; NaN where the first is not positive."""
    return np.asarray(np.log(np.where(table > 0, table, np.nan) / other))


def only(flags: NDArray[np.bool_], table: Floats, other: float = 0.0) -> Floats:
    """Put `other` in a table wherever a flag is false, in place."""
    if not flags.all():
        np.copyto(table, other, where=~flags)
    return table


def counts(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Count the assets on each row. Testing for all of them is many times quicker than counting."""
    if len(flags) == 1:
        return np.array([np.count_nonzero(flags)], np.intp)
    return np.full(len(flags), flags.shape[1]) if flags.all() else np.count_nonzero(flags, axis=1)


def nan_as(table: Floats, value: float = 0.0) -> Floats:
    """Replace each NaN by a value. A table without any is not copied, so the result is only to be read."""
    missing = np.isnan(table)
    return np.where(missing, value, table) if np.count_nonzero(missing) else table


def rows_with_values(table: Floats) -> NDArray[np.bool_]:
    """Return which rows are not all NaN. Most tables show that in their first column."""
    found = ~np.isnan(table[:, 0])
    if len(unsure := np.flatnonzero(~found)):
        rows = slice(unsure[0], unsure[-1] + 1)
        found[rows] = ~np.isnan(table[rows]).all(axis=1)
    return np.asarray(found)


def copied_records(records: NDArray[np.void]) -> NDArray[np.void]:
    """Copy records of floats as one block, since NumPy would copy them field by field."""
    return np.ndarray(records.shape, records.dtype, bytearray(records.tobytes()))
