from lintrade._base.checks import Flags, Floats, Integers

SESSION_GAP: int

def screen(time: Integers, bid: Floats, ask: Floats) -> tuple[Integers, Integers]: ...
def cross(
    time: Integers, bid: Floats, ask: Floats, rows: Integers, quantities: Floats
) -> tuple[Floats, Floats, Flags]: ...
def backtest(
    time: Integers,
    bid: Floats,
    ask: Floats,
    signal: Floats,
    threshold: float,
    multiple: float,
    fee: float,
    latency: int,
) -> tuple[Integers, Integers, Floats, int]: ...
