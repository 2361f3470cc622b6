"""`lintrade init`."""

from __future__ import annotations

import argparse
import shlex
from typing import Any

from lintrade._strategy.file import actions
from lintrade._strategy.template import write_strategy


def run(args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    values = {key: getattr(args, action.dest) for key, action in actions().items()}
    given = {
        key: value
        for (key, value), action in zip(values.items(), actions().values(), strict=True)
        if value != action.default or type(value) is not type(action.default)
    }
    for source, setting in args.read or []:
        option, _, value = setting.partition("=")
        given.setdefault("read", {}).setdefault(source, {})[option] = value
    write_strategy(args.output, given)
    path = shlex.quote(args.output)
    return {"strategy": args.output}, (
        f"Wrote {args.output}. Put your own cost and capital in it, and then run:\n"
        f"  lintrade study {path}\n  lintrade orders {path} --held positions.csv"
    )
