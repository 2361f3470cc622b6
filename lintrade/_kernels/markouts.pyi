from lintrade._base.checks import Floats, Integers

class Tape:
    def __init__(self, time: Integers, until: Integers, bid: Floats, ask: Floats) -> None: ...
    def fills(self, rows: Integers, latency: int) -> Integers: ...
    def moves(self, latency: int, horizons: Integers) -> Floats: ...
    def markouts(
        self,
        forecasts: Floats,
        multiples: Floats,
        thresholds: Floats,
        fee: float,
        latencies: Integers,
        fees: Floats,
        horizon: int,
    ) -> Floats: ...
