"""A book's beta and alpha to the market or to a benchmark."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lintrade._base.assets import Assets
from lintrade._base.checks import Floats
from lintrade._base.labels import labels_of
from lintrade._base.messages import Message, Option
from lintrade._checks.bad_prices import screen_prices
from lintrade._checks.overrides import Allowed
from lintrade._kernels.moments import correlation
from lintrade._signal.verdict import FEWEST_STEPS, Bootstrap
from lintrade._study.judgement.summary import at_constant_capital
from lintrade._study.market.tables import Grid

_OPTION = Option("benchmark")
_MOST_REVERSAL = 0.4


def alpha_beta_of(result: Any, benchmark: Any) -> dict[str, float]:
    """Regress the book's net returns on the benchmark's, or the market's, in excess of any cash rate."""
    book = np.asarray(at_constant_capital(result).pnl)[result.start : -1] / result.capital
    market, years = result._market[:-1], len(book) / result.periods_per_year
    if benchmark is not None:
        prices = _benchmark_prices(benchmark, result)[result.start :]
        rows = np.flatnonzero(~np.isnan(prices))
        if len(rows) <= FEWEST_STEPS:
            raise ValueError(
                Message(_OPTION, f" has {len(rows)} prices on the tested rows, which is too few")
            )
        # Across a row on which the benchmark has no price, the book's P&L is summed.
        book, cash, assets = (np.add.reduceat(x[: rows[-1]], rows[:-1]) for x in (book, result._cash, market))
        market, years = (
            prices[rows[1:]] / prices[rows[:-1]] - 1 - cash,
            (rows[-1] - rows[0]) / result.periods_per_year,
        )
        _refuse_misread(market, assets)
    moves = market - market.mean()
    beta = float(book @ moves / (moves @ moves)) if moves.any() else math.nan
    hedged = book - np.nan_to_num(beta) * market
    low, high = Bootstrap(len(hedged), result.level, 0).total(hedged)
    return {
        "alpha": float(hedged.sum() / years),
        "low": float(low / years),
        "high": float(high / years),
        "beta": beta,
        "correlation": beta * float(market.std() / book.std()) if book.std() else math.nan,
        "years": float(years),
    }


def _benchmark_prices(benchmark: Any, result: Any) -> Floats:
    grid = Grid(len(result.pnl), labels_of(result.pnl).index, Assets(1))
    if np.ndim(benchmark) > 1 and np.shape(benchmark)[1] > 1:
        raise ValueError(f"benchmark must be one series, not shape {np.shape(benchmark)}")
    # A price that is dated between two rows is left out, since it is the close of neither.
    given = grid.prices("benchmark", benchmark, np.ones(grid.shape), positive=False)
    prices = screen_prices(given, True, grid.places, Allowed()).prices[:, 0]
    if (prices <= 0).any():
        raise ValueError(
            Message(_OPTION, " must be prices, which are positive; compound returns into an index")
        )
    return prices


def _refuse_misread(returns: Floats, market: Floats) -> None:
    """Refuse a benchmark that would leave the market's part of the P&L in the alpha."""
    if correlation(returns[1:], returns[:-1])[0] < -_MOST_REVERSAL:
        raise ValueError(Message(_OPTION, " takes back half of each move, as returns do; give its prices"))
    pairs = (returns, market), (returns[1:], market[:-1]), (returns[:-1], market[1:])
    same, *shifted = (abs(correlation(*pair)[0]) for pair in pairs)
    if max(shifted) > max(1.5 * same, 0.2, 4 / math.sqrt(len(returns))):
        raise ValueError(
            Message(
                _OPTION,
                f" has a correlation of {max(shifted):.2f} with the assets when it is moved by a row, and of "
                f"{same:.2f} as it is. Date each price when it was made; if its market closes at another "
                "hour, give weekly closes",
            )
        )
