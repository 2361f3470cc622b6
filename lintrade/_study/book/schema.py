"""The stored form of a book, in `save`'s files and in pickles: format 3, 4 with impact, or 5 with coverage.

Every key is written out here and none is taken from a class, so renaming or adding a field changes no file.
A key keeps the name that it was first released under. Values are only numbers, text, tuples and arrays.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._kernels import scaling
from lintrade._models.costs import Costs, HoldingCost, ImpactCost
from lintrade._models.covariance import RiskModel
from lintrade._study.book.state import BookState
from lintrade._study.constraints import Constraints
from lintrade._study.features.features import Estimates
from lintrade._study.features.specs import SignalSpec
from lintrade._study.features.state import FeatureState
from lintrade._study.rule.coverage import Coverage
from lintrade._study.rule.impact import ImpactHorizons
from lintrade._study.rule.rule import PortfolioRule

# The order of the values in each stored record.
_SPEC = ("name", "source", "divisor", "centred", "smoothing", "ranked")
_PRICE_STATE = (
    "price",
    "age",
    "prices_seen",
    "moves_seen",
    "fast_squares",
    "fast_weight",
    "slow_squares",
    "slow_weight",
)
_SIGNAL_STATE = ("value", "values_seen", "age", "mean", "squares", "weight", "level", "change")


def stored(book: BookState) -> dict[str, Any]:
    features, rule, costs, recent = book.features, book.rule, book.costs, book.features.recent
    holding = costs.holding or HoldingCost(np.zeros(len(book.positions)), np.zeros(len(book.positions)))
    impact = {}
    if costs.impact is not None and (horizons := rule.impact_horizons) is not None:
        impact = {
            "impact": {
                "table": costs.impact.coefficient,
                "exponent": costs.impact.exponent,
                "per_volatility": costs.impact.per_volatility,
            },
            "pace": {
                "aims": horizons.aims,
                "horizons": horizons.horizons,
                "epsilon": horizons.epsilon,
                "std": horizons.std,
            },
        }
    coverage = (
        {}
        if rule.coverage is None
        else {"coverage": {"shares": rule.coverage.shares, "sized_for": rule.coverage.sized_for}}
    )
    return (
        impact
        | coverage
        | {
            "feed": {
                "recipes": tuple(tuple(getattr(spec, name) for name in _SPEC) for spec in features.specs),
                "relative": features.relative,
                "delist_after": features.delist_after,
                "volatility": np.stack([features.prices[name] for name in _PRICE_STATE], axis=-1),
                "signals": np.stack([features.signals[name] for name in _SIGNAL_STATE], axis=-1),
                "recent": np.array([*recent.state, recent.volatility, recent.known, recent.updated]),
            },
            "rule": {
                "aim": rule.aim,
                "widths": rule.widths,
                "correlations": {
                    "factors": rule.correlations.factors,
                    "matrix": rule.correlations.matrix,
                    "specific": rule.correlations.specific,
                    "sizes": rule.correlations.volatilities,
                },
                "aversion": rule.aversion,
            },
            "limits": {
                "low": book.constraints.low,
                "high": book.constraints.high,
                "exposures": book.constraints.exposures,
                "short_cost": holding.short,
                "long_cost": holding.long,
            },
            "names": book.names,
            "cost": costs.linear,
            "positions": book.positions,
            "orders": book.orders,
            "time": book.time,
            "rows_to_refit": book.rows_to_refit,
        }
    )


def restored(saved: dict[str, Any]) -> BookState:
    limits, impact, coverage = saved["limits"], saved.get("impact"), saved.get("coverage")
    holding = HoldingCost(short=limits["short_cost"], long=limits["long_cost"])
    return BookState(
        features=_features(saved["feed"]),
        rule=_rule(saved["rule"], None if impact is None else saved["pace"])._replace(
            coverage=coverage and Coverage(shares=coverage["shares"], sized_for=coverage["sized_for"])
        ),
        constraints=Constraints(low=limits["low"], high=limits["high"], exposures=limits["exposures"]),
        costs=Costs(
            linear=saved["cost"],
            impact=impact and ImpactCost(impact["table"], impact["exponent"], impact["per_volatility"]),
            holding=holding if holding.short.any() or holding.long.any() else None,
        ),
        names=saved["names"],
        positions=saved["positions"],
        orders=saved["orders"],
        time=saved["time"],
        rows_to_refit=saved["rows_to_refit"],
    )


def _features(saved: dict[str, Any]) -> FeatureState:
    *state, volatility, known, updated = saved["recent"]
    return FeatureState(
        # The oldest files stop before `ranked`, which then takes its default.
        specs=tuple(
            SignalSpec(**dict(zip(_SPEC[: len(values)], values, strict=True))) for values in saved["recipes"]
        ),
        relative=saved["relative"],
        delist_after=saved["delist_after"],
        prices=_records(saved["volatility"], _PRICE_STATE, scaling.PRICE_STATE),
        signals=_records(saved["signals"], _SIGNAL_STATE, scaling.SIGNAL_STATE),
        recent=Estimates(state=np.array(state), volatility=volatility, known=known > 0, updated=updated > 0),
    )


def _records(values: Floats, names: tuple[str, ...], dtype: np.dtype[np.void]) -> NDArray[np.void]:
    records = np.zeros(values.shape[:-1], dtype)
    for name, column in zip(names, np.moveaxis(values, -1, 0), strict=True):
        records[name] = column
    return records


def _rule(saved: dict[str, Any], horizons: dict[str, Any] | None) -> PortfolioRule:
    correlations = saved["correlations"]
    return PortfolioRule(
        aim=saved["aim"],
        widths=saved["widths"],
        correlations=RiskModel(
            factors=correlations["factors"],
            matrix=correlations["matrix"],
            specific=correlations["specific"],
            volatilities=correlations["sizes"],
        ),
        aversion=saved["aversion"],
        impact_horizons=None
        if horizons is None
        else ImpactHorizons(
            aims=horizons["aims"],
            horizons=horizons["horizons"],
            epsilon=horizons["epsilon"],
            std=horizons["std"],
        ),
    )
