"""Signs that a file or a cost is not what its user meant."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

from lintrade._base.dates import bars_per_year, when
from lintrade._base.slips import look_like_returns
from lintrade._io.prices.reader import PriceTable

_WILD_MOVE = 25  # times the mean size of a move; the S&P 500's largest from 1999 to 2018 is 14
_WILD_VOLATILITY = 1.5  # a year
_TINY_COST = 1e-5  # of the price


def cautions(data: PriceTable, returns: Any, args: argparse.Namespace) -> Iterator[str]:
    cost, spread = args.cost, float(returns.std())
    yearly = spread * (bars_per_year(returns.index) or 1) ** 0.5
    if args.returns is not None and cost.relative and not args.percent and yearly > _WILD_VOLATILITY:
        yield (
            f"huge returns: as fractions they vary by {spread:.0%} a row; if they are in percent, pass "
            "--percent"
        )
    prices, sizes = data.prices, abs(returns.to_numpy()[:-1])
    row = int(sizes.argmax())
    if sizes[row] > _WILD_MOVE * sizes.mean():
        yield (
            f"extreme move: the price goes from {prices.iloc[row]:g} to {prices.iloc[row + 1]:g} on "
            f"{when(prices.index[row + 1])} ({data.unit} {data.lines[row + 1]}); check for a split "
            "or a bad price"
        )
    if look_like_returns(np.asarray(prices, np.float64)):
        yield (
            f"not prices: column {prices.name!r} looks like returns, which have been differenced; pass it as "
            "--returns"
        )
    typical = float(np.median(abs(prices)))
    if not cost.relative and 0 < cost.value < _TINY_COST * typical:
        yield (
            f"tiny cost: {cost.text} is in price units, against prices near {typical:.4g}; for that share of "
            f"the price, write --cost {cost.value * 1e4:g}bp"
        )
    if data.signal is not None and (missing := int(data.signal.isna().sum())):
        last = data.signal.last_valid_index()
        spacing = np.diff(np.flatnonzero(data.signal.notna()))
        overdue = len(data.signal.loc[last:]) - 1 > (spacing.max() if len(spacing) else 0) - 1
        stale = "" if not overdue else f", and it ends on {when(last)}, before the prices do"
        yield f"missing signal: {missing} of {len(prices)} rows have none{stale}"
