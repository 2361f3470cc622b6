"""From a price file to a rule to trade and its out-of-sample record."""

from __future__ import annotations

import argparse
import shlex
from dataclasses import dataclass
from typing import Any

import numpy as np

import lintrade as lt
from lintrade._base import checks
from lintrade._base.progress import can_show
from lintrade._cli.arguments import READER_OPTIONS
from lintrade._cli.cautions import cautions, when
from lintrade._io.prices.errors import PriceFileError
from lintrade._io.prices.reader import PriceTable, read_table
from lintrade._research.fit import FEWEST_ROWS, UnitRootError

# With fewer rows or refits than this, a bar would be gone before it was seen.
_LONG_WORK = 20_000


@dataclass(frozen=True)
class Study:
    """`fit` and `rule` come from the latest window: they are what the tested procedure would trade next."""

    args: argparse.Namespace
    prices: Any
    signal: Any
    returns: Any
    window: slice
    fit: lt.Calibration
    predictor: Any
    rule: lt.Solution | lt.Band
    in_sample: lt.BacktestResult
    test: lt.WalkForwardResult
    warnings: tuple[str, ...]


def make_study(args: argparse.Namespace) -> Study:
    _check_options(args)
    data, cost = _read(args), args.cost.value
    prices, kind = data.prices, "simple" if args.cost.relative else "difference"
    if args.cost.relative and (prices <= 0).any():
        row = int(np.argmax(prices.to_numpy() <= 0))
        raise ValueError(
            f"{args.file}, {data.unit} {data.lines[row]}: the price (column {prices.name!r}) on "
            f"{when(prices.index[row])} is {prices.iloc[row]:g}, and the relative cost "
            f"{args.cost.text} needs prices above zero; give the cost in price units, such as "
            "--cost 0.03, which uses price differences"
        )
    if len(prices) <= args.train + 1:
        advice = f"--train {len(prices) // 2}" if len(prices) // 2 >= FEWEST_ROWS + 2 else "a longer file"
        raise ValueError(
            f"too few rows: {args.file} has {len(prices)} prices, and the first {args.train} are "
            f"for fitting; try {advice}"
        )
    returns = lt.forward_returns(prices, kind)
    signal = lt.ema_signal(prices, args.ema, kind) if data.signal is None else data.signal
    window = slice(0 if args.window == "expanding" else len(prices) - args.train, None)
    try:
        fit = lt.calibrate(signal.iloc[window], returns.iloc[window], noise=args.noise)
    except UnitRootError:
        if data.signal is None:
            raise ValueError(
                f"{len(signal.iloc[window])} rows are too few to see a moving average with a half-life of "
                f"{args.ema:g} revert; use more rows, or a shorter --ema"
            ) from None
        raise
    risk = None if args.risk_aversion is None else lt.PowerRisk(args.risk_aversion)
    rule = lt.solve(fit.model, cost) if risk is None else lt.solve_band(fit.model, cost, risk)
    predictor = fit.predictor(signal.iloc[window])
    in_sample = lt.backtest(predictor, returns.iloc[window], rule, cost=cost)
    long = len(prices) > _LONG_WORK or args.refit is not None or risk is not None or args.noise == "t"
    test = lt.walk_forward(
        signal,
        returns,
        cost,
        train=args.train,
        refit=args.refit,
        window=args.window,
        risk=risk,
        noise=args.noise,
        periods_per_year=args.periods_per_year,
        progress=long and can_show(),
    )
    return Study(
        args=args,
        prices=prices,
        signal=signal,
        returns=returns,
        window=window,
        fit=fit,
        predictor=predictor,
        rule=rule,
        in_sample=in_sample,
        test=test,
        warnings=(*cautions(data, returns, args.cost), *fit.warnings),
    )


def flag(option: str, value: object) -> str:
    """How the command line spells an option of the reader."""
    name = {"column": "price"}.get(option, option).replace("_", "-")
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return f"--{name} {'...' if value is ... else shlex.quote(str(value))}"


def _check_options(args: argparse.Namespace) -> None:
    checks.count("--train", args.train, FEWEST_ROWS + 2)
    if args.refit is not None:
        checks.count("--refit", args.refit, 1)
    for name in ("ema", "risk_aversion", "periods_per_year"):
        if getattr(args, name) is not None:
            checks.positive(f"--{name.replace('_', '-')}", getattr(args, name))


def _read(args: argparse.Namespace) -> PriceTable:
    options = {name: getattr(args, name) for name in READER_OPTIONS if getattr(args, name) is not None}
    try:
        return read_table(args.file, args.price, signal=args.signal, **options)
    except PriceFileError as error:
        raise ValueError(error.describe(flag)) from None
