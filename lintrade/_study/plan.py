"""Each window's rule and each row's size, which the fits and the record settle between them."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any, NamedTuple

from lintrade._base.checks import Floats
from lintrade._base.parallel import Pool
from lintrade._study.features.features import Features
from lintrade._study.forecast.evidence import Evidence
from lintrade._study.forecast.training import TrainedWindow, trained_window
from lintrade._study.market.market import Market
from lintrade._study.record.blend import BlendRecord
from lintrade._study.record.full_size import FullSizeBook
from lintrade._study.record.record import TrackRecord
from lintrade._study.rule.sizing import Refit, draft_rule, refit
from lintrade._study.settings import StudySettings


class PlannedBlock(NamedTuple):
    """All that some rows' orders depend on, besides the rule and the holdings."""

    rows: slice
    features: Features
    forecast: Floats
    """The expected returns, in units of risk."""
    aims: Floats
    size: Floats
    kept: Floats
    """`size` and `kept` are as in `RecordedRows`."""


class PlannedWindow(NamedTuple):
    trained: TrainedWindow
    refit: Refit
    blocks: list[PlannedBlock]
    before: TrackRecord
    after: TrackRecord
    """The record `before` the window's rows, which the refit went by, and `after` them."""


def planned_windows(
    market: Market,
    evidence: Iterator[Evidence],
    settings: StudySettings,
    pool: Pool,
    equity: Floats,
    with_promise: bool,
) -> Generator[PlannedWindow, None, None]:
    """Yield each window's plan. A rule is sized for the `equity` of its first row, as that stands by then.

    A draft of a rule depends on no record, so the `pool` may make drafts ahead. The record is applied to each
    in turn.
    """
    waiting = deque[TrainedWindow]()

    def task(window: TrainedWindow) -> tuple[Any, ...]:
        waiting.append(window)
        return window.training, float(equity[window.rows.start]) or settings.capital, settings.volatility

    assets, delay = market.prices.shape[1], settings.schedule.delay
    record = TrackRecord(FullSizeBook.initial(assets, settings.capital, settings.volatility, delay))
    with (
        closing(pool.ahead(_blended_windows(market, evidence, settings))) as windows,
        closing(pool.map(draft_rule, map(task, windows))) as drafts,
    ):
        for draft in drafts:
            fitted = refit(waiting[0].training, draft, record.kept.cost_multiple, with_promise)
            fitted = fitted._replace(rule=fitted.rule._replace(risk_multiple=record.risk.multiple))
            planned = _planned(market, waiting.popleft(), fitted, record)
            record = planned.after
            yield planned
            del planned  # and its history with it, before the next fit


def _blended_windows(
    market: Market, evidence: Iterator[Evidence], settings: StudySettings
) -> Iterator[TrainedWindow]:
    """Yield each window's fit, with the blend that the windows before it have earned."""
    record = BlendRecord(market.prices.shape[1], settings.schedule.initial_periods_per_year)
    for window in (trained_window(one, settings, record.share()) for one in evidence):
        start = window.rows.start
        for features, forecasts in zip(window.blocks, window.parts, strict=False):
            rows = slice(start, start := start + len(features))
            slippage = market.arrivals and market.arrivals.slippage[rows]
            record.add(features, forecasts, window.training.correlations, slippage)
        yield window._replace(parts=[])


def _planned(market: Market, window: TrainedWindow, fitted: Refit, record: TrackRecord) -> PlannedWindow:
    start, before, blocks = window.rows.start, record, []
    for features in window.blocks:
        rows = slice(start, start := start + len(features))
        forecast, aims = features.weighted_states(fitted.forecast.weights, fitted.rule.aim)
        slippage = market.arrivals and market.arrivals.slippage[rows.start + 1 : rows.stop + 1]
        record, recorded = record.advance(fitted.rule, features, forecast, aims, slippage)
        blocks.append(PlannedBlock(rows, features, forecast, aims, recorded.size, recorded.kept))
    return PlannedWindow(window, fitted, blocks, before, record)
