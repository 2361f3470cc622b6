from lintrade._base.checks import Floats

BANDS: int

class Bands:
    def __init__(self, widths: Floats, scale: float, short_size: float, long_size: float) -> None: ...
    def feed(self, signal: Floats, returns: Floats) -> Floats: ...
