"""The files of `lintrade study` and `lintrade trade`."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import lintrade as lt
from lintrade._base import checks
from lintrade._cli.arguments import flag, reader_options
from lintrade._io.prices.by_asset import read_by_asset
from lintrade._io.prices.errors import PriceFileError

# What describes how a user's files are written, rather than where things are in one of them.
_SHARED = ("encoding", "decimal", "dayfirst", "timezone", "duplicates", "bad_rows")


@contextmanager
def _in_flags(column: str) -> Iterator[None]:
    try:
        yield
    except PriceFileError as error:
        error.option = column if error.option == "column" else error.option
        raise ValueError(error.describe(flag)) from None


def _shared_options(args: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name, value in reader_options(args).items() if name in _SHARED}


def read_prices(args: argparse.Namespace) -> Any:
    with _in_flags("price"):
        return lt.read_panel(args.file, args.price, **reader_options(args))


def read_source(source: str, args: argparse.Namespace, prices: Any, option: str) -> Any:
    """A file of its own if there is one of that name, else a column beside the prices."""
    with _in_flags(option):
        if os.path.exists(source):
            table = lt.read_panel(source, **_shared_options(args))
            # A single column that is no asset's serves them all, as a Series does.
            shared = table.shape[1] == 1 and table.columns[0] not in prices.columns
            return table.iloc[:, 0] if shared else table
        if prices.attrs["layout"] == "wide" and source in prices.columns:
            raise ValueError(
                f"--{option} {source}: in a wide file each column is an asset; give the signal a file of its "
                "own"
            )
        options = reader_options(args)
        options["negative"] = "keep"
        return lt.read_panel(args.file, source, **options)


def read_impact(args: argparse.Namespace, prices: Any, kind: str) -> lt.Impact | None:
    """Files give volumes in units of the asset; positions that are money need them in money."""
    if args.volume is None:
        if args.volume_rows is not None or args.impact_scale is not None:
            raise ValueError("--volume-rows and --impact-scale need --volume")
        return None
    volume = read_source(args.volume, args, prices, "volume")
    if volume.ndim == 1 and prices.shape[1] > 1:
        raise ValueError(
            f"--volume {args.volume} must have a column for each asset, such as {prices.columns[0]!r}"
        )
    volume = volume.to_frame(prices.columns[0]) if volume.ndim == 1 else volume.filter(list(prices.columns))
    if kind == "simple":
        volume = volume * prices.ffill().reindex(volume.index, method="ffill")[volume.columns]
    if args.volume_rows is not None:
        volume = volume.rolling(checks.count("--volume-rows", args.volume_rows, 1), min_periods=1).mean()
    try:
        return lt.Impact.square_root(None, volume, 1.0 if args.impact_scale is None else args.impact_scale)
    except ValueError as error:
        advice = "; or average it, with --volume-rows 21" * (
            args.volume_rows is None and "must be positive" in str(error)
        )
        raise ValueError(f"{error}{advice}") from None


def sources(args: argparse.Namespace) -> dict[str, str]:
    """Each signal's name, with its file or column."""
    if args.forecast is not None:
        return {"forecast": args.forecast}
    found: dict[str, str] = {}
    for text in args.signal or []:
        name, _, source = text.partition("=")
        if os.path.exists(text) or not (name and source):
            name = (
                os.path.basename(os.path.normpath(text)).partition(".")[0] if os.path.exists(text) else text
            )
            source = text
        if name in found:
            raise ValueError(f"two signals are named {name!r}; write --signal NAME={source}")
        found[name] = source
    return found


def read_numbers(path: str, wanted: tuple[str, ...], args: argparse.Namespace, option: str) -> Any:
    """A number for each asset, or else a table of them by date."""
    with _in_flags(option):
        by_asset = read_by_asset(path, wanted, **_shared_options(args))
        return lt.read_panel(path, **_shared_options(args)) if by_asset is None else by_asset
