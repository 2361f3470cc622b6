from lintrade._base.checks import Floats

def grid(low: float, high: float, fineness: float) -> Floats: ...
def expect(
    nodes: Floats, masses: Floats, end: float, beyond: float, parity: float, means: Floats
) -> Floats: ...
def recurse(
    nodes: Floats,
    masses: Floats,
    threshold: float,
    decay: float,
    cost: float,
    fineness: float,
    thresholds: Floats,
) -> Floats: ...
