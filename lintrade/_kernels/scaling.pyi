from lintrade._base.checks import Floats

STATE_SIZE: int

def volatility(
    prices: Floats, relative: bool, state: Floats, volatilities: Floats, returns: Floats, ages: Floats
) -> None: ...
def scale(
    raw: Floats,
    divisors: Floats,
    centred: bool,
    as_given: bool,
    smoothing: float,
    state: Floats,
    levels: Floats,
    changes: Floats,
) -> None: ...
def combine(tables: Floats, weights: Floats) -> Floats: ...
