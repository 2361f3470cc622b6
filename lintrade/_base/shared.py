"""Work that several variants of a study have in common, and whether their inputs agree."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, ParamSpec, TypeVar

import numpy as np

from lintrade._base import checks

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Shared:
    """Calls a function once for the `same` arguments. Its results are only to be read."""

    def __init__(self) -> None:
        self._calls: dict[Callable[..., Any], list[tuple[Any, Any]]] = {}

    def __call__(
        self, function: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        calls = self._calls.setdefault(function, [])
        found: list[Result] = [result for arguments, result in calls if same(arguments, (args, kwargs))]
        if not found:
            found.append(function(*args, **kwargs))
            calls.append(((args, kwargs), found[0]))
        return found[0]


def same(one: Any, other: Any) -> bool:
    """Say whether two values are equal all through. A value of an unknown type is the same only as itself."""
    if one is other or type(one) is not type(other):
        return one is other
    if isinstance(one, np.ndarray):
        if (one.shape, one.dtype) != (other.shape, other.dtype):
            return False
        # Most tables that differ do so in their last row.
        parts = [(one[-1], other[-1])] * bool(one.ndim > 1 and len(one)) + [(one, other)]
        return all(np.array_equal(x, y, equal_nan=one.dtype.kind == "f") for x, y in parts)
    if isinstance(one, (tuple, list)):
        return len(one) == len(other) and all(map(same, one, other))
    if isinstance(one, Mapping):
        return same(list(one.items()), list(other.items()))
    if is_dataclass(one):
        return same(vars(one), vars(other))
    if checks.is_pandas(one):
        labels = [(x.attrs, x.axes, x.name if x.ndim == 1 else None) for x in (one, other)]
        return same(*labels) and bool(one.equals(other))
    if hasattr(one, "identical") and hasattr(one, "is_unique"):  # a pandas Index
        return bool(one.identical(other))
    return (np.isscalar(one) or isinstance(one, (frozenset, range))) and bool(one == other)


def checksum(value: Any) -> int:
    """Return a number that changes if an array, pandas table, list or dict in a value is edited."""
    if checks.is_pandas(value):
        value = value.to_numpy()
    if isinstance(value, np.ndarray) and value.ndim and value.dtype.kind in "biuf" and value.itemsize <= 8:
        # The sum reads every cell quickly. Some rows are read in order too, for edits that leave it alone.
        total = int(value.view(f"u{value.itemsize}").sum(dtype=np.uint64))
        return zlib.crc32(value[:: len(value) // 200 + 1].tobytes(), hash(total) & 0xFFFFFFFF)
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, (list, tuple, Mapping)):
        return hash(tuple(map(checksum, value.values() if isinstance(value, Mapping) else value)))
    return zlib.crc32(repr(value).encode()) if isinstance(value, (str, int, float)) else 0
