"""The subcommands, and what becomes of their errors."""

from __future__ import annotations

import argparse
import datetime
import gc
import importlib
import io
import json
import math
import os
import platform
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

import lintrade as lt
from lintrade._base import file_limits
from lintrade._base.display import table
from lintrade._base.messages import Spelling, worded
from lintrade._checks.findings import Finding
from lintrade._cli.arguments import parse
from lintrade._kernels import simd
from lintrade._report.terminal import one_line, printable
from lintrade._settings.values import parse_cost


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0; 2 for wrong arguments; 3 if a check blocks the orders; or 1 for any other fault.

    The status is 4 if the file to upload still has an earlier run's orders, which may have been sent.
    """
    if argv is None:  # The process is the command's own, and searching its imports for cycles is wasted.
        gc.set_threshold(200_000)
    argv = list(sys.argv[1:] if argv is None else argv)
    try:
        args = parse(argv)
    except SystemExit as stop:
        if stop.code and argv[:1] == ["orders"]:
            importlib.import_module("lintrade._cli.orders").clear_after_wrong_arguments(argv)
        raise
    if isinstance(sys.stdout, io.TextIOWrapper):  # a column's name need not exist in the console's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with file_limits.named_if_too_large(_subject(args)):
            data, text = _dispatch(args)
        print(
            json.dumps(_strict(data), indent=2, allow_nan=False) if args.json else printable(text), flush=True
        )
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails too
        return 1
    except (ValueError, OSError, ImportError, RuntimeError, MemoryError) as error:
        print(one_line(f"lintrade: error: {_message(error, _spelling(args))}"), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("lintrade: interrupted", file=sys.stderr)
        return 130
    return 3 if data.get("blocked") else 4 if data.get("csv_kept") else 0


def _subject(args: argparse.Namespace) -> str:
    """Return the strategy file or the data that a command works on, or else the command's name."""
    return str(next((getattr(args, x) for x in ("strategy", "prices", "quotes") if x in args), args.command))


def _spelling(args: argparse.Namespace) -> Spelling:
    """Return how messages write an option: as a flag, or as a key if a strategy file has the say on it."""
    from lintrade._settings.spelling import as_flag, as_keys

    return as_keys(args.strategy, as_flag, flags=vars(args)) if "strategy" in args else as_flag


def _message(error: BaseException, spell: Spelling) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return worded(error, spell) or type(error).__name__


def _strict(value: Any) -> Any:
    """Return a value in JSON's own terms, which have no dates, NaN or infinity."""
    if isinstance(value, Finding):
        value = vars(value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _pairs(data: dict[str, Any]) -> str:
    width = max(map(len, data))
    shown = {
        k: f"{v:.10g}" if isinstance(v, float) else " ".join(v) if isinstance(v, tuple) else v
        for k, v in data.items()
    }
    return "\n".join(f"{key:<{width}}  {value}" for key, value in shown.items())


def _dispatch(args: argparse.Namespace) -> tuple[Any, str]:
    """Return a command's figures and its text. One that reads files is `run` in the module of its name."""
    if command := {"solve": _solve, "info": _info, "bench": _bench}.get(args.command):
        return command(args)
    from lintrade._io.prices import require_libraries

    require_libraries()
    found: tuple[Any, str] = importlib.import_module(f"lintrade._cli.{args.command}").run(
        args, _spelling(args)
    )
    return found


def _solve(args: argparse.Namespace) -> tuple[Any, str]:
    model, cost = lt.OU(args.epsilon, args.beta), parse_cost(args.cost).value
    solution = lt.solve(model, cost)
    data = {
        "epsilon": model.epsilon,
        "beta": model.beta,
        "cost": cost,
        "threshold": solution.threshold,
        "error": float(f"{solution.error:.1e}"),
        "closed_form": lt.analytic.continuous_threshold(model, cost),
        "naive": lt.analytic.naive_threshold(model, cost),
        "regime": lt.analytic.regime(model, cost),
        "pnl_rate": solution.pnl_rate,
        "flip_rate": solution.flip_rate,
    }
    return data, f"{_pairs(data)}\n\nThe cost is one-way. The rates are per step, for a position of +1 or -1."


def _info(args: argparse.Namespace) -> tuple[Any, str]:
    from importlib.metadata import version

    data = {
        "version": lt.__version__,
        "simd": simd.active(),
        "simd_supported": simd.supported(),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": version("scipy"),
        "platform": f"{platform.system()} {platform.machine()}",
    }
    return data, _pairs(data)


def _bench(args: argparse.Namespace) -> tuple[Any, str]:
    from lintrade._bench.runner import measure, remarks_of, rows_of

    results = list(measure(args.full, args.only))
    notes = (
        f"SIMD form {simd.active()}. A ratio is the peer's time over lintrade's; "
        "* is scaled up from a smaller run."
    )
    return {"simd": simd.active(), "results": results}, "\n".join(
        [table(rows_of(results)), "", notes, *remarks_of(results)]
    )
