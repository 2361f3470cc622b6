"""One row of prices, signals, holdings and costs, written to a `Stream`."""

from __future__ import annotations

from typing import Any

import numpy as np

from lintrade._base.assets import Assets
from lintrade._base.checks import Floats
from lintrade._base.dates import dates_of
from lintrade._checks.findings import Finding
from lintrade._study.book import inputs
from lintrade._study.book.stream import Stream
from lintrade._study.market.actions import has_actions

_FLOAT = np.dtype(float)


def is_one_row(prices: Any) -> bool:
    """Say whether `prices` may be a single row, as far as that shows without reading them."""
    shape: tuple[int, ...] = getattr(prices, "shape", ())
    return len(shape) < 2 or shape[0] == 1


def attempt_arrays(stream: Stream, prices: Any, signals: Any, amounts: Any, cost: Any) -> bool | None:
    """Attempt a row that is all plain arrays, and say whether it can be taken; None for any other row."""
    rows = stream.signals
    if type(signals) is not dict:
        if not (signals is None or (type(signals) is np.ndarray and len(rows) == 1)):
            return None
        signals = {} if signals is None else dict.fromkeys(rows, signals)
    if len(signals) != len(rows) or not _copied(prices, stream.prices):
        return None
    for name, row in rows.items():
        if not _copied(signals.get(name), row):
            return None
    if not (amounts is None or _copied(amounts, stream.amounts)):
        return None
    is_plain = cost is None or type(cost) is float or _is_like(cost, stream.prices)
    return stream.attempt(None, cost) if is_plain else None


def _is_like(values: Any, row: Floats) -> bool:
    return type(values) is np.ndarray and values.dtype is _FLOAT and values.shape == row.shape


def _copied(values: Any, row: Floats) -> bool:
    if is_like := _is_like(values, row):
        row[...] = values
    return is_like


def attempt_labelled(
    stream: Stream, assets: Assets, prices: Any, signals: Any, amounts: Any, cost: Any
) -> inputs.NewPrices | None:
    """Attempt a row in any form that `Book.update` reads. Return its prices if it can be taken."""
    new, findings = inputs.read_prices(prices, assets, is_dated=stream.time is not None), list[Finding]()
    if new.grid.rows > 1 or has_actions(None, prices):
        return None
    new = new.among(stream.spacing)
    for name, values in inputs.signals_by_name(signals, list(stream.signals)).items():
        if callable(values):
            return None
        stream.signals[name][...] = inputs.read_signal(name, values, new, findings)[0]
    stream.prices[...] = new.table[0]
    if amounts is not None:
        stream.amounts[...] = inputs.read_holdings(amounts, assets)
    time = new.time
    if time is None and (dates := dates_of(new.grid.times)) is not None:
        time = dates[0]
    cost = None if cost is None else inputs.read_cost(cost, assets)
    return new if not findings and stream.attempt(time, cost) else None
