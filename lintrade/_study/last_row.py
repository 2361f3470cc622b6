"""A study's last row alone, from which a strategy decides its daily orders."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lintrade._base.dates import dates_of
from lintrade._base.days import stamps_of
from lintrade._checks.findings import Finding
from lintrade._checks.places import Places
from lintrade._checks.volatility import PriceHistory
from lintrade._study.arguments import StudyInputs
from lintrade._study.book.holdings import SPLIT_ROWS
from lintrade._study.book.new_rows import NewRows
from lintrade._study.book.recent import Spacing
from lintrade._study.book.state import BookState, PaperPositions
from lintrade._study.faults import voiding_faults
from lintrade._study.features.features import PastReturns
from lintrade._study.market.arrays import forward_filled, rows_of
from lintrade._study.market.instruments import unstated_adjustments
from lintrade._study.paper_book import paper_book
from lintrade._study.rule.sizing import draft_rule, refit
from lintrade._trading.ledger import Fills


class LastRow(NamedTuple):
    inputs: StudyInputs
    state: BookState
    """A book that has taken in every row, under the fit that trades the last, and holds nothing yet."""
    history: PriceHistory
    past: PastReturns
    """The returns of the last rows, from which a risk is forecast."""
    faults: list[Finding]
    """The faults of the data for which the study would void its edge."""

    @classmethod
    def of(cls, inputs: StudyInputs, equity: float | None) -> LastRow:
        """Make the fit that the study trades its last row by, and find what the study holds on that row.

        A compounding study needs the real `equity`.
        """
        market, settings = inputs.market, inputs.settings
        history = market.price_history(settings.relative, settings.schedule.delist_after)
        book = paper_book(market, history, settings)
        window, rule, own = book.window.trained, book.window.refit.rule, book.account.equity
        if equity:
            # The study fits at its own equity. Lots and fees need a fit near the real one, so that is doubled
            # or halved until it is, which leaves an account that has kept to the study with the study's own
            # fit.
            capital = (
                own[window.rows.start] * 2.0 ** round(math.log2(equity / own[-2])) if own[-2] else equity
            )
            if capital != rule.capital:
                draft = draft_rule(window.training, float(capital), settings.volatility)
                resized = refit(
                    window.training, draft, book.window.refit.cost_multiple, with_promise=False
                ).rule
                rule = resized._replace(risk_multiple=rule.risk_multiple)
        flat, positions = np.zeros(len(book.positions)), book.positions.copy()
        state = inputs.book_state(
            window.state, rule, book.window.after.full_size, window.rows, Fills(flat, flat), equity
        )
        paper = PaperPositions(positions, positions - book.account.last_orders, equity and float(own[-2]))
        return cls(
            inputs,
            state._replace(paper=paper),
            history,
            book.past,
            voiding_faults(inputs, window.training),
        )

    def new_rows(self, count: int) -> NewRows:
        """Return the last `count` rows, for `decide` to judge."""
        market, dates, rows = self.inputs.market, dates_of(self.inputs.grid.times), slice(-count - 1, None)
        last, adjustments = market.take(slice(-1, None)), None
        if self.state.features.relative and "quoted" in self.state.dated:
            adjustments = forward_filled(market.valuation.price[-SPLIT_ROWS:] / market.prices[-SPLIT_ROWS:])
            stated = market.take(slice(1 - len(adjustments), None)).stated_splits
            adjustments = unstated_adjustments(adjustments, stated)
        return NewRows(
            places=Places(self.state.assets, dates[-count:]),
            gaps=np.diff(stamps_of(dates[rows])) / 1e9,
            spacing=Spacing.of(dates[:-count]),
            history=rows_of(self.history, rows),
            rates=None if market.valuation.rate is None else market.valuation.rate[rows],
            adjustments=adjustments,
            splits=None,
            unquoted=self.inputs.unquoted,
            stated=None if market.stated is None else market.stated[-count:],
            never_split=self.inputs.allowed.assets("split", self.state.assets),
            last=last,
            features=self.state.features.last_row(last),
        )
