"""All that a book remembers."""

from __future__ import annotations

from typing import Any, NamedTuple

from lintrade._base.checks import Floats
from lintrade._models.costs import Costs
from lintrade._study.constraints import Constraints
from lintrade._study.features.state import FeatureState
from lintrade._study.rule.rule import PortfolioRule


class BookState(NamedTuple):
    """A book after its last row. Each array has a value for each asset. `schema` says how it is saved."""

    features: FeatureState
    rule: PortfolioRule
    constraints: Constraints
    costs: Costs
    names: tuple[Any, ...] | None
    positions: Floats
    orders: Floats
    time: str | None
    """The last row's date, in ISO 8601."""
    rows_to_refit: int
