"""What does not follow from the last run: holdings that nothing explains, and a history that has changed."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lintrade._base.checks import Floats
from lintrade._base.dates import when
from lintrade._base.display import listed
from lintrade._strategy.day import Data
from lintrade._strategy.journal import Journal, Run
from lintrade._study.book.checks import Finding, Gravity

_PROJECTIONS = 6
_RESTATED = 0.1  # of the norm of an asset's values
_SHORTER = 0.02


def fingerprint(data: Data, until: str | None = None) -> dict[str, Any]:
    """Sum up each asset's returns and signals before the last row, or before the time `until`.

    The sums are under signs that are fixed by the dates, and are scaled so that the distance between two
    fingerprints estimates how far the values have changed, as a share of their norm. A split changes none.
    """
    rows = (
        len(data.dates) - 1
        if until is None
        else int((data.dates.as_unit("ns").asi8 < pd.Timestamp(until).as_unit("ns").value).sum())
    )
    mixed = (data.dates[:rows].as_unit("us").asi8.astype(np.uint64) | np.uint64(1)) * np.uint64(
        0x9E3779B97F4A7C15
    )
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    signs = 1.0 - 2.0 * (
        (mixed >> np.arange(64 - _PROJECTIONS, 64, dtype=np.uint64)[:, np.newaxis]) & np.uint64(1)
    )
    levels = np.log(data.prices[:rows]) if data.relative else data.prices[:rows]
    tables = {"the prices": (np.diff(levels, axis=0, prepend=np.nan), data.market.prices[:rows])}
    for name, table in data.market.signals.items():
        if name in data.inputs.unchecked:
            tables[f"the signal {name}"] = table[:rows], table[:rows]
    sums = {}
    for name, (values, given) in tables.items():
        values = np.nan_to_num(values)
        projections = signs @ values / np.maximum(np.linalg.norm(values, axis=0), 1e-300)
        columns = np.vstack([(~np.isnan(given)).sum(axis=0), projections.round(4)]).T.tolist()
        sums[name] = dict(zip(data.assets, columns, strict=True))
    return {"first": data.dates[0].isoformat(), "until": data.dates[-1].isoformat(), "sums": sums}


def history_findings(data: Data, journal: Journal, last: Run) -> Iterator[Finding]:
    before, first, end = journal.fingerprint(), data.dates[0], data.dates[-1]

    def fault(text: str) -> Finding:
        return Finding("history", text, Gravity.FAULT)

    if end.value < (until := pd.Timestamp(before["until"])).value:
        yield fault(
            f"cut history: the prices end on {when(end)}, but went up to {when(until)} on the last run"
        )
        return
    if first.value != (began := pd.Timestamp(before["first"])).value:
        yield fault(
            f"{'cut' if first.value > began.value else 'longer'} history: the prices start on {when(first)}, "
            f"but did on {when(began)} on the last run, so every fit changes"
        )
        return
    if gone := [x for x, own in journal.positions(last).items() if own.target and x not in data.symbols]:
        yield fault(f"cut history: {listed(gone)} are held, but are no longer in the prices")
    for name, now in fingerprint(data, before["until"])["sums"].items():
        old = before["sums"].get(name, {})
        if not (assets := [asset for asset in now if asset in old and old[asset][0]]):
            continue
        then, today = (np.array([sums[asset] for asset in assets]) for sums in (old, now))
        shorter = today[:, 0] < (1 - _SHORTER) * then[:, 0]
        restated = np.sqrt(((today - then)[:, 1:] ** 2).mean(axis=1)) > _RESTATED
        for words, changed in {"cut": shorter, "restated": restated & ~shorter}.items():
            if changed.any():
                widely = 3 * changed.sum() > len(assets) and (changed.sum() > 1 or words == "cut")
                yield Finding(
                    "history",
                    f"{words} history: the past of {name} is not what the last run saw, for "
                    f"{listed(np.compress(changed, assets).tolist())}",
                    Gravity(int(widely)),
                )


def _before_split(price: float, earlier: float, split: float) -> bool:
    return abs(price - earlier) <= abs(price * split - earlier)


def holdings_findings(
    data: Data, journal: Journal, held: Floats, written_at: float | None
) -> Iterator[Finding]:
    """Compare the holdings with the last run's, its orders, and the fills and splits since.

    `written_at` is when the file of holdings was last written, if they came from one.
    """
    *earlier, last = journal.issued(last=20)
    positions = journal.positions(last)
    splits = data.splits_between(data.quote_factors(last, positions))
    replaced = [journal.positions(run) for run in earlier if run.row_time == last.row_time]
    prices: dict[str | None, float] = {order.id: order.price for order in journal.orders(last.batch)}
    fills = journal.fills(after_run=last.id)
    unexplained, unfilled = [], []
    for asset, now, split in zip(data.assets, held.tolist(), splits.tolist(), strict=True):
        before, target, _ = positions.get(asset, (0.0, 0.0, None))
        own = [x for x in fills if x.asset == asset and x.order_id in prices]
        # A fill's price shows whether it was in the shares before a split. What is still open may be in
        # either.
        filled = sum(
            x.quantity * (split if _before_split(x.price, prices[x.order_id], split) else 1) for x in own
        )
        rest = target - before - sum(x.quantity for x in own)
        besides = sum(
            x.quantity
            for x in fills
            if x.asset == asset and x.order_id not in prices and x.time[:10] >= last.row_time[:10]
        )
        ends = [before * split + filled + more for more in (0.0, rest, rest * split)]
        ends += [older[asset].target * split for older in replaced if asset in older]
        slack = 1e-6 * max(map(abs, ends)) + 1e-9 + (split != 1)
        if not any(min(ends) - slack <= now - extra <= max(ends) + slack for extra in (0.0, besides)):
            low, high = min(ends) + besides, max(ends) + besides
            expected = f"{low:,.10g}" + f" to {high:,.10g}" * (high > low)
            unexplained.append(
                f"{now:,.10g} of {asset!r}, not {expected}" + " after its split" * (split != 1)
            )
        elif target != before:
            unfilled += [asset] * (abs(now - before * split) <= slack)
    if unexplained:
        more = f"; and {len(unexplained) - 5} more" * (len(unexplained) > 5)
        yield Finding(
            "holdings",
            f"unexplained holdings: {'; '.join(unexplained[:5])}{more}. Is the file whole and current? "
            "Trades of your own go in with lintrade fills",
            Gravity.FAULT,
        )
    elif unfilled and data.dates[-1].value > pd.Timestamp(last.row_time).value:
        if written_at is not None and written_at < last.made_at:
            text = "old holdings: the file was written before the last orders; export it again"
            yield Finding("holdings", text, Gravity.FAULT)
        else:
            yield Finding(
                "holdings",
                f"unfilled orders: the holdings show nothing of the last ones for {listed(unfilled)}; cancel "
                "any that are still open",
            )
