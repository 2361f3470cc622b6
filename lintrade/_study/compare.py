"""Run the variants that a comparison lacks, and compare them with the results that it was given."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from lintrade._base.labels import labels_of
from lintrade._base.messages import Message, Spelling, as_keyword, worded
from lintrade._base.parallel import Pool
from lintrade._base.shared import Shared
from lintrade._checks.findings import Finding
from lintrade._checks.overrides import admitted
from lintrade._study.arguments import read_inputs
from lintrade._study.judgement.comparison import Comparison, Entry, comparison_of
from lintrade._study.judgement.result import StudyResult
from lintrade._study.judgement.summary import at_constant_capital
from lintrade._study.run import study_of_inputs
from lintrade._study.spec import StudySpec
from lintrade._study.variants import tracks_of

_READ_AT_ONCE = 32  # variants, each of which may have tables of its own


class Variant(NamedTuple):
    """A study that has not been run."""

    load: Callable[[Shared], tuple[StudySpec, tuple[Finding, ...]]]
    """Returns its spec, and the findings on the files that it is from."""
    spell: Spelling = as_keyword
    """How its errors write an option."""


def compared(
    candidates: Mapping[str, StudyResult | Variant], level: float, rng: Any, pool: Pool, progress: bool
) -> Comparison:
    shared = Shared()
    entries = {name: _entry(x) for name, x in candidates.items() if isinstance(x, StudyResult)}
    variants = [(name, x) for name, x in candidates.items() if isinstance(x, Variant)]
    for at in range(0, len(variants), _READ_AT_ONCE):
        inputs = {}
        for name, variant in variants[at : at + _READ_AT_ONCE]:
            with named_in_errors(name, variant.spell):
                inputs[name] = own = read_inputs(variant.load(shared)[0], shared=shared)
                admitted(own.findings, own.allowed)
        tracks = tracks_of([(x.market, x.settings) for x in inputs.values()], pool, progress)
        for (name, own), track in zip(inputs.items(), tracks, strict=True):
            entries[name] = Entry(*track, own.grid.rows, own.grid.times)

    def result_of(name: str) -> StudyResult:
        if isinstance(best := candidates[name], StudyResult):
            return best
        with named_in_errors(name, best.spell):
            spec, findings = best.load(shared)
            result = study_of_inputs(spec, read_inputs(spec, shared=shared), pool, progress)
        findings = tuple(
            dataclasses.replace(x, message=worded(x.message, best.spell))
            for x in (*findings, *result.findings)
        )
        return dataclasses.replace(result, findings=findings, verdict=worded(result.verdict, best.spell))

    return comparison_of({name: entries[name] for name in candidates}, result_of, level, rng)


def _entry(result: StudyResult) -> Entry:
    pnl = np.asarray(at_constant_capital(result).pnl)[result.start :] / result.capital
    # A result from an earlier release kept no timing, so only its own verdict tests that.
    timing = pnl if result._timing is None else result._timing / result.capital
    return Entry(pnl, timing, result.periods_per_year or 1, len(result.pnl), labels_of(result.pnl).index)


@contextlib.contextmanager
def named_in_errors(name: str, spell: Spelling) -> Iterator[None]:
    """Start the message of any error in a variant's input with the variant's name."""
    try:
        yield
    except (ValueError, TypeError) as error:
        error.args = (Message(f"{name}: {worded(error, spell)}"),)
        raise
