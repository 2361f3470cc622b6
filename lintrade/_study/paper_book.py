"""The study's book alone, without its baselines or its judgement, as daily orders and variants need it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.parallel import SERIAL
from lintrade._checks.volatility import PriceHistory
from lintrade._study.features.features import RISK_ROWS, PastReturns
from lintrade._study.forecast.evidence import Evidence, evidence_by_window
from lintrade._study.ledger import Account, Block
from lintrade._study.market.market import Market
from lintrade._study.market.returns import Returns
from lintrade._study.plan import PlannedWindow, planned_windows
from lintrade._study.settings import StudySettings


class PaperBook(NamedTuple):
    """The study's book on its last row."""

    account: Account
    window: PlannedWindow
    """The window that trades the last row."""
    past: PastReturns
    """The returns of the last rows, from which a risk is forecast."""

    @property
    def positions(self) -> Floats:
        return np.asarray(self.account.in_money.positions[-1])


def paper_book(market: Market, history: PriceHistory, settings: StudySettings) -> PaperBook:
    """Walk the book to its last row. The record sets that row's rule and size, so no window is skipped."""
    prices = Returns.of(market.earned(history, settings.relative))
    account = Account(market.prices.shape, settings.capital, settings.compound)
    evidence = evidence_by_window(market, history.volatility, settings)
    for window in traded_windows(market, prices, evidence, settings, account):
        if window.trained.rows.stop == len(market.prices):  # a refit that falls due next is not needed
            break
    return PaperBook(account, window, PastReturns(prices.returns[1:], prices.volatility[1:]).last(RISK_ROWS))


def traded_windows(
    market: Market, prices: Returns, evidence: Iterator[Evidence], settings: StudySettings, account: Account
) -> Iterator[PlannedWindow]:
    """Plan each window as its evidence comes, and yield it once the `account` has traded it."""
    for window in planned_windows(market, evidence, settings, SERIAL, account.equity, with_promise=False):
        rule = window.refit.rule
        for plan in window.blocks:
            orders = rule.orders(plan.features, rule.constraints(plan.features), plan.aims, plan.size)
            account.trade(orders, Block.of(market, prices, plan.rows, plan.features.listed, rule.capital))
        yield window
