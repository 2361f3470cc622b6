"""The known sizes of currencies, and the exchange rates that are too far from them to be right."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lintrade._base.checks import Flags, Floats


class Size(NamedTuple):
    """Roughly the fewest and the most units of a currency that a US dollar has bought."""

    fewest: float
    most: float
    since: int = 1971
    """The first year that this holds for. Before it, the currency was far stronger or had another unit."""


# A currency that is still inflating has no `most`. One that is left out, as those are that have often been
# redenominated, is not checked.
SIZES = {
    "USD": Size(1, 1),
    "USDT": Size(1, 1),
    "USDC": Size(1, 1),
    "EUR": Size(0.6, 1.5),
    "GBP": Size(0.37, 1),
    "CHF": Size(0.7, 4.3),
    "JPY": Size(75, 360),
    "CAD": Size(0.9, 1.65),
    "AUD": Size(0.65, 2.1),
    "NZD": Size(0.65, 2.6),
    "SEK": Size(3.8, 12),
    "NOK": Size(4.6, 12),
    "DKK": Size(4.6, 12.5),
    "HKD": Size(4.6, 8.8),
    "SGD": Size(1.2, 3.1),
    "TWD": Size(24, 41),
    "MYR": Size(2.1, 4.9),
    "THB": Size(20, 56),
    "SAR": Size(3.3, 4.5),
    "AED": Size(3.6, 4.8),
    "QAR": Size(3.6, 4.8),
    "KWD": Size(0.26, 0.36),
    "KRW": Size(650, 2000, 1981),
    "CNY": Size(5.2, 8.8, 1991),
    "CNH": Size(6, 7.5, 2010),
    "INR": Size(25, 130, 1992),
    "PHP": Size(23, 70, 1991),
    "IDR": Size(6000, 22_000, 1999),
    "VND": Size(10_000, 32_000, 1993),
    "ILS": Size(2.9, 5, 1994),
    "ZAR": Size(3.3, 25, 1994),
    "MXN": Size(5, 30, 1996),
    "BRL": Size(0.8, 8, 1995),
    "CLP": Size(350, 1200, 1992),
    "COP": Size(1000, 5500, 1997),
    "PEN": Size(2.1, 4.2, 1994),
    "PLN": Size(2, 5.1, 1995),
    "CZK": Size(14, 43, 1993),
    "HUF": Size(110, 450, 1995),
    "RON": Size(2.2, 5.3, 2006),
    "BGN": Size(1.2, 2.4, 2000),
    "ISK": Size(55, 150, 1990),
    "RUB": Size(20, math.inf, 1999),
    "TRY": Size(1.1, math.inf, 2005),
    "ARS": Size(1, math.inf, 1992),
    "EGP": Size(3.3, math.inf, 1992),
    "NGN": Size(85, math.inf, 2000),
    "PKR": Size(30, math.inf, 1995),
}
_MARGIN = 2.0  # the factor by which a rate may lie beyond its known range
_USUAL_ACCOUNTS = ("USD", "EUR", "GBP")
_OTHER_ACCOUNTS = tuple(code for code, size in SIZES.items() if size.most <= 2000)
_QUOTED_PER_100 = 20.0  # A currency with this many units to the dollar is often quoted for 100 of them.
_FEWEST_WRONG_ROWS = 5
_TURN, _TURN_TOLERANCE = 0.2, 0.03  # in the log of a rate


def known_range(currency: str, account: str) -> tuple[float, float]:
    """Return the least and the most of the account's money that one unit of a currency can be worth."""
    own, other = SIZES[account], SIZES[currency]
    return own.fewest / other.most / _MARGIN, own.most / other.fewest * _MARGIN


def _outside(rates: Floats, currency: str, account: str, years: Any) -> Flags:
    if currency not in SIZES or account not in SIZES:
        return np.zeros(len(rates), bool)
    least, most = known_range(currency, account)
    is_known = True if years is None else years >= max(SIZES[currency].since, SIZES[account].since)
    return np.asarray(((rates < least) | (rates > most)) & is_known)


def first_wrong_row(rates: Floats, currency: str, account: str, years: Any) -> int | None:
    """Find where a rate is far from its known size, or turns upside down. `years` may be None."""
    outside = _outside(rates, currency, account, years)
    if outside[-1] or np.count_nonzero(outside) >= _FEWEST_WRONG_ROWS:
        return int(outside.argmax())
    before, after = np.log(rates[:-1]), np.log(rates[1:])
    turned = (abs(after - before) > _TURN) & (abs(after + before) < _TURN_TOLERANCE)
    rescaled = abs(abs(after - before) - math.log(100)) < _TURN_TOLERANCE
    return int((turned | rescaled).argmax()) + 1 if (turned | rescaled).any() else None


def likely_account(rates: Mapping[str, Floats], years: Any) -> str:
    """Return the currency that the rates, taken together, seem to be in; or "" if they show none.

    Some currency fits almost any single rate. So a rare account is believed only if all rates fit it, and
    they would not also fit a usual one when turned upside down or divided by 100.
    """

    def misfits(account: str, given: Mapping[str, Floats]) -> int:
        return sum(bool(_outside(x, currency, account, years).mean() > 0.5) for currency, x in given.items())

    def best(accounts: tuple[str, ...], given: Mapping[str, Floats]) -> tuple[int, str]:
        fits = ((misfits(account, given), account) for account in accounts if account not in given)
        return min(fits, key=lambda fit: fit[0], default=(len(given), ""))

    usual = (*_USUAL_ACCOUNTS, "CHF") if all(x in rates for x in _USUAL_ACCOUNTS) else _USUAL_ACCOUNTS
    wrong, account = best(usual, rates)
    turned = {currency: 1 / x for currency, x in rates.items()}
    per_unit = {
        c: x / 100 if c in SIZES and SIZES[c].fewest >= _QUOTED_PER_100 else x for c, x in rates.items()
    }
    if wrong and best(usual, turned)[0] and best(usual, per_unit)[0]:
        misses, other = best(_OTHER_ACCOUNTS, rates)
        return account if misses else other
    return account


def diagnosis(rate: float, currency: str, account: str) -> str:
    """Say what a wrong rate probably is."""
    if currency in SIZES and account in SIZES:
        least, most = known_range(currency, account)
        readings = {
            "inverted": 1 / rate,
            "for 100 units": rate / 100,
            "for a hundredth of a unit": 100 * rate,
        }
        for words, right in readings.items():
            if least <= right <= most and not least <= rate <= most:
                return f"it seems to be {words}"
    return "it may be inverted, or in other units"
