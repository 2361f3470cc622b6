"""A universe's signals, taken through the gate."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._base.dates import dates_of
from lintrade._base.messages import Message, Option
from lintrade._base.parallel import Pool
from lintrade._base.shared import Shared
from lintrade._checks.findings import Finding
from lintrade._checks.look_ahead import WHOLE_SAMPLE, early_dating, is_scaled_by_whole_sample, leak_in
from lintrade._checks.overrides import Allowed
from lintrade._checks.places import Places
from lintrade._checks.signals import Habits, Screened, SignalGate
from lintrade._checks.volatility import price_history
from lintrade._study.market.arrays import forward_filled
from lintrade._study.market.market import Market

# Look-ahead is a fault of how a table was made, so the latest rows of a few assets show it.
_SAMPLED_ASSETS, _SAMPLED_CELLS = 12, 18_000


class ScreenedSignals(NamedTuple):
    tables: dict[str, Floats]
    habits: dict[str, Habits]
    findings: list[Finding]
    doubts: list[Finding]
    """What is wrong with the last row, which stops its orders."""
    leaks: list[Finding]
    """The look-ahead that was found, which voids any edge."""


def screen_signals(
    market: Market,
    places: Places,
    allowed: Allowed,
    *,
    relative: bool,
    is_forecast: bool,
    unchecked: Collection[str],
    lag: int,
    shared: Shared,
    pool: Pool,
) -> ScreenedSignals:
    """Screen each table, and look for look-ahead in the `unchecked` ones, which are used `lag` rows late."""
    found, priced = ScreenedSignals({}, {}, [], [], []), shared(_priced, market.prices)
    volatility = shared(price_history, market.prices, relative).volatility if is_forecast else None
    tasks = ((_screened, *signal, places, allowed, priced, volatility) for signal in market.signals.items())
    for name, own in zip(market.signals, pool.local.map(shared, tasks), strict=True):
        found.tables[name], found.habits[name] = own.table, own.habits
        found.findings.extend(own.findings)
        found.doubts.extend(own.doubts)
    for name in unchecked:
        sample = shared(_Sample.of, market.prices, relative, lag)
        for finding in shared(_look_ahead, name, found.tables[name], places, sample):
            (found.findings if finding.outcome == "refused" else found.leaks).append(finding)
    return found


def _priced(prices: Floats) -> NDArray[np.bool_]:
    return np.asarray(~np.isnan(prices))


def _screened(
    name: str,
    table: Floats,
    places: Places,
    allowed: Allowed,
    priced: NDArray[np.bool_],
    volatility: Floats | None,
) -> Screened:
    """Screen one table. A forecast, and only that, comes with the prices' `volatility`."""
    return SignalGate(name, places, allowed, volatility is not None).history(table, priced, volatility)


def _look_ahead(name: str, table: Floats, places: Places, sample: _Sample) -> list[Finding]:
    return list(sample.look_ahead(name, table, places))


class _Sample(NamedTuple):
    """Some assets' latest rows, with the return that an order on each row's signal would first earn."""

    rows: slice
    columns: list[int]
    returns: Floats
    prices: Floats
    """Those assets' prices on all the rows."""

    @classmethod
    def of(cls, prices: Floats, relative: bool, lag: int) -> _Sample:
        length = _SAMPLED_CELLS // min(prices.shape[1], _SAMPLED_ASSETS)
        rows = slice(max(len(prices) - length, 0), max(len(prices) - lag - 1, 0))
        counts = np.count_nonzero(~np.isnan(prices[rows][::20]), axis=0)
        full = np.flatnonzero(2 * counts >= counts.max())
        columns = full[np.linspace(0, len(full) - 1, min(len(full), _SAMPLED_ASSETS)).astype(int)].tolist()
        own = prices[rows.start + lag :, columns]
        filled = forward_filled(own)
        returns = filled[1:] / own[:-1] - 1 if relative else filled[1:] - own[:-1]
        return cls(rows, columns, returns, prices[:, columns])

    def look_ahead(self, name: str, table: Floats, places: Places) -> Iterator[Finding]:
        signal = forward_filled(table[self.rows, self.columns])
        dates = dates_of(places.times)
        times = None if dates is None else dates.asi8[self.rows].astype(np.float64)
        if early := early_dating(signal, self.returns, times):
            row = self.rows.start + early.row
            text = (
                f"look-ahead suspected: each new value of {name}, such as that of {places.row(row)}, has a "
                f"correlation of {early.correlation:.2f} with the return up to its next value, so it seems "
                'to be dated at the start of its period. Date it at the end, as resample("ME") does and '
                'resample("MS") does not, and never fill it backwards'
            )
            if early.interpolated:
                text = (
                    f"look-ahead suspected: {name} runs in straight lines, as from {places.row(row)}, whose "
                    f"slopes have a correlation of {early.correlation:.2f} with the returns along them. It "
                    "seems to be interpolated towards values that were not known yet; leave the gaps empty"
                )
            yield places.finding("dated_early", text, rows=[row], outcome="refused")
        elif is_scaled_by_whole_sample(table[:, self.columns], self.prices):
            yield places.finding("look_ahead", f"look-ahead suspected: {name} {WHOLE_SAMPLE}")
        elif leak := leak_in(signal, self.returns):
            columns = [] if leak.column is None else [self.columns[leak.column]]
            where = f" for {places.listed(columns)}" * bool(columns)
            message = Message(
                leak.sentence(name + where),
                "; a signal must be known at its row's price, as one from the close is not at that day's "
                "open. Use no centred window, backward fill or negative shift, or try ",
                Option("delay", leak.rows),
            )
            yield places.finding("look_ahead", message, columns)
