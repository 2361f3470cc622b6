"""A signal, its returns and its per-step settings, checked and brought to one shape."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from lintrade._base import checks
from lintrade._base.assets import Assets, labelled, named
from lintrade._base.checks import Floats
from lintrade._base.dates import readings
from lintrade._base.frames import tidy
from lintrade._base.labels import UNLABELLED, Labels, align, labels_of


class Panel(NamedTuple):
    """Arrays of one shape, (steps,) or (steps, columns). A setting may be one number instead."""

    signal: Floats
    returns: Floats
    cost: float | Floats
    rule: float | Floats
    labels: Labels = UNLABELLED
    impact: float | Floats = 0.0
    """The coefficient of impact."""
    exponent: float = 2.0

    def take(self, key: Any) -> Panel:
        return Panel(
            self.signal[key],
            self.returns[key],
            self.cost if isinstance(self.cost, float) else self.cost[key],
            self.rule if isinstance(self.rule, float) else self.rule[key],
            impact=self.impact if isinstance(self.impact, float) else self.impact[key],
            exponent=self.exponent,
        )

    def columns(self) -> list[Panel]:
        if self.signal.ndim == 1:
            return [self._replace(labels=UNLABELLED)]
        return [self.take((slice(None), column)) for column in range(self.signal.shape[1])]

    def refuse_infinities(self) -> None:
        checks.refuse("signal", self.signal, np.isinf, "not be infinite", self.labels)
        checks.refuse("returns", self.returns, np.isinf, "not be infinite", self.labels)

    def explain_failure(self) -> NoReturn:
        """The kernels only notice an infinity; finding its row is left for when there is one."""
        self.refuse_infinities()
        raise ValueError("signal, returns, cost or max_position is so large that the totals overflow")


def make_panel(
    signal: Any, returns: Any, cost: Any = 0.0, rule: Any = 0.0, impact: Any = 0.0, narrow: bool = False
) -> Panel:
    """`returns=None` stands for the signal itself. One-dimensional inputs apply to every column.

    If `narrow`, a signal or returns of float32 are not copied.
    """
    settings: dict[str, Any] = {"cost": cost, "rule": rule, "impact": impact}
    inputs = {"signal": signal} if returns is None else {"signal": signal, "returns": returns}
    for name, value in settings.items():
        if type(value) is float or not (
            isinstance(value, Mapping)
            or hasattr(value, "collect_schema")
            or hasattr(value, "columns")
            or np.ndim(value)
        ):
            settings[name] = checks.non_negative(name, value)
        else:
            inputs |= {key: tidy(key, inputs[key]) for key in ("signal", "returns") if key in inputs}
            inputs[name] = _by_column(name, value, list(inputs.values()))
    converted, labels = align(("signal", "returns") if narrow else (), **inputs)
    arrays = dict(zip(inputs, converted, strict=True))
    shape = converted[0].shape
    if not 1 <= len(shape) <= 2 or converted[-1].shape != shape or len(converted) > 2:
        arrays = broadcast(arrays)
    for name in settings:
        if name in arrays:
            settings[name] = _checked_setting(name, arrays[name], arrays["signal"], labels)
    return Panel(
        arrays["signal"],
        arrays.get("returns", arrays["signal"]),
        settings["cost"],
        settings["rule"],
        labels,
        settings["impact"],
    )


def _by_column(name: str, setting: Any, tables: list[Any]) -> Any:
    """Return a setting that names the columns of the panel as one row in their order; any other as it is."""
    wide = next((x for x in map(labels_of, tables) if x.columns is not None or len(x.names or ()) > 1), None)
    if isinstance(setting, (np.ndarray, list, tuple)) or (wide is None and not isinstance(setting, Mapping)):
        return setting
    count = 0 if wide is None else len(wide.names or wide.columns)
    assets = Assets.of(wide or UNLABELLED, count, "the columns")
    row = setting if wide is None else labelled(name, setting, assets.names)
    if checks.is_pandas(row) and row.ndim == 2 and len(row) == 1 and not readings(row.index):
        row = row.iloc[0]
    if not isinstance(setting, Mapping) and wide is not None:
        if np.ndim(row) != 1 or not checks.is_pandas(row) or not named(assets.names, row.index):
            return setting
        # Numbers may label the rows as well as the columns.
        numbered = row.index.inferred_type == "integer"
        if numbered and (
            set(row.index) != set(assets.names)
            or (wide.index is not None and set(row.index) == set(wide.index))
        ):
            return setting
    return assets.each(name, row)[np.newaxis]


def broadcast(arrays: dict[str, Floats]) -> dict[str, Floats]:
    for name, array in arrays.items():
        if not 1 <= array.ndim <= 2:
            raise ValueError(f"{name} must have one or two dimensions, time first, not shape {array.shape}")
    steps = len(arrays["signal"])
    wide = {name: array.shape[1] for name, array in arrays.items() if array.ndim == 2}
    for name, array in arrays.items():
        one_per_column = name in ("cost", "rule", "impact") and array.ndim == 2 and len(array) == 1
        if len(array) != steps and not one_per_column:
            raise ValueError(
                f"{name} has {len(array)} rows and signal has {steps}: the lengths must be equal"
            )
    if not wide:
        return arrays
    widths = set(wide.values()) - {1} or {1}
    if len(widths) > 1:
        raise ValueError(
            f"the numbers of columns differ: {', '.join(f'{k} has {n}' for k, n in wide.items())}"
        )
    shape = (steps, widths.pop())
    return {
        name: np.broadcast_to(a if a.ndim == 2 else a[:, np.newaxis], shape) for name, a in arrays.items()
    }


def _checked_setting(name: str, values: Floats, signal: Floats, labels: Labels) -> Floats:
    if values.size and not (values.min() >= 0 and values.max() < np.inf):
        # A row without a signal cannot trade, so it may lack a cost or a threshold too.
        values = np.where(np.isnan(values) & np.isnan(signal), 0.0, values)
        checks.refuse(
            name, values, lambda x: ~((x >= 0) & (x < np.inf)), "be finite and not negative", labels
        )
    return values


def live_rows(signal: Floats, returns: Floats) -> slice:
    """One column's rows from its signal's start to its last value: padding and a warm-up are no part of it.

    A signal made from returns lacks just the first row, and that row stays.
    """
    return rows_with(~np.isnan(signal), ~np.isnan(returns))


def rows_with(signalled: NDArray[np.bool_], earning: NDArray[np.bool_]) -> slice:
    present = signalled | earning
    if not signalled.any():
        return slice(0, 0)
    first, start = int(present.argmax()), int(signalled.argmax())
    return slice(first if start == first + 1 else start, len(present) - int(present[::-1].argmax()))
