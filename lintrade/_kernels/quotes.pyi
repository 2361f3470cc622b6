from lintrade._base.checks import Floats, Integers

SESSION_GAP: int

def screen(time: Integers, bid: Floats, ask: Floats) -> tuple[Integers, Integers, Integers]: ...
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
