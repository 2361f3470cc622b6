"""Conversion and checking of what callers pass. Each error names the argument and the value."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import NDArray

from lintrade._base.messages import Message, Option

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
ArrayFunction: TypeAlias = Callable[[Floats], Any]

_FLOAT64 = np.dtype(np.float64)
_SCAN_ROWS = 1 << 16


def real(name: str | Option, value: Any) -> float:
    """Return one finite number as a float."""
    if type(value) is not float:
        if isinstance(value, (str, bytes, bool, np.bool_, complex, np.complexfloating)) or np.ndim(value):
            raise TypeError(Message(name, f" must be one real number, not {_brief(value)}"))
        try:
            value = float(value)
        except TypeError:
            raise TypeError(Message(name, f" must be one real number, not {_brief(value)}")) from None
        except OverflowError:
            value = math.inf
    if not math.isfinite(value):
        raise ValueError(Message(name, f" must be finite, not {value}"))
    return value  # type: ignore[no-any-return]


def non_negative(name: str | Option, value: Any) -> float:
    number = real(name, value)
    if number < 0:
        raise ValueError(Message(name, f" must not be negative, but is {number}"))
    return number + 0.0  # drops the sign of -0.0


def positive(name: str | Option, value: Any) -> float:
    number = real(name, value)
    if number <= 0:
        raise ValueError(Message(name, f" must be positive, not {number}"))
    return number


def count(name: str | Option, value: Any, least: int = 0) -> int:
    """Return a whole number of at least `least` as an int; a float such as 1e6 is accepted."""
    if isinstance(value, (float, np.floating)):
        if not float(value).is_integer():
            raise ValueError(Message(name, f" must be a whole number, not {value}"))
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(Message(name, f" must be a whole number, not {_brief(value)}"))
    number = operator.index(value)
    if number < least:
        raise ValueError(Message(name, f" must be at least {least}, not {number}"))
    return number


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {_brief(value)}")
    return value


def caps(max_position: Any, *, open_ended: bool = False) -> tuple[float, float]:
    """Return the (short, long) sizes. If `open_ended`, as under a risk penalty, either may be infinite."""
    if type(max_position) is float or np.ndim(max_position) == 0:
        size = positive("max_position", max_position)
        return size, size
    if np.shape(max_position) != (2,) or is_pandas(max_position):  # its labels would be ignored
        raise ValueError(f"max_position must be one size or (short, long) sizes, not {_brief(max_position)}")
    short, long = (
        math.inf if open_ended and size == math.inf else non_negative(f"max_position's {side} size", size)
        for side, size in zip(("short", "long"), max_position, strict=True)
    )
    sizes = short, long
    if not any(sizes):
        raise ValueError("max_position is (0, 0), which allows no position at all")
    return sizes


def is_pandas(values: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(values, (pandas.Series, pandas.DataFrame))


def is_ready(values: Any) -> TypeGuard[Floats]:
    """Return whether `values` is an aligned float64 ndarray, which needs no conversion."""
    return type(values) is np.ndarray and values.dtype is _FLOAT64 and values.flags.aligned


def floats(name: str, values: Any) -> Floats:
    """Return an aligned float64 array with NaN for missing values, without a copy if it is one already."""
    if is_ready(values):
        return values
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, floats(name, values.data))
    if is_pandas(values) and values.ndim == 1 and values.dtype is _FLOAT64:
        return floats(name, values.values)
    if is_pandas(values) and all(
        t.kind in "biuf" for t in set(values.dtypes if values.ndim == 2 else [values.dtype])
    ):
        return floats(name, values.to_numpy(np.float64, na_value=np.nan))  # nullable ones too
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "O" and array.ndim:
        return _from_objects(name, array, values if is_pandas(values) else None)
    if array.dtype.kind == "O":
        return np.asarray(real(name, values))
    if array.dtype.kind not in "biuf":
        kind = "text" if array.dtype.kind in "SU" else f"{array.dtype} values"
        share = "; write 5 bp as 5e-4" if isinstance(values, str) and values.endswith(("bp", "%")) else ""
        raise ValueError(f"{name} must hold real numbers, not {kind}: {_brief(values)}{share}")
    return np.require(array, np.float64, "A")


def broadcast(values: Any, shape: tuple[int, ...]) -> Floats:
    """Return values in a shape, only to be read. For one row it is far quicker than `broadcast_to`."""
    if type(values) is float and shape[0] == 1:
        return np.full(shape, values)
    if type(values) is np.ndarray:
        if values.shape == shape:
            return values
        if (1, *values.shape) == shape:
            return values[np.newaxis]
    return np.broadcast_to(values, shape)


def _from_objects(name: str, array: NDArray[Any], labels: Any) -> Floats:
    missing = getattr(sys.modules.get("pandas"), "NA", None)
    out = np.empty(array.shape)
    for index, item in np.ndenumerate(array):
        try:
            if isinstance(item, (str, bytes, np.complexfloating)):
                raise TypeError
            out[index] = np.nan if item is None or item is missing else float(item)
        except (TypeError, OverflowError):
            raise ValueError(
                f"{name} must hold real numbers, but is {_brief(item)}{place(index, labels)}"
            ) from None
    return out


def place(index: tuple[int, ...], labels: Any = None) -> str:
    """Word a cell's place for a message. `labels` has the table's `index` and `columns`, or None for each."""
    if not index:
        return ""
    rows, columns = getattr(labels, "index", None), getattr(labels, "columns", None)
    if rows is None and columns is not None and len(index) == 1:
        return f" for {list(columns)[index[0]]!r}"
    label = "" if rows is None else f" ({rows[index[0]]})"
    names = [column if columns is None else repr(list(columns)[column]) for column in index[1:]]
    return f" at row {index[0]}{label}" + "".join(f", column {name}" for name in names)


def refuse(name: str | Option, values: Floats, bad: ArrayFunction, must: str, labels: Any = None) -> None:
    """Raise a ValueError at the first value for which `bad` holds; it scans in pieces to save memory."""
    rows = values if values.ndim else values.reshape(1)
    for start in range(0, len(rows), _SCAN_ROWS):
        found = bad(rows[start : start + _SCAN_ROWS])
        if np.count_nonzero(found):
            row, *rest = (int(i) for i in np.argwhere(found)[0])
            index = (start + row, *rest)
            found_there = f", but is {rows[index]}{place(index[: values.ndim], labels)}"
            raise ValueError(Message(name, " must ", must, found_there))


def finite_floats(name: str, values: Any, labels: Any = None) -> Floats:
    array = floats(name, values)
    refuse(name, array, lambda x: ~np.isfinite(x), "be finite", labels)
    return array


def sizes(name: str, values: Any, labels: Any = None) -> Floats:
    """Return an array of finite, non-negative numbers."""
    array = finite_floats(name, values, labels)
    refuse(name, array, lambda x: x < 0, "not be negative", labels)
    return array


def call(
    name: str, function: ArrayFunction, argument: Floats, *, finite: bool = True, nan: bool = False
) -> Floats:
    """Call a user's function on a copy of an array, and check its result.

    ``finite=False`` allows infinities in the result, and ``nan=True`` allows any value.
    """
    flat = np.array(argument, dtype=np.float64).ravel()
    try:
        with np.errstate(all="ignore"):
            result = function(flat)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} failed on an array; it must work element by element: {error}") from error
    values = floats(f"the result of {name}", result)
    if values.shape not in (flat.shape, ()):
        raise ValueError(f"{name} returned shape {values.shape} for an array of shape {flat.shape}")
    values = np.array(np.broadcast_to(values, flat.shape)).reshape(argument.shape)
    bad = ~np.isfinite(values) if finite else np.isnan(values)
    if bad.any() and not nan:
        raise ValueError(f"{name} must be finite, but is {values[bad][0]} at {argument[bad][0]:.6g}")
    return values


def _brief(value: Any) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else f"{text[:57]}..."
