"""`compare`, which takes results and strategy files, and makes the variants of a grid."""

from __future__ import annotations

import dataclasses
import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from lintrade._base.display import listed
from lintrade._base.messages import as_keyword
from lintrade._base.parallel import make_pool
from lintrade._base.shared import Shared
from lintrade._checks.findings import Finding
from lintrade._io.prices import require_libraries
from lintrade._settings.file import KEYS, TABLES, StrategyFile, read_strategy, strategy_of
from lintrade._settings.model import OUTPUTS
from lintrade._settings.spelling import as_keys
from lintrade._signal.calibrate import confidence_level
from lintrade._study.compare import Variant, compared, named_in_errors
from lintrade._study.judgement.comparison import Comparison
from lintrade._study.judgement.result import StudyResult
from lintrade._study.run import spec_of
from lintrade._study.spec import StudySpec, VerdictSpec

if TYPE_CHECKING:
    from concurrent.futures import Executor

MOST_VARIANTS = 1000
# The keywords that change what a signal's function is given.
_BEHIND_FUNCTIONS = "prices", "fields", "actions", "calendar", "delist_after"


def compare(
    studies: Any,
    *,
    grid: Mapping[str, Any] | None = None,
    level: float = VerdictSpec.level,
    rng: Any = VerdictSpec.rng,
    progress: bool = False,
    workers: int = 1,
    executor: Executor | None = None,
) -> Comparison:
    """Set studies side by side on their common rows, and judge the best for the number that were tried.

    Give all the variants that you tried, and not only the promising ones. Those that are run here share
    their work, and only the best is then studied in full.

    Parameters
    ----------
    studies : dict or list
        Each is a `StudyResult`, a `Strategy` or the path of a strategy file. With a `grid`, one will do.
    grid : dict, optional
        Lists of values, of which every combination is tried on each study. The keys are keywords of `study`
        for a result, and keys of the file for a strategy, with ``"signals.value"`` for one in a table. None
        gives the default. A result's ``signals`` may be lists of their names. To name the values, give a
        dict.
    level, rng
        Of the intervals and the verdict, and for the bootstrap.
    progress, workers, executor
        As for `study`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> signal = lt.simulate(lt.OU.from_half_life(2, std=1), 2500, paths=10, rng=rng)
    >>> moves = 0.01 * (0.08 * signal + rng.standard_normal(signal.shape))
    >>> prices = 100 * np.cumprod(1 + np.roll(moves, 1, axis=0), axis=0)
    >>> comparison = lt.compare(lt.study(prices, signal, cost=2e-4), grid={"delay": [0, 3]})
    >>> comparison.best, comparison.edge
    ('delay=0', True)
    """
    level, pool, named = confidence_level(level), make_pool(workers, executor), _named(studies)
    choices = _choices(grid)
    if not 2 <= (count := len(named) * math.prod(map(len, choices.values()))) <= MOST_VARIANTS:
        raise ValueError(f"a comparison takes from 2 to {MOST_VARIANTS:,} studies or variants, not {count:,}")
    candidates: dict[str, StudyResult | Variant] = {}
    for name, study in named.items():
        base = study if isinstance(study, StudyResult) else _strategy_file(study)
        if isinstance(base, StudyResult) and choices:
            spec_of(base)  # which refuses data that has changed since
        for labels, changes in _combinations(choices):
            label = ", ".join([name] * (len(named) > 1) + labels)
            with named_in_errors(label, as_keyword):
                candidates[label] = (_result_variant if isinstance(base, StudyResult) else _file_variant)(
                    base, changes
                )
    return compared(candidates, level, rng, pool, progress)


def _named(studies: Any) -> dict[str, Any]:
    if isinstance(studies, Mapping):
        named = {str(name): study for name, study in studies.items()}
        if len(named) < len(studies):
            raise ValueError("the studies' names must differ as text")
        return named
    studies = list(studies) if isinstance(studies, Iterable) and not isinstance(studies, str) else [studies]
    paths = [None if isinstance(x, StudyResult) else _path(x) for x in studies]
    for shorten in (lambda x: Path(x).stem, str):
        names = [f"study {k}" if path is None else shorten(path) for k, path in enumerate(paths, 1)]
        if len(set(names)) == len(names):
            return dict(zip(names, studies, strict=True))
    raise ValueError(f"{next(x for x in names if names.count(x) > 1)} is given twice")


def _path(study: Any) -> str:
    if not isinstance(path := getattr(study, "path", study), (str, os.PathLike)):
        raise TypeError(
            "compare takes results of study, strategies and the paths of strategy files, not "
            f"{type(study).__name__}"
        )
    return os.path.expanduser(path)


def _strategy_file(study: Any) -> StrategyFile:
    path = _path(study)
    require_libraries()
    return read_strategy(path)


def _choices(grid: Mapping[str, Any] | None) -> dict[str, dict[str, Any]]:
    """Return each key's values, under the labels that go into the variants' names."""
    if not isinstance(grid, Mapping | None):
        raise TypeError(f"grid must be a dict such as {{'delay': [0, 1]}}, not {type(grid).__name__}")
    found = {}
    for key, values in (grid or {}).items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise TypeError(f"the grid's {key} must be a list of values, not {values!r}")
        if isinstance(values, Mapping):
            pairs = [(f"{key}={name}", value) for name, value in values.items()]
        else:
            pairs = [(f"{key}={_label(value) or f'#{k}'}", value) for k, value in enumerate(values, 1)]
        found[key] = dict(pairs)
        if len(found[key]) < len(pairs) or not pairs:
            raise ValueError(f"the grid's {key} must have values that differ, and at least one")
    return found


def _label(value: Any) -> str | None:
    """Return a short text for a plain value or a few of them, and None for any other."""
    if value is None or np.isscalar(value) or isinstance(value, os.PathLike):
        return "default" if value is None else str(value)
    if isinstance(value, (list, tuple)) and all(map(np.isscalar, value)):
        return "+".join(map(str, value)) or "none"
    if dataclasses.is_dataclass(value):
        value = {
            x.name: own for x in dataclasses.fields(value) if (own := getattr(value, x.name)) is not x.default
        }
    if isinstance(value, Mapping) and all(map(np.isscalar, value.values())):
        return " ".join(f"{name}:{own}" for name, own in value.items()) or "none"
    return None


def _combinations(choices: Mapping[str, Mapping[str, Any]]) -> Iterator[tuple[list[str], dict[str, Any]]]:
    for labels in itertools.product(*choices.values()):
        yield list(labels), {key: choices[key][label] for key, label in zip(choices, labels, strict=True)}


def _result_variant(result: Any, changes: Mapping[str, Any]) -> StudyResult | Variant:
    if not changes:
        return cast(StudyResult, result)
    keywords = result._spec.keywords() | changes
    signals, names = result._spec.forecast.signals or {}, changes.get("signals")
    if isinstance(names, str) or (
        isinstance(names, (list, tuple)) and all(isinstance(x, str) for x in names)
    ):
        names = [names] if isinstance(names, str) else names
        if unknown := [x for x in names if x not in signals]:
            raise ValueError(
                f"the study was given no signal {unknown[0]!r}" + f", only {listed(signals)}" * bool(signals)
            )
        keywords["signals"] = {name: signals[name] for name in names}
        if keywords["signs"] is not None:
            keywords["signs"] = {
                x: sign for x, sign in keywords["signs"].items() if x in names or x not in signals
            }
    stale = [key for key in _BEHIND_FUNCTIONS if key in changes]
    tables = keywords["signals"] if isinstance(keywords["signals"], Mapping) else {}
    kept = [x for x in signals if tables.get(x) is signals[x]] + ["forecast"] * (
        "forecast" not in changes and keywords["forecast"] is not None
    )
    if stale and (called := [x for x in kept if x not in result._unchecked]):
        raise ValueError(
            f"the result kept only the values of {listed(called)}, which depend on {stale[0]}; give the "
            "functions again in the grid"
        )
    spec = StudySpec.from_keywords(
        **{key: x for key, x in keywords.items() if x is not None or key not in changes}
    )
    return Variant(lambda _: (spec, ()))


def _file_variant(file: Any, changes: Mapping[str, Any]) -> Variant:
    keys = {name.replace("-", "_"): dict(x) if name in TABLES else x for name, x in file.keys.items()}
    for written, value in changes.items():
        name, dot, entry = written.partition(".")
        name = name.replace("-", "_")
        if dot and name not in TABLES:
            raise ValueError(f"a strategy has no table [{name}]")
        if name == "workers" or (name in KEYS and KEYS[name].section == OUTPUTS):
            raise ValueError(f"the key {name} changes no figure, so it cannot be in a grid")
        table, key = (keys.setdefault(name, {}), entry) if dot else (keys, name)
        if value is not None:
            table[key] = (
                list(value)
                if isinstance(value, tuple)
                else value.item()
                if isinstance(value, np.generic)
                else value
            )
        elif name not in (*KEYS, *TABLES):
            table[key] = ""  # so that it is refused with the nearest key
        else:
            table.pop(key, None)
            for other in ("signs", "read") if name == "signals" else ():
                keys.get(other, {}).pop(entry, None)
    return Variant(partial(_loaded, strategy_of(keys, file.path)), as_keys(file.path, otherwise=as_keyword))


def _loaded(file: StrategyFile, shared: Shared) -> tuple[StudySpec, tuple[Finding, ...]]:
    from lintrade._settings.study import load_study  # which imports pandas

    study = load_study(file.settings, shared)
    return study.spec, study.admitted_findings()
