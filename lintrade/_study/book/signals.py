"""The signals that a book is given, screened by the habits that they have had so far."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._base.days import stamps_of
from lintrade._checks.findings import Finding
from lintrade._checks.overrides import Allowed
from lintrade._checks.places import Places
from lintrade._checks.signals import SignalGate
from lintrade._study.book.given import GivenRows
from lintrade._study.book.state import BookState
from lintrade._study.market.arrays import forward_filled
from lintrade._study.market.functions import lives_of

RESTATED_SIGNAL = 0.02
"""The share of its size by which a signal may differ once the prices that it came from have been restated."""


def with_restated_signals(state: BookState, old_prices: Floats, given: GivenRows, seen: int) -> BookState:
    """Rescale the book's past of each signal in price units that was restated along with its asset's prices.

    `old_prices` are the recent prices as the book saw them. The state's `features` are changed in place.
    """
    recent, habits = state.recent, dict(state.habits)
    count = min(seen, len(recent.stamps), len(old_prices))
    rows = slice(seen - count, seen)
    if (
        count < 2
        or not state.features.relative
        or tuple(stamps_of(given.dates[rows])) != recent.stamps[-count:]
    ):
        return state
    ratios = np.nan_to_num(forward_filled(given.market.prices[rows] / old_prices[-count:])[-1], nan=1.0)
    if (ratios == 1).all():
        return state
    signals = dict(recent.signals)
    for name, table in recent.signals.items():
        old, new = table[-count:], given.market.signals[name][rows]
        # A signal may also have the price in its denominator, as a yield does.
        factors = np.array([np.ones(len(ratios)), ratios, 1 / ratios])
        errors = np.nansum(abs(new - old * factors[:, np.newaxis]), axis=1)
        fits = errors.min(axis=0) < RESTATED_SIGNAL * np.nansum(abs(new), axis=0)
        factor = np.where(fits, np.choose(errors.argmin(axis=0), factors), 1.0)
        state.features.restate_signal(name, factor)
        signals[name] = table * factor
        if (own := habits.get(name)) is not None:
            runs = own.runs._replace(value=own.runs.value * factor)
            habits[name] = own._replace(
                limits=own.limits * factor,
                ends=own.ends * factor,
                plausible=own.plausible * factor,
                runs=runs,
            )
    return state._replace(recent=recent._replace(signals=signals), habits=habits)


def screen_given(
    state: BookState, given: GivenRows, seen: int, allowed: Allowed
) -> tuple[BookState, GivenRows, list[Finding]]:
    """Return the state with the habits after the new rows, the rows with bad cells set aside, and findings.

    The first `seen` rows were reported when they were new. Their wild cells are set aside again, so that none
    is taken for a changed history or for a late value.
    """
    signals, habits, findings = dict(given.market.signals), dict(state.habits), list[Finding]()
    places = Places(state.assets, given.dates_from(seen))
    priced, is_forecast = ~np.isnan(given.market.prices[seen:]), state.features.specs[0].source == "forecast"
    gone = _gone(state, given.market.prices[seen:])
    for name, known in state.habits.items():
        own = known if gone is None else known._replace(limits=np.where(gone, np.inf, known.limits))
        gate, parts = SignalGate(name, places, allowed, is_forecast), []
        if seen:
            parts.append(gate.without_wild_cells(signals[name][:seen], own)[0])
        if len(priced):
            found = gate.new_rows(signals[name][seen:], priced, own, state.recent.signals[name])
            parts.append(found.table)
            habits[name] = found.habits
            findings += [*found.findings, *found.doubts]
        signals[name] = np.concatenate(parts)
    return (
        state._replace(habits=habits),
        given._replace(market=given.market._replace(signals=signals)),
        findings,
    )


def _gone(state: BookState, prices: Floats) -> NDArray[np.bool_] | None:
    """Return the names that were delisted before or within the new rows, and so may now be other assets.

    It is None if too few rows have passed since each asset's last price for that.
    """
    own, rows = state.features.prices, state.features.delist_after
    if not np.count_nonzero(own["age"] >= rows - len(prices)):
        return None
    gone = own["age"] + np.logical_and.accumulate(np.isnan(prices)).sum(axis=0) >= rows
    lives = lives_of(prices, rows)
    return np.asarray(gone if lives is None else gone | (lives[-1] > 0))
