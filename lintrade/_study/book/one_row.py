"""One row of prices, signals, holdings and costs, written to a `Stream`."""

from __future__ import annotations

from typing import Any

import numpy as np

from lintrade._base.assets import Assets
from lintrade._base.dates import dates_of
from lintrade._checks.findings import Finding
from lintrade._study.book import inputs
from lintrade._study.book.stream import Stream
from lintrade._study.market.actions import has_actions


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
    given = (prices, *map(signals.get, rows), *(() if amounts is None else (amounts,)))
    if len(signals) != len(rows) or not stream.inlet.load(
        *given, stream.last_costs if cost is None else cost
    ):
        return None
    return stream.attempt(None)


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
    stream.costs[...] = stream.last_costs if cost is None else inputs.read_cost(cost, assets)
    return new if not findings and stream.attempt(time) else None
