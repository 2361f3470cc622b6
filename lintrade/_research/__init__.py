"""From market data to a fitted model and an out-of-sample verdict.

It may import `_trading` and the layers below that.
"""
