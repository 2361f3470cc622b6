"""Checks of a study's forecast: whether it is believable, and whether it bears out the given signs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from lintrade._checks.findings import Finding, noted
from lintrade._signal.outcome import Outcome
from lintrade._study.walk import Walk

_BEST_CREDIBLE_SHARPE = 3.0


def check_forecast(walk: Walk, book: Outcome[Any], edge: bool) -> Iterator[Finding]:
    """Report a Sharpe ratio that is rarely seen, and each signal whose sign the data contradicted."""
    refits = [window.refit for window in walk.windows if window.rows.start < window.rows.stop]
    for k, (signal, sign) in enumerate(zip(walk.settings.specs, walk.settings.signs, strict=True)):
        unused = sum(not refit.weights[k] for refit in refits)
        if sign and (2 * unused > len(refits) or not refits[-1].weights[k]):
            yield noted(
                "contradicted_sign",
                f"contradicted sign: {signal.name!r} got no weight in {unused} of {len(refits)} refits"
                + ", the last among them" * (unused < len(refits) and not refits[-1].weights[k])
                + f", since the data did not bear out its sign of {sign:+d}",
            )
    low, _ = book.sharpe_interval
    if edge and low > _BEST_CREDIBLE_SHARPE and (book.periods_per_year or 0) < 400:
        yield noted(
            "too_good",
            f"too good: a Sharpe ratio of {book.sharpe():.1f} is rare on daily or slower rows; check that "
            "no signal uses later data, such as statistics of the whole sample",
        )
