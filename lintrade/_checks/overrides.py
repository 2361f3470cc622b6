"""What `allow` overrides, and the one place where a refusal becomes an error."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lintrade._base import checks
from lintrade._base.messages import Message, Option
from lintrade._checks.findings import DataError, Finding

LIVE_CHECKS = (
    "stale",
    "future",
    "dates",
    "prices",
    "signals",
    "move",
    "forecast",
    "size",
    "volume",
    "limit",
    "holdings",
    "other_contract",
    "history",
)
"""The codes that stop one day's orders. They can be allowed for a run, but not in a strategy file."""
PRICE_CHECKS = ("split", "extreme_move", "bad_price", "filled_prices")
SIGNAL_CHECKS = ("wild_signal", "frozen_signal", "signal_units")
FALSE_EDGES = (
    "dated_early",
    "look_ahead",
    "overlapping_returns",
    "averaged_prices",
    "returns_of_returns",
    "bid_ask_bounce",
    "closing_hours",
)
SPACING_CHECKS = ("spacing", "ticks", "hole")
GATE_CHECKS = (
    # of the prices
    *PRICE_CHECKS,
    "not_prices",
    "stale_prices",
    # of the other tables
    "missing_columns",
    "stale_inputs",
    "stale_impact",
    "ban_dates",
    "shifted_fills",
    "lapsed_orders",
    "no_notional_value",
    # of stated splits and payouts
    "actions",
    "price_basis",
    "unknown_actions",
    # of the signals
    *SIGNAL_CHECKS,
    *FALSE_EDGES,
    # of the rows' times
    *SPACING_CHECKS,
    # of units and sizes
    "huge_cost",
    "huge_holding_cost",
    "rate_unit",
    "huge_returns",
    "tiny_returns",
    "funding_dates",
    "impact_dates",
    "no_capital",
    "tiny_cap",
    "free_leverage",
    "exchange_rate",
)
"""The codes of the gate's refusals and repairs. To allow one is to say that the data is right as given."""

Allow: TypeAlias = str | Iterable[str] | Mapping[str, Any] | None


class Allowed(NamedTuple):
    """The findings that the caller overrides."""

    entries: frozenset[tuple[str, str | None]] = frozenset()
    """Each is a code, with an asset's name as text, or with None for every asset."""

    @classmethod
    def of(cls, allow: Allow, codes: tuple[str, ...] = (*LIVE_CHECKS, *GATE_CHECKS)) -> Allowed:
        """Read codes, each of which may be written ``code:asset``, or a dict of each code's assets."""
        if type(allow) is tuple and not allow:
            return _NOTHING
        pairs: list[tuple[Any, Any]] = []
        if isinstance(allow, Mapping):
            for code, assets in allow.items():
                pairs += [(code, x) for x in ([assets] if np.isscalar(assets) or assets is None else assets)]
        else:
            for text in (
                [allow] if isinstance(allow, str) or not isinstance(allow, Iterable | None) else allow or ()
            ):
                code, colon, asset = text.partition(":") if isinstance(text, str) else (text, "", "")
                pairs.append((code, asset if colon else None))
        return cls(
            frozenset((checks.choice("allow", code, codes), x if x is None else str(x)) for code, x in pairs)
        )

    def together_with(self, other: Allowed) -> Allowed:
        return Allowed(self.entries | other.entries)

    def only(self, codes: tuple[str, ...]) -> Allowed:
        return Allowed(frozenset(entry for entry in self.entries if entry[0] in codes))

    def texts(self) -> list[str]:
        """Return the entries as `of` reads them."""
        return sorted(code if asset is None else f"{code}:{asset}" for code, asset in self.entries)

    def refuse_unknown(self, names: Sequence[Any]) -> None:
        """Refuse a mistyped asset, which would otherwise override nothing in silence."""
        named = {asset for _, asset in self.entries if asset is not None}
        if named and (unknown := named.difference(map(str, names))):
            raise ValueError(
                Message(Option("allow"), f" names {min(unknown)!r}, which is none of the assets")
            )

    def covers(self, code: str, asset: Any = None) -> bool:
        return (code, None) in self.entries or (asset is not None and (code, str(asset)) in self.entries)

    def assets(self, code: str, names: Sequence[Any]) -> NDArray[np.bool_]:
        """Return for each asset whether a code is allowed for it, so that a repair can leave it alone."""
        if not self.entries:
            return np.zeros(len(names), bool)
        return np.array([self.covers(code, name) for name in names])


_NOTHING = Allowed()


def overridden(findings: Iterable[Finding], allowed: Allowed) -> list[Finding]:
    """Return the findings, with each refusal noted instead if it is allowed for all of its assets."""
    return [_overridden(x, allowed) if x.outcome == "refused" else x for x in findings]


def _overridden(finding: Finding, allowed: Allowed) -> Finding:
    left = tuple(asset for asset in finding.assets if not allowed.covers(finding.code, asset))
    if allowed.covers(finding.code) or (finding.assets and not left):
        return dataclasses.replace(finding, outcome="noted", message=Message("overridden: ", finding.message))
    return dataclasses.replace(finding, assets=left)


def override_of(finding: Finding) -> Option:
    """Return the narrowest option that overrides a refusal."""
    only = f":{finding.assets[0]}" if len(finding.assets) == 1 else ""
    return Option("allow", finding.code + only)


def overrides_of(findings: Iterable[Finding]) -> list[str]:
    """Return the narrowest values of `allow` that override all these refusals."""
    values = []
    for x in findings:
        if x.outcome == "refused" and x.code in (*LIVE_CHECKS, *GATE_CHECKS):
            values += [f"{x.code}:{asset}" for asset in x.assets] if 0 < len(x.assets) <= 3 else [x.code]
    return [x for x in dict.fromkeys(values) if ":" not in x or x.partition(":")[0] not in values]


def admitted(findings: Iterable[Finding], allowed: Allowed) -> list[Finding]:
    """Return the findings if none is refused, once `allowed` has been applied. Otherwise raise them."""
    found = overridden(findings, allowed)
    if refusals := [x for x in found if x.outcome == "refused"]:
        raise DataError(map(_with_override, refusals))
    return found


def _with_override(finding: Finding) -> Finding:
    if finding.code not in (*LIVE_CHECKS, *GATE_CHECKS):
        return finding
    message = Message(finding.message, " (to override it, pass ", override_of(finding), ")")
    return dataclasses.replace(finding, message=message)
