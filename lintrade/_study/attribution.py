"""What each signal, and each side of the book, contributed to the gross P&L and to the costs.

Each signal owns a part of each position, and the parts add up to the position. A signal's *target* is what it
alone would have the book hold without costs. A trade that closes some fraction of the gap between the
position and the sum of the targets moves every part by that fraction of its own gap. Whatever else is traded,
for a hedge or a limit, is shared by the squared sizes of the targets and the parts. A signal earns what its
parts earn, and pays for its share of each trade. That share is negative where it opposes the trade.
"""

from __future__ import annotations

import numpy as np

from lintrade._base.checks import Floats
from lintrade._kernels.attribution import attribute
from lintrade._kernels.formulas import Ratio, Weighted
from lintrade._kernels.rowwise import Formula
from lintrade._kernels.whitening import Whitener
from lintrade._study.features.features import Features, Run
from lintrade._study.forecast.correlations import Whitening
from lintrade._study.ledger import Block, Traded
from lintrade._study.rule.rule import PortfolioRule


class Attribution:
    """The gross P&L and the costs, for each signal and then for the long and the short side."""

    def __init__(self, signals: int, assets: int) -> None:
        self.in_money, self.at_constant_capital = np.zeros((2, 2, signals + 2))
        self._parts = np.zeros((assets, signals))

    def add(self, features: Features, rule: PortfolioRule, size: Floats, block: Block, book: Traded) -> None:
        """Take in the next rows, which the book traded at the `size` that its record gave."""
        ledger, signals = book.settled.entries, self._parts.shape[1]
        assert ledger is not None
        carry = None if ledger.costs is ledger.trading_costs else ledger.costs - ledger.trading_costs
        if ledger.rolls is not None:
            carry = ledger.rolls if carry is None else carry + ledger.rolls
        positions, trades, returns = book.fills.positions, book.fills.quantities, block.forward_returns
        tables = positions, trades, features.growth, returns, ledger.gross, ledger.costs, carry
        places = np.arange(signals)
        if rule.responses is not None:
            places = np.full(signals, -1)
            places[list(rule.responses.signals)] = range(len(rule.responses.signals))
        targets = _Targets(features, rule, size * book.size)
        to_constant = np.broadcast_to(book.to_constant, size.shape)[:, 0]
        for run in features.runs():
            cells = [0.0 if table is None else table[run.rows] for table in tables]
            by_row = attribute(cells, targets.on(run), places, self._parts)
            self.in_money += by_row.sum(axis=0)
            self.at_constant_capital += np.tensordot(to_constant[run.rows], by_row, 1)


class _Targets:
    """Each signal's term of the aim z, as the positions ``s C⁻¹ z / 2λ`` that are neutral where asked."""

    def __init__(self, features: Features, rule: PortfolioRule, size: Floats) -> None:
        self._features, self._weights = features, rule.aim.reshape(2, -1).T.copy()
        self._held = features.now.known & features.listed
        self._whitening = Whitening.of(rule.correlations, np.asarray(self._held.any(axis=0)))
        self._scale = np.asarray(rule.size(features, size)) * features.breadth_scale / (2 * rule.aversion)

    def on(self, run: Run) -> list[Formula]:
        state, rows = run.now, run.rows
        volatility, exposures = self._features.now.volatility[rows], self._features.constraints.exposures
        if exposures is not None and exposures.ndim == 3:
            exposures = exposures[rows].swapaxes(0, 1)
        neutral = [] if exposures is None else [Ratio(x, volatility) for x in exposures]
        aims = [Weighted(state[k :: len(self._weights)], own) for k, own in enumerate(self._weights)]
        back = Ratio(np.broadcast_to(self._scale[rows], volatility.shape), volatility)
        return Whitener(self._whitening, self._held[rows], neutral).solved(aims, back)
