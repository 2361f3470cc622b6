"""Signs that a universe's prices or costs are not what their user meant."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.dates import when
from lintrade._base.labels import Labels
from lintrade._base.slips import look_like_returns
from lintrade._research.study.inputs import Market, some

_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 50, 100])
_SUDDEN, _WILD = 8, 25  # volatilities
_STALE_SHARE, _STALE_RUN = 0.3, 20


def cautions(
    market: Market, volatility: Floats, returns: Floats, labels: Labels, delist_after: int, relative: bool
) -> Iterator[str]:
    """`returns` end on their rows."""
    found: dict[str, list[Any]] = {}
    jumps: dict[str, list[str]] = {"split": [], "wild": []}
    names = range(returns.shape[1]) if labels.columns is None else labels.columns.tolist()
    for asset, name in enumerate(names):
        rows = np.flatnonzero(~np.isnan(market.prices[:, asset]))
        prices, moves, sizes = market.prices[rows, asset], returns[rows, asset], volatility[rows, asset]
        if np.isnan(sizes).all():
            found.setdefault("short", []).append(name)
            continue
        runs = np.diff(np.flatnonzero(np.append(moves != 0, True)))
        faults = {
            "dear": np.nanmedian(market.cost[rows, asset] / sizes) > 0.5,
            "stale": np.mean(moves == 0) > _STALE_SHARE or runs.max() > _STALE_RUN,
            "returns": look_like_returns(prices),
            "gone": len(returns) - 1 - rows[-1] >= delist_after,
        }
        for fault in filter(faults.get, faults):
            found.setdefault(fault, []).append(name)
        for k in 1 + np.flatnonzero(abs(moves[1:]) > _SUDDEN * sizes[:-1]):
            before, after = prices[k - 1 : k + 1].tolist()
            ratio = max(before / after, after / before) if min(before, after) > 0 else 0.0
            usual = sizes[k - 1] / (1 if relative else abs(before) or 1)
            split = usual < 0.1 and prices.min() > 0 and (abs(ratio / _SPLITS - 1) < 0.01 + 2 * usual).any()
            if split or abs(moves[k]) > _WILD * sizes[k - 1]:
                time = f"row {rows[k]}" if labels.index is None else when(labels.index[rows[k]])
                jumps["split" if split else "wild"].append(f"{name!r} from {before:g} to {after:g} at {time}")
    for name, table in market.signals.items():
        given = np.flatnonzero(~np.isnan(table).all(axis=1))
        if len(table) - 1 - given[-1] > max(2 * np.diff(given).max(initial=1), 5):
            last = f"row {given[-1]}" if labels.index is None else when(labels.index[given[-1]])
            yield (
                f"signal ended: {name} has no value after {last}; the last stands for 65 rows, and is then "
                "zero"
            )
    for kind, lead in (("split", "possible unadjusted split"), ("wild", "extreme move, perhaps a bad price")):
        if jumps[kind]:
            more = f"; and {len(jumps[kind]) - 3} more" if len(jumps[kind]) > 3 else ""
            yield f"{lead}: {'; '.join(jumps[kind][:3])}{more}"
    units = "a fraction of the price, as 5e-4 for 5 bp" if relative else "in price units"
    texts = {
        "dear": (
            "huge cost: it is over half of a row's volatility for {}, which can hardly trade; a cost is "
            + units
        ),
        "stale": (
            "stale prices: {} often or long stay unchanged, so their volatility is too low and their fills "
            "unreal; leave a row without a trade empty"
        ),
        "returns": "not prices: {} look like returns",
        "short": "too few prices: {} had under 21 prices or 5 changes, and were not traded",
        "gone": (
            "delisted: {} had no price for " + str(delist_after) + " rows and were closed at their last one; "
            "put any delisting loss in that price"
        ),
    }
    yield from (text.format(some(found[fault])) for fault, text in texts.items() if fault in found)
