"""Trading on bids and asks, where the cost is the spread of the moment and an order fills a latency later.

| Module | Job |
|---|---|
| `inputs` | the caller's quotes, signals, fee and latency, checked |
| `fills` | orders and their fills, and what they earned |
| `backtest` | one given rule on raw quotes |
| `periods` | the kept quotes, cut into the stretches between two refits |
| `fit` | the regression of the mid's moves on the signals, and the choice of a rule by its markouts |
| `walk` | the walk forward, for each latency and fee that is tried |
| `study`, `result` | `study_quotes`, and its verdict and figures |
| `trader` | the live trader, whose signals and rule are the same C that the study runs |
"""
