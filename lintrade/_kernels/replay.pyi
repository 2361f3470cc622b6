from lintrade._base.checks import Flags, Floats

BANDS: int

class Bands:
    def __init__(self, widths: Floats, scale: float, short_size: float, long_size: float) -> None: ...
    def feed(self, signal: Floats, returns: Floats) -> Floats: ...

class AssetBands:
    def __init__(
        self,
        aims: Floats,
        widths: Floats,
        first: float,
        step: float,
        multiples: Floats,
        long_only: bool,
        n: int,
    ) -> None: ...
    def totals(self) -> Floats: ...
    def feed(self, state: Floats, returns: Floats, growth: Floats, costs: Floats, listed: Flags) -> None: ...
