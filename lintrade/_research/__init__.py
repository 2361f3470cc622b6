"""From market data to a fitted model and an out-of-sample verdict."""
