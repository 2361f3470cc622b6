"""Bring what an earlier release stored up to the current format, one version at a time.

`load` calls `upgraded` on the fields of each object in a saved file, and `Record.__setstate__` calls it on
the attributes of each object in a pickle. Nothing else knows of an earlier format, except that a `Book`
upgrades its own state, in `_study/book/migrations.py`.

Pickles have carried their version only since format 9. An older one takes every step, so the steps up to 8
leave alone whatever is already there. Like a pickle, a step knows a class by its public name alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import lintrade as lt

VERSION = 10

State: TypeAlias = dict[str, Any]
Step: TypeAlias = Callable[[State], State]


def upgraded(state: State, types: Iterable[str], version: int) -> State:
    """Return the current form of a state that was stored in format `version`.

    `types` are the names of the object's class and of its bases.
    """
    for later in range(version + 1, VERSION + 1):
        for name in types:
            if step := _STEPS[later].get(name):
                state = step(state)
    return state


def current_type(name: str, version: int) -> str:
    """Return today's name for a type in a saved file. Up to format 8, each new part made a new type."""
    return _MERGED_IN_9.get(name, name) if version < 9 else name


def _adding(**fields: Any) -> Step:
    """Return the step that gives these values to a state that lacks them."""
    return lambda state: fields | state


def _dropping(*names: str) -> Step:
    """Return the step that removes these fields."""
    return lambda state: {name: value for name, value in state.items() if name not in names}


def _with_findings(state: State) -> State:
    """Replace a result's warnings by findings. A warning had no code, so each gets the code "stored"."""
    findings = tuple(lt.Finding("stored", "noted", text) for text in state["warnings"])
    return _dropping("warnings")(state) | {"findings": findings}


def _with_refusals(state: State) -> State:
    """Add a refused finding for each check that blocked a day's orders, under that check's name."""
    refusals = tuple(lt.Finding(check, "refused", cause) for check, cause in state["blocked"].items())
    return _dropping("blocked")(state) | {"findings": refusals + state["findings"]}


def _with_reasons(state: State) -> State:
    """Leave the reasons of a day's orders empty, and add no open orders and no view of the book."""
    orders = state["orders"].assign(reason="")
    return state | {"orders": orders, "open_orders": orders[:0], "book": None}


def _with_spec(state: State) -> State:
    """Replace the partial call of `study` that a result kept for its capacity by that call's keywords."""
    again, state = state["_again"], _dropping("_again")(state)
    if again is None:
        return state | {"_spec": None, "_workers": 1}
    keywords = {"response": "direct"} | _dropping("progress", "executor", "workers")(again.keywords)
    if isinstance(keywords["cost"], tuple):  # two assets' costs, which `study` now refuses as a tuple
        keywords["cost"] = list(keywords["cost"])
    return state | {"_spec": keywords, "_workers": again.keywords.get("workers", 1)}


def _with_variants(state: State) -> State:
    """Add what a result now keeps for its variants and its report. It had a spec only if size mattered."""
    lacking = "cost_contributions", "by_side", "_checksum", "_timing", "_market", "_cash"
    return state | dict.fromkeys(lacking) | {"_size_matters": state["_spec"] is not None}


# For each version, the step that brings each type to it from the version before. A figure that an earlier
# release did not compute becomes None or NaN.
_STEPS: dict[int, dict[str, Step]] = {
    2: {
        # The first releases pickled their caches.
        "MarkovPredictor": _dropping("_law"),
        "Solution": _dropping("_problem", "_channel"),
        "HorizonSolution": _dropping("_recursion"),
        "Band": _dropping("_shape"),
        "WalkForwardResult": _adding(warnings=()),
    },
    3: {},  # only added `Book` and `StudyResult`
    4: {"BacktestResult": _adding(impact_costs=None), "StudyResult": _adding(_again=None)},
    5: {},  # only added parts of a `Book`, and a type that format 9 merges with `Impact`
    6: {
        "Outcome": _adding(_constant=None),
        "Capacity": _adding(
            participation=None,
            days_held=None,
            liquid_capital=math.inf,
            expected_sharpe=None,
            least_capital=0.0,
        ),
        "StudyResult": _adding(
            exposure=None,
            outlook=math.nan,
            outlook_interval=(math.nan, math.nan),
            outlook_pnl=None,
            quantities=None,
            equity=None,
            fees=None,
            unaffordable=(),
            _unchecked=(),
            _participation=None,
            _days_held=None,
            _trades=None,
            _breaches=(),
            _in_excess=False,
            _expected_pnl=math.nan,
        ),
    },
    7: {"Orders": _adding(filled=())},
    8: {"StudyResult": _adding(responses=None), "Response": _adding(by_asset=None)},
    9: {
        "Impact": _adding(_volume=None),
        "Rule": _adding(threshold=0.0, schedule=None, table=None, policy=None),
        "Status": _adding(gap=None, open_orders=None, book=None),
        "Calibration": _with_findings,
        "WalkForwardResult": _with_findings,
        "Orders": lambda state: _with_reasons(_with_refusals(_with_findings(state))),
        "StudyResult": lambda state: (
            _with_spec(_with_findings(state)) | {"roll_costs": None, "_roll_sentence": None, "record": None}
        ),
    },
    10: {"StudyResult": _with_variants, "Rule": _adding(regimes=None)},
}
_MERGED_IN_9 = {"VolumeImpact": "Impact", "ImpactRule": "Rule"} | dict.fromkeys(
    ("ImpactBook", "CoverageBook", "AccountBook", "DatedBook", "LearnedBook"), "Book"
)
