"""From five candidate signals to a decision, on the demo's 20 stocks. The prices ship with `skfolio`."""

from skfolio.datasets import load_sp500_dataset

import lintrade as lt

signals = {  # each is written so that a high value should predict a high return
    "reversal": lambda p: -p.pct_change(5),
    "momentum": lambda p: p.shift(21) / p.shift(252) - 1,
    "calm": lambda p: (-p.pct_change().rolling(126).std()).rank(axis=1),
    "near high": lambda p: (p / p.rolling(252).max()).rank(axis=1),
    "steady": lambda p: (-p.pct_change().rolling(21).max()).rank(axis=1),
}
result = lt.study(load_sp500_dataset(), signals, signs=dict.fromkeys(signals, +1), cost=5e-4, neutral=True)
print(result.signal_worth()[["sharpe_without", "worth", "low", "high"]].round(2))

tried = {"all": list(signals)} | {name: [name] for name in signals}
tried |= {f"all but {name}": [x for x in signals if x != name] for name in signals}
comparison = lt.compare(result, grid={"signals": tried})
print(comparison)
print(comparison.result.verdict)
