"""The stored form of a book, in `save`'s files and in pickles. `migrations` brings older forms to this one.

Every key is written out here and none is taken from a class, so renaming or adding a field changes no file.
Values are only numbers, text, tuples, dicts and arrays. A file gives an array of flags back as numbers.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._checks.calendars import Calendars
from lintrade._checks.closures import Closures
from lintrade._checks.findings import refused
from lintrade._checks.frozen_signals import Runs
from lintrade._checks.signals import Habits
from lintrade._kernels import scaling
from lintrade._kernels.volatility import PRICE_STATE
from lintrade._models.costs import Costs, FeeCost, HoldingCost, ImpactCost
from lintrade._models.covariance import RiskModel
from lintrade._study.book.recent import RecentRows, Spacing
from lintrade._study.book.state import BookState, PaperPositions
from lintrade._study.features.features import Estimates, PastReturns
from lintrade._study.features.specs import SignalSpec
from lintrade._study.features.state import FeatureState, TermState
from lintrade._study.features.terms import Responses
from lintrade._study.market.constraints import Constraints, PortfolioLimits
from lintrade._study.market.conversion import MarketState
from lintrade._study.market.instruments import Contracts
from lintrade._study.market.rolls import RollDays
from lintrade._study.record.full_size import FullSizeBook
from lintrade._study.rule.coverage import Coverage
from lintrade._study.rule.impact import ImpactHorizons
from lintrade._study.rule.rule import PortfolioRule
from lintrade._study.spec import CheckSpec
from lintrade._trading.limits import NetLimits

FORMAT = 9
Stored = dict[str, Any]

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
_SPACING = ("shortest", "usual", "longest", "rows_a_day")
# The keys that are named after their fields.
_FEES = ("per_order", "per_unit", "rate", "minimum", "buy_tax", "sell_tax")
_HORIZONS = ("aims", "horizons", "epsilon", "std")
_COVERAGE = ("shares", "sized_for")
_RESPONSES = ("signals", "weights", "slopes")
_FULL_SIZE = ("positions", "capital", "volatility", "slow", "slow_rows", "fast", "sizes")
_CONTRACTS = ("multiplier", "lot", "currency", "account")
_MARKET = ("price", "quoted", "rate", "latest_rate", "cash_rate", "accrued", "basis")
_PAST = ("returns", "volatility")
_FLAGS = ("members", "can_buy", "can_sell")
_LAST_ROW = ("names", "positions", "orders", "time", "rows_to_refit")
_ACCOUNT = ("dated", "periods_per_year", "volume", "before_orders", "equity")
_CHECKED = ("capital", "target_volatility", "updated", "holdings_given", "equity_given")
_PAPER = ("positions", "before_orders", "equity")
_CALENDARS = ("names", "of_asset")
_CLOSURES = ("weekdays", "spells")
_HABITS = ("limits", "ends", "plausible", "discrete", "coded_rows")
_RUNS = ("value", "length", "changes", "repeats", "gaps", "long_runs")
_CHECKS = ("check_move", "check_order", "check_volume")


def _fields(source: Any, names: tuple[str, ...]) -> Stored:
    return {name: getattr(source, name) for name in names}


def _keys(saved: Stored, names: tuple[str, ...]) -> Stored:
    return {name: saved[name] for name in names}


def stored(book: BookState) -> Stored:
    features, rule, costs, recent = book.features, book.rule, book.costs, book.features.recent
    holding = costs.holding or HoldingCost(np.zeros(len(book.positions)), np.zeros(len(book.positions)))
    return {
        "format": FORMAT,
        **_fields(book, _LAST_ROW),
        "feed": {
            "recipes": tuple(tuple(_fields(spec, _SPEC).values()) for spec in features.specs),
            "relative": features.relative,
            "delist_after": features.delist_after,
            "volatility": _columns(features.prices, _PRICE_STATE),
            "signals": _columns(features.signals, _SIGNAL_STATE),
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
        "full_size": book.full_size and _fields(book.full_size, _FULL_SIZE),
        "pace": rule.impact_horizons and _fields(rule.impact_horizons, _HORIZONS),
        "coverage": rule.coverage and _fields(rule.coverage, _COVERAGE),
        "responses": rule.responses and _stored_responses(features, rule.responses),
        "cost": costs.linear,
        "impact": costs.impact
        and {
            "table": costs.impact.coefficient,
            "exponent": costs.impact.exponent,
            "per_volatility": costs.impact.per_volatility,
        },
        "limits": {
            "low": book.constraints.low,
            "high": book.constraints.high,
            "exposures": book.constraints.exposures,
            "short_cost": holding.short,
            "long_cost": holding.long,
        },
        "account": _stored_account(book),
        "recent_rows": _stored_recent(book.recent),
        "rolls": book.rolls and {"days": book.rolls.days, "last_row": costs.rolls},
        "paper": book.paper and _fields(book.paper, _PAPER),
        "calendars": book.calendars and _fields(book.calendars, _CALENDARS),
        "habits": {name: _stored_habits(x) for name, x in book.habits.items()},
        "faults": tuple((x.code, str(x.message), x.assets) for x in book.faults),
        "checks": _fields(book, _CHECKED) | _fields(book.checks, _CHECKS),
    }


def _stored_responses(features: FeatureState, responses: Responses) -> Stored:
    assert features.terms is not None
    return {
        **_fields(responses, _RESPONSES),
        "sparse": tuple(spec.sparse for spec in features.specs),
        "values": _columns(features.terms.values, _SIGNAL_STATE),
        "scales": features.terms.scales,
        "averages": features.terms.averages,
    }


def _stored_account(book: BookState) -> Stored:
    market, constraints, limits = book.market, book.constraints, book.constraints.limits
    return {
        **_fields(book, _ACCOUNT),
        **_fields(market.contracts, _CONTRACTS),
        **_fields(market, _MARKET),
        **_fields(constraints, _FLAGS),
        "usual_holding": market.usual_holding and (market.usual_holding.short, market.usual_holding.long),
        "past_returns": book.features.past_returns and _fields(book.features.past_returns, _PAST),
        "risk_multiple": book.rule.risk_multiple,
        "shock": book.rule.shock,
        "rule_capital": book.rule.capital,
        "rule_periods_per_year": book.rule.periods_per_year,
        "long_only": constraints.long_only,
        "fees": book.costs.fees and _fields(book.costs.fees, _FEES),
        "limits": limits
        and {
            "gross": limits.gross,
            "volatility": limits.volatility,
            "participation": limits.participation,
            "net_names": limits.nets.names,
            "net_members": limits.nets.members,
            "net_widest": limits.nets.widest,
        },
    }


def _stored_recent(recent: RecentRows) -> Stored:
    return {
        "stamps": recent.stamps,
        "latest": recent.latest,
        "spacing": recent.spacing and tuple(_fields(recent.spacing, _SPACING).values()),
        "closures": recent.spacing and _fields(recent.spacing.closures, _CLOSURES),
        "prices": recent.prices,
        "signals": tuple(recent.signals.items()),
        "priced": recent.priced,
        "unchanged": recent.unchanged,
        "signalled": tuple(recent.signalled.items()),
    }


def _stored_habits(habits: Habits) -> Stored:
    return _fields(habits, _HABITS) | {"runs": _fields(habits.runs, _RUNS)}


def restored(saved: Stored) -> BookState:
    account = saved["account"]
    return BookState(
        **_keys(saved, _LAST_ROW),
        **_keys(account, _ACCOUNT),
        **_keys(saved["checks"], _CHECKED),
        checks=CheckSpec(**_keys(saved["checks"], _CHECKS)),
        features=_features(saved["feed"], saved["responses"], account["past_returns"]),
        rule=_rule(saved),
        full_size=saved["full_size"] and FullSizeBook(**_keys(saved["full_size"], _FULL_SIZE)),
        market=MarketState(
            contracts=Contracts(**_keys(account, _CONTRACTS)),
            usual_holding=account["usual_holding"] and HoldingCost(*account["usual_holding"]),
            **_keys(account, _MARKET),
        ),
        costs=_costs(saved),
        constraints=_constraints(saved["limits"], account),
        calendars=saved["calendars"] and Calendars(**_keys(saved["calendars"], _CALENDARS)),
        rolls=saved["rolls"] and RollDays(saved["rolls"]["days"].reshape(-1, len(saved["positions"]))),
        paper=saved["paper"] and PaperPositions(**_keys(saved["paper"], _PAPER)),
        recent=_recent(saved["recent_rows"]),
        habits={
            name: Habits(runs=Runs(**_keys(x["runs"], _RUNS)), **_keys(x, _HABITS))
            for name, x in saved["habits"].items()
        },
        faults=tuple(refused(*x) for x in saved["faults"]),
    )


def _features(saved: Stored, responses: Stored | None, past_returns: Stored | None) -> FeatureState:
    *state, volatility, known, updated = saved["recent"]
    specs, terms = [SignalSpec(**dict(zip(_SPEC, x, strict=True))) for x in saved["recipes"]], None
    if responses is not None:
        specs = [x._replace(sparse=sparse) for x, sparse in zip(specs, responses["sparse"], strict=True)]
        terms = TermState(
            values=_records(responses["values"], _SIGNAL_STATE, scaling.SIGNAL_STATE),
            scales=np.array(responses["scales"]),
            averages=responses["averages"],
        )
    return FeatureState(
        specs=tuple(specs),
        relative=saved["relative"],
        delist_after=saved["delist_after"],
        prices=_records(saved["volatility"], _PRICE_STATE, PRICE_STATE),
        signals=_records(saved["signals"], _SIGNAL_STATE, scaling.SIGNAL_STATE),
        recent=Estimates(state=np.array(state), volatility=volatility, known=known > 0, updated=updated > 0),
        past_returns=PastReturns(**_keys(past_returns, _PAST)) if past_returns else None,
        terms=terms,
    )


def _rule(saved: Stored) -> PortfolioRule:
    rule, correlations, account = saved["rule"], saved["rule"]["correlations"], saved["account"]
    return PortfolioRule(
        aim=rule["aim"],
        widths=rule["widths"],
        correlations=RiskModel(
            factors=correlations["factors"],
            matrix=correlations["matrix"],
            specific=correlations["specific"],
            volatilities=correlations["sizes"],
        ),
        aversion=rule["aversion"],
        impact_horizons=saved["pace"] and ImpactHorizons(**_keys(saved["pace"], _HORIZONS)),
        coverage=saved["coverage"] and Coverage(**_keys(saved["coverage"], _COVERAGE)),
        shock=account["shock"],
        risk_multiple=account["risk_multiple"],
        capital=account["rule_capital"],
        periods_per_year=account["rule_periods_per_year"],
        responses=saved["responses"] and Responses(**_keys(saved["responses"], _RESPONSES)),
    )


def _costs(saved: Stored) -> Costs:
    impact, fees = saved["impact"], saved["account"]["fees"]
    holding = HoldingCost(short=saved["limits"]["short_cost"], long=saved["limits"]["long_cost"])
    return Costs(
        linear=saved["cost"],
        impact=impact and ImpactCost(impact["table"], impact["exponent"], impact["per_volatility"]),
        holding=holding if holding.short.any() or holding.long.any() else None,
        fees=fees and FeeCost(**_keys(fees, _FEES)),
        rolls=saved["rolls"] and saved["rolls"]["last_row"] > 0,
    )


def _constraints(caps: Stored, account: Stored) -> Constraints:
    limits = account["limits"]
    flags: Stored = {name: None if account[name] is None else account[name] > 0 for name in _FLAGS}
    return Constraints(
        low=caps["low"],
        high=caps["high"],
        exposures=caps["exposures"],
        long_only=account["long_only"],
        limits=limits
        and PortfolioLimits(
            gross=limits["gross"],
            nets=NetLimits(limits["net_names"], limits["net_members"], limits["net_widest"]),
            volatility=limits["volatility"],
            participation=limits["participation"],
        ),
        **flags,
    )


def _recent(saved: Stored) -> RecentRows:
    return RecentRows(
        stamps=saved["stamps"],
        latest=saved["latest"],
        spacing=saved["spacing"]
        and Spacing(
            **dict(zip(_SPACING, saved["spacing"], strict=True)),
            closures=Closures(**_keys(saved["closures"], _CLOSURES)),
        ),
        prices=saved["prices"],
        signals=dict(saved["signals"]),
        priced=saved["priced"] > 0,
        unchanged=saved["unchanged"] > 0,
        signalled={name: flags > 0 for name, flags in saved["signalled"]},
    )


def _columns(records: NDArray[np.void], names: tuple[str, ...]) -> Floats:
    return np.stack([records[name] for name in names], axis=-1)


def _records(values: Floats, names: tuple[str, ...], dtype: np.dtype[np.void]) -> NDArray[np.void]:
    records = np.zeros(values.shape[:-1], dtype)
    for name, column in zip(names, np.moveaxis(values, -1, 0), strict=True):
        records[name] = column
    return records
