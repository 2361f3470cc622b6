"""`lintrade fills`."""

from __future__ import annotations

import argparse
from typing import Any

from lintrade._strategy.file import read_strategy
from lintrade._strategy.fills import import_fills


def run(args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    new, known, warnings = import_fills(read_strategy(args.strategy), args.fills)
    lines = [
        f"Took in {len(new)} new fill{'s' * (len(new) != 1)}"
        + f"; the journal had {known} already" * bool(known)
        + "."
    ]
    return {"new": len(new), "known": known, "warnings": warnings}, "\n".join(
        [*lines, *(f"warning: {x}" for x in warnings)]
    )
