from collections.abc import Collection
from typing import Any

from lintrade._base.checks import Floats, Integers

SIGNALS: int
RULE_HEADER: int
MOST_OWN_SIGNALS: int

class Core:
    def update(
        self,
        time_ns: int,
        bid: float,
        ask: float,
        bid_size: float | None = None,
        ask_size: float | None = None,
        *,
        signals: Collection[float] | None = None,
    ) -> float: ...
    @property
    def position(self) -> float: ...
    @property
    def fair_price(self) -> float: ...
    @property
    def capsule(self) -> Any: ...
    def _hold(self, position: float) -> None: ...
    def _install(self, rules: Floats, starts: Integers, fee: float, own_signals: int) -> None: ...
    def _snapshot(
        self,
    ) -> tuple[tuple[Floats, Integers, float, int], tuple[float, float, int, dict[str, Any]]]: ...
    def _resume(self, position: float, fair_price: float, late: int, seen: dict[str, Any]) -> None: ...
    def _addresses(self) -> tuple[int, int]: ...

class Signals:
    def table(
        self, time: Integers, bid: Floats, ask: Floats, bid_size: Floats | None, ask_size: Floats | None
    ) -> Floats: ...

def forecasts(rule: Floats, signals: Floats) -> Floats: ...
def orders(
    rule: Floats, forecast: Floats, bid: Floats, ask: Floats, fee: float, position: float
) -> tuple[Integers, Floats]: ...
