"""`study_quotes`."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import lintrade as lt  # whose readers are loaded only for a path
from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.messages import Message, Option
from lintrade._base.parallel import SERIAL, Pool, make_pool
from lintrade._base.progress import track
from lintrade._kernels.quote_trader import MOST_OWN_SIGNALS
from lintrade._quotes.fit import Case
from lintrade._quotes.inputs import Quotes, read_fee, read_latency, signal_of
from lintrade._quotes.periods import Day, Periods, screened_day
from lintrade._quotes.result import QuoteStudy, judged
from lintrade._quotes.walk import Walk
from lintrade._signal.calibrate import confidence_level

if TYPE_CHECKING:
    from concurrent.futures import Executor

_LATENCIES = 0, 10**5, 10**6, 10**7, 10**8
_DAYS_AHEAD = 8  # that an executor may have read before their turn


class _Options(NamedTuple):
    own: Case
    train: float
    level: float
    rng: Any


def study_quotes(
    quotes: Any,
    signals: Any = None,
    fee: float = 0,
    latency: Any = "1ms",
    train: float = 0.4,
    *,
    level: float = 0.95,
    rng: Any = 0,
    progress: bool = False,
    workers: int = 1,
    executor: Executor | None = None,
) -> Any:
    """Fit signals to quotes on the past only, trade them by crossing the spread, and judge the result.

    The accounts are those of `backtest_quotes`. The rule is chosen again at least once in each session.

    Parameters
    ----------
    quotes : table, sequence of tables, path, or a dict of those
        Columns ``time``, ``bid`` and ``ask``, and ``bid_size`` and ``ask_size`` if there are any. A sequence,
        such as `read_quotes` gives for a folder, has one instrument's days. A dict has several instruments.
    signals : dict of arrays, optional
        One value for each quote, as known at its time, to use instead of the built-in signals. For several
        instruments, give a dict of such dicts.
    fee : float
        A share of the money traded.
    latency : str or timedelta
        From a quote to the arrival of the order that it prompts.
    train : int or float
        The rows before the first trade, or a share of them. For a sequence, a share is one of its days.
    level, rng
        Of the verdict, and for the bootstrap.
    progress : bool
        Show a progress bar over the days or the instruments.
    workers, executor
        Where to read the days, or to study the instruments; the result does not depend on them.

    Returns
    -------
    QuoteStudy, or a dict of them for several instruments

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> signal = lt.simulate(lt.OU(0.05, 0.3), 100_000, rng=rng)
    >>> mid = 100 + np.cumsum(0.0005 * np.roll(signal, 1) + 0.005 * rng.standard_normal(100_000))
    >>> time = np.arange(100_000) * np.timedelta64(50, "ms") + np.datetime64("2024-01-02T09:30")
    >>> lt.study_quotes({"time": time, "bid": mid - 0.005, "ask": mid + 0.005}, {"mine": signal}).edge
    True
    """
    options = _Options(
        Case(read_latency(latency), read_fee(fee)), _read_train(train), confidence_level(level), rng
    )
    pool = make_pool(workers, executor)
    if not isinstance(quotes, Mapping) or all(map(_is_column, quotes.values())):
        return _study(quotes, signals, options, pool, progress)
    if signals is not None and (not isinstance(signals, Mapping) or signals.keys() != quotes.keys()):
        raise ValueError("for several instruments, signals must be a dict with the same keys as the quotes")
    tasks = [(name, own, signals and signals[name], options) for name, own in quotes.items()]
    return dict(
        zip(quotes, track(pool.map(_instrument, tasks), len(tasks), "instruments", progress), strict=True)
    )


def _is_column(values: Any) -> bool:
    if isinstance(values, (list, tuple)):
        return not values or not (hasattr(values[0], "columns") or isinstance(values[0], Mapping))
    return len(getattr(values, "shape", ())) == 1 and not getattr(values.dtype, "names", None)


def _instrument(name: Any, quotes: Any, signals: Any, options: _Options) -> QuoteStudy:
    try:
        return _study(quotes, signals, options, SERIAL, False)
    except (ValueError, TypeError) as error:
        error.args = (Message(f"{name}: ", *map(str, error.args[:1])),)
        raise


def _read_train(train: Any) -> float:
    if (value := checks.positive(Option("train"), train)) < 1:
        return value
    if value < 100 or value != int(value):
        raise ValueError(
            Message(Option("train"), f" must be a share under 1, or at least 100 rows, not {train}")
        )
    return value


def _study(quotes: Any, signals: Any, options: _Options, pool: Pool, progress: bool) -> QuoteStudy:
    if isinstance(quotes, (str, os.PathLike)):
        quotes = lt.read_quotes(quotes)
    if isinstance(quotes, Sequence) and len(quotes) < 2:
        if not quotes:
            raise ValueError("there are no quotes")
        quotes = quotes[0]
    train, table = options.train, None
    if isinstance(quotes, Sequence):
        tasks = ((quotes[k : k + 1], k) for k in range(len(quotes)))
        days = track(
            pool.map(screened_day, tasks, _DAYS_AHEAD if pool.executor else pool.workers + 1),
            len(quotes),
            "days",
            progress,
        )
        first_day = min(max(round(train * len(quotes)), 1), len(quotes) - 1)
        periods = Periods(days, None, first_day) if train < 1 else Periods(days, int(train), None)
    else:
        table = Quotes.of(quotes)
        periods = Periods(
            [Day.of(table)], math.ceil(train * len(table.time)) if train < 1 else int(train), None
        )
    names, values = _own_signals(signals, table)
    own = options.own
    cases = [own, *(Case(x, own.fee) for x in _LATENCIES), Case(own.latency, 0.0), Case(0, 0.0)]
    walk = Walk(list(dict.fromkeys(cases)), values).run(periods)
    if values is not None and len(values) != periods.rows:
        raise ValueError(f"the signals have {len(values):,} values, and there are {periods.rows:,} quotes")
    if not walk.sessions:
        raise ValueError(
            Message(
                Option("train", train if train < 1 else int(train)),
                f" leaves none of the {periods.rows:,} quotes to test on",
            )
        )
    if not walk.had_a_choice:
        raise ValueError(
            f"{periods.rows:,} quotes are too few to fit signals, choose a rule on later quotes and then "
            "test it; give 5,000 or more, with different stamps"
        )
    return judged(walk, periods, names, table and table.index, options.level, options.rng)


def _own_signals(signals: Any, quotes: Quotes | None) -> tuple[tuple[str, ...], Floats | None]:
    """Return the names of the caller's signals, and a row of their values for each quote."""
    if signals is None:
        return (), None
    named = isinstance(signals, Mapping) or (checks.is_pandas(signals) and signals.ndim == 2)
    given = dict(signals.items()) if named else {"signal": signals}
    if not 0 < len(given) <= MOST_OWN_SIGNALS:
        raise ValueError(
            f"give from 1 to {MOST_OWN_SIGNALS} signals, or None for the built-in ones, not {len(given)}"
        )
    columns = {str(name): signal_of(f"the signal {name}", x, quotes) for name, x in given.items()}
    for name, column in columns.items():
        checks.refuse(f"the signal {name}", column, np.isinf, "not be infinite")
        if np.isnan(column).all():
            raise ValueError(f"the signal {name} has no value")
    if len({len(x) for x in columns.values()}) > 1:
        raise ValueError("the signals must each have one value for each quote, but their lengths differ")
    return tuple(columns), np.column_stack(list(columns.values()))
