"""What is really held, and whether that follows from the last orders."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Flags, Floats
from lintrade._base.display import listed
from lintrade._base.messages import Message, Option
from lintrade._checks.findings import Finding
from lintrade._study.book.new_rows import NewRows
from lintrade._study.book.state import BookState

DIVIDEND = 0.05
"""Without lots, a holding may differ by this share of itself, since the book reinvests dividends."""
SPLIT_ROWS = 20
"""A split that nothing has confirmed stays in doubt for this many rows."""
SPLIT_STEP = 0.2
"""A larger step in the log of a quoted price over its adjusted one is a split, or a bad quote."""
# A ratio of 100 or more is as likely to be a quote in pence or cents.
_EXACT_SPLITS, _EXACT_STEP = np.array([5 / 4, 4 / 3, 3 / 2, 5 / 2, *range(2, 21), 25, 30, 35, 40, 50]), 0.002
_FEWEST_UNFILLED = 3  # orders, for holdings that show none of them to be taken for old ones
_MOST_HELD = 10  # times the risk of what was expected
_LEAST_EQUITY, _MOST_EQUITY = 0.7, 1.4  # times the equity that was last given


class Expected(NamedTuple):
    """What each asset's holding should be, in today's shares or contracts."""

    before: Floats
    """What was held before the last orders."""
    target: Floats
    """What is held once they have filled."""
    low: Floats
    high: Floats
    """`low` and `high` are the least and the most that those orders can have left, filled or not."""
    splits: Floats
    """What one share has become since."""
    own_trades: Floats | float = 0.0
    """The recorded fills that answer none of the last orders. The last holdings may have included them."""
    tolerance: Floats | float = 0.0
    same_row: bool = False
    """Whether the last orders were for the row that is traded now."""
    is_real: bool = True
    """False if only a study's positions are known, which a real account need not have followed."""
    exported_early: bool = False
    """Whether the file of holdings is older than the last orders."""
    emptied: Flags | bool = False
    """The assets that the recorded fills have left flat, as when only the closing leg of a roll filled."""

    @property
    def slack(self) -> Floats:
        rounding = 1e-6 * np.maximum(abs(self.low), abs(self.high)) + 1e-9 + (self.splits != 1)
        return np.asarray(rounding + self.tolerance)


class Holdings(NamedTuple):
    """What is known of the real account on the last row, before that row's orders."""

    amounts: Floats | None = None
    """NaN for an asset that is not listed. Without any, the book's own positions are taken as held."""
    in_shares: bool = True
    """Whether the amounts are shares or contracts, rather than in the units of the positions."""
    expected: Expected | None = None
    borne_out: Flags | None = None
    """The assets whose split an earlier run has confirmed, by taking a position at the new quoted price."""
    equity: float | None = None
    last_equity: float | None = None
    """The real equity when orders were last given."""

    def positions(self, state: BookState) -> Floats | None:
        """Return the amounts in the units of the positions. With lots, money must come to whole shares."""
        if self.amounts is None:
            return None
        amounts, unit, lot = (
            np.where(np.isnan(self.amounts), 0.0, self.amounts),
            state.unit,
            state.market.contracts.lot,
        )
        if self.in_shares:
            return np.asarray(amounts * unit)
        least = np.where(lot > 0, np.minimum(lot, 1.0), 1.0) * unit
        whole = np.round(amounts / least) * least
        if len(odd := np.flatnonzero((lot > 0) & (abs(amounts - whole) > 0.01 * least))):
            names, first = listed(state.assets[k] for k in odd), odd[0]
            raise ValueError(
                Message(
                    Option("held"),
                    f" is not a whole number of shares or contracts for {names}: {amounts[first]:g} is "
                    f"{amounts[first] / unit[first]:.6g} of them; give the quantities instead of the money",
                )
            )
        return np.where(lot > 0, whole, amounts)


def holdings_findings(
    state: BookState, rows: NewRows, holdings: Holdings, held: Floats, orders: Floats, enter: bool
) -> Iterator[Finding]:
    """Judge the real account. `held` and today's `orders` are in shares or contracts."""
    equity, last = holdings.equity, holdings.last_equity
    if equity is not None and last and not _LEAST_EQUITY < equity / last < _MOST_EQUITY:
        text = f"outlying equity: it is {equity:,.0f}, but was {last:,.0f} when the last orders were given"
        yield rows.finding("size", text, stops=True)
    confirmed = np.zeros(len(held), bool) if holdings.borne_out is None else holdings.borne_out
    unheld = held == 0
    if (expected := holdings.expected) is not None and holdings.amounts is not None:
        if _is_a_repeat(expected, held, orders):
            return
        # Orders that enter the study's book are meant to add to those that the row has had.
        added = np.zeros(len(held)) if enter else orders
        if (wrong := _disagreement(state, rows, holdings, expected, held, added)) is not None:
            yield wrong
        if expected.is_real:
            split = (expected.splits != 1) & (held != 0)
            confirmed = confirmed | (split & _are_explained(expected, held))
            unheld &= (expected.before == 0) | _are_explained(expected, held)
    doubted = ((orders != 0) | (held != 0)) & ~confirmed
    yield from _unconfirmed_splits(rows, doubted, unheld)


def _is_a_repeat(expected: Expected, held: Floats, orders: Floats) -> bool:
    if not (expected.same_row and expected.is_real and (expected.splits == 1).all()):
        return False
    now, then = np.array([held, held + orders]), np.array([expected.before, expected.target])
    return bool(np.allclose(now, then, rtol=1e-9, atol=1e-9))


def _are_explained(expected: Expected, held: Floats) -> Flags:
    """Return the holdings that the last orders, fills and splits account for."""
    low, high = expected.low - expected.slack, expected.high + expected.slack
    within = np.logical_or.reduce([(low <= x) & (x <= high) for x in (held, held - expected.own_trades)])
    unsplit = (expected.splits != 1) & (held != 0) & (abs(held - expected.target / expected.splits) <= 1e-9)
    return np.asarray(within & ~unsplit)


def _disagreement(
    state: BookState, rows: NewRows, holdings: Holdings, expected: Expected, held: Floats, orders: Floats
) -> Finding | None:
    """Return the likeliest reason why the holdings are not what was expected, if they are not."""

    def refusal(text: str, assets: Flags | None = None) -> Finding:
        return rows.finding("holdings", text, assets, stops=True)

    assert holdings.amounts is not None
    slack, ordered = expected.slack, abs(expected.target - expected.before)
    unmoved = abs(held - expected.before) <= slack
    unfilled = unmoved & (ordered > 2 * expected.tolerance) & (not expected.same_row)
    if unfilled.any() and expected.exported_early:
        return refusal("old holdings: the file was written before the last orders; export it again")
    to_be_held = (expected.target != 0) & ((expected.before != 0) | (not expected.same_row))
    to_be_held &= np.logical_not(expected.emptied)
    if (absent := np.isnan(holdings.amounts) & to_be_held & (expected.own_trades == 0)).any():
        return refusal(
            f"left out: the holdings do not list {rows.listed(absent)}, which should be held and may be "
            "bought twice; if there really are none, list them with a 0",
            absent,
        )
    explained = _are_explained(expected, held)
    if not explained.all() and (mistake := _wrong_unit(state, holdings, expected, held)):
        return refusal(mistake)
    if not expected.is_real:
        return None
    if not explained.all():
        return refusal(
            f"unexplained holdings: {_differences(rows, held, expected, ~explained)}. The last holdings, "
            "orders, fills and splits do not account for that; are these holdings whole and current?",
            ~explained,
        )
    further = abs(held + orders - expected.before) > 1.02 * ordered + slack
    if expected.same_row and (again := further & ~unmoved & (orders != 0)).any():
        return refusal(
            f"traded already: this row's orders for {rows.listed(again)} have filled, and these would add to "
            "them, which is right only after a correction",
            again,
        )
    if unmoved.all() and unfilled.sum() >= _FEWEST_UNFILLED:
        return refusal(
            f"old holdings: they show none of the last {unfilled.sum()} orders, which may be sent twice; "
            "export them again, unless none of those filled",
            unfilled,
        )
    if not unfilled.any():
        return None
    text = (
        f"unfilled orders: the holdings show nothing of the last ones for {rows.listed(unfilled)}; cancel "
        "any that are still open, and check that the holdings are current"
    )
    return rows.finding("unfilled_orders", text, unfilled, stops=False)


def _wrong_unit(state: BookState, holdings: Holdings, expected: Expected, held: Floats) -> str:
    """Say if the amounts are far nearer what was expected in the other unit, or are absurdly large."""
    unit = state.unit
    risk_of_a_share = unit * state.features.recent.volatility[-1]
    size, as_given, otherwise = (
        float(abs(expected.target - shares) @ risk_of_a_share)
        for shares in (0.0, held, held / unit if holdings.in_shares else held * unit)
    )
    given, other = ("shares or contracts", "positions")[:: 1 if holdings.in_shares else -1]
    if state.features.relative:
        given, other = (x.replace("positions", "money") for x in (given, other))
    if as_given > 0.25 * size and otherwise < 0.5 * min(as_given, size):
        return f"wrong unit: the holdings are given as {given}, but fit the last positions only as {other}"
    if as_given > _MOST_HELD * size > 0 and as_given > _MOST_HELD * np.nan_to_num(state.target_risk):
        return (
            f"outlying holdings: they are {as_given / size:.0f} times the last positions; are they {other}, "
            f"given as {given}?"
        )
    return ""


def _differences(rows: NewRows, held: Floats, expected: Expected, wrong: Flags) -> str:
    parts, lows, highs = [], expected.low + expected.own_trades, expected.high + expected.own_trades
    for k in np.flatnonzero(wrong).tolist():
        wanted = f"{lows[k]:,.10g}" + f" to {highs[k]:,.10g}" * bool(highs[k] > lows[k])
        if expected.splits[k] != 1:
            wanted += " after the split that its prices show, unless its quote is wrong"
        parts.append(f"{held[k]:,.10g} of {rows.places.names[k]!r}, not {wanted}")
    return "; ".join(parts[:5]) + f"; and {len(parts) - 5} more" * (len(parts) > 5)


def _unconfirmed_splits(rows: NewRows, traded: Flags, unheld: Flags) -> Iterator[Finding]:
    """Refuse a quoted price that has lately left its adjusted one, and has not come back.

    No holdings can confirm the split of an asset that was not held, so there an exact ratio is enough.
    """
    if rows.adjustments is None:
        return
    factors = np.log(rows.adjustments[-SPLIT_ROWS:])
    steps = abs(np.diff(factors, axis=0))
    large, exact = steps > SPLIT_STEP, np.zeros(steps.shape, bool)
    exact[large] = (abs(steps[large][:, np.newaxis] - np.log(_EXACT_SPLITS)) < _EXACT_STEP).any(axis=1)
    jumped = (large & ~(exact & unheld)).any(axis=0)
    if (doubted := traded & jumped & (abs(factors[-1] - np.nan_to_num(factors[0])) > SPLIT_STEP)).any():
        text = (
            f"split or bad quote: the quoted price of {rows.listed(doubted)} has lately jumped alone, and no "
            "holdings confirm a split; if there was one, state it among the actions"
        )
        yield rows.finding("move", text, doubted, stops=True)
