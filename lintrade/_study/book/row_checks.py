"""Signs that the newest rows are wrong, whatever is held."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lintrade._base.checks import Flags, Floats
from lintrade._checks.findings import Finding
from lintrade._study.book.new_rows import NewRows
from lintrade._study.book.recent import KEPT_ROWS, RecentRows
from lintrade._study.book.state import BookState
from lintrade._study.book.time_checks import LIVE_ROWS, date_findings, gap_findings
from lintrade._study.features.state import FeatureState

_WILD_RATE = 0.15  # in the log of an exchange rate
WILD_FORECAST = 20  # times a forecast's root mean square


def row_findings(state: BookState, rows: NewRows) -> Iterator[Finding]:
    """Judge the date of every new row, and the gaps in the last."""
    yield from date_findings(state, rows)
    yield from gap_findings(state, rows)
    yield from _exchange_rates(rows, state.market.contracts.currency)
    yield from _forecast(state.features, rows)
    yield from _signals(state.features, state.recent, rows)


def implausible_signals(state: BookState, rows: NewRows, orders: Floats) -> Iterator[Finding]:
    """Stop an order on a value that is not wild enough to set aside, but is far beyond a light tail."""
    for name, habits in state.habits.items():
        now, low, high = state.recent.signals[name][-1], habits.plausible[0], habits.plausible[1]
        if not np.count_nonzero(far := (now < low) | (now > high)):
            continue
        far &= (orders != 0) & np.isfinite(habits.limits)
        if far.any() and not habits.discrete:
            is_forecast = state.features.specs[0].source == "forecast"
            text = (
                f"outlying {'forecast' if is_forecast else 'signal'}: {name} for {rows.listed(far)} is "
                f"{now[far][0]:g} on the last row, which is far beyond all its earlier values; check it"
            )
            yield rows.finding("forecast" if is_forecast else "signals", text, far, stops=True)


def _exchange_rates(rows: NewRows, currencies: tuple[str, ...]) -> Iterator[Finding]:
    if (rates := rows.rates) is None:
        return
    moves = np.fmax(abs(np.diff(np.log(rates), axis=0)), 0.0)
    if (moved := (moves > _WILD_RATE).any(axis=0)).any():
        row, asset = divmod(int(moves.argmax()), moves.shape[1])
        text = (
            f"extreme exchange rate: {currencies[asset]} went from {rates[row, asset]:.5g} to "
            f"{rates[row + 1, asset]:.5g}; is it inverted, or in other units?"
        )
        yield rows.finding("move", text, moved, stops=True, row=row)


def _forecast(state: FeatureState, rows: NewRows) -> Iterator[Finding]:
    if state.specs[0].source != "forecast" or not (begun := (own := state.signals[0])["weight"] > 20).any():
        return
    usual = np.sqrt(own["squares"] / np.maximum(own["weight"], 1)) * begun
    with np.errstate(all="ignore"):
        sizes = np.fmax(abs(rows.features.now.levels[0]) / np.maximum(usual, np.median(usual[begun])), 0.0)
    if (wild := (sizes > WILD_FORECAST).any(axis=0)).any():
        text = (
            f"outlying forecast for {rows.listed(wild)}: it is {sizes.max():.0f} times the usual size, and "
            "the positions follow it; is it in percent?"
        )
        yield rows.finding(
            "forecast", text, wild, stops=True, row=int(sizes.max(axis=1).argmax()) - len(sizes)
        )


def _signals(state: FeatureState, recent: RecentRows, rows: NewRows) -> Iterator[Finding]:
    for k, spec in enumerate(state.specs):
        if not spec.needs_table:
            continue
        if stopped := state.is_overdue(k):
            text = f"stale signal: {spec.name} has had no new value for longer than usual, for most assets"
            yield rows.finding("signals", text, stops=True)
        if len(recent.prices) <= LIVE_ROWS:
            continue
        if not stopped:
            yield from _missing_signal(spec.name, recent.signalled[spec.name], recent.priced, rows)
        if spec.source == "given":
            yield from _outlying_signal(spec.name, abs(recent.signals[spec.name]), rows)


def _missing_signal(name: str, given: Flags, priced: Flags, rows: NewRows) -> Iterator[Finding]:
    """Find that a signal lacks most of the last row, and more than of any earlier one, such as a holiday."""
    if given[-1].all():
        return
    lately = slice(-KEPT_ROWS, -1)
    regular = (given[lately] | ~priced[lately]).all(axis=0) & given[lately].any(axis=0)
    absent = regular & priced & np.logical_or.accumulate(given) & ~given
    # A signal that is made from returns may have none on the row after each of an asset's holidays.
    reopened = ~priced[:-1] & absent[1:]
    absent[1:] &= ~(reopened & reopened[:-1].any(axis=0))
    counts, expected = np.count_nonzero(absent, axis=1), np.count_nonzero(regular & priced[-1])
    if counts[-1] > counts[:-1].max() and 2 * counts[-1] >= expected:
        text = (
            f"missing signal: {name} has no value on the last row for {rows.listed(absent[-1])}, so the one "
            "before stands"
        )
        yield rows.finding("signals", text, absent[-1], stops=bool(2 * counts[-1] > expected))


def _outlying_signal(name: str, sizes: Floats, rows: NewRows) -> Iterator[Finding]:
    earlier, latest = np.fmax.reduce(sizes[:-1], axis=None), np.fmax.reduce(sizes[-1])
    if earlier / 10 <= latest <= 3 * earlier:  # the largest values alone rule out each case below
        return
    before, now = (np.sort(x[~np.isnan(x)]) for x in (sizes[:-1], sizes[-1]))
    if len(now) < 3 or not len(before) or not before[0]:
        return
    usual, typical = (float(x[len(x) // 2] + x[(len(x) - 1) // 2]) / 2 for x in (before, now))
    if typical > max(25 * usual, 3 * before[-1]) or (typical < 0.02 * usual and now[-1] < usual / 10):
        text = (
            f"outlying signal: {name} is {typical / usual:.3g} times its size on the rows before; have its "
            "units changed?"
        )
        yield rows.finding("signals", text, stops=True)
    elif now[-1] > 20 * before[-1]:
        largest = sizes[-1] == now[-1]
        text = (
            f"outlying signal: {name} for {rows.listed(largest)} is {now[-1] / before[-1]:.0f} times the "
            "largest on the rows before"
        )
        yield rows.finding("signals", text, largest, stops=False)
