"""Running a rule: simulation, backtests, the per-tick trader, and the ledger that turns positions into P&L.

It may import `_solvers`, `analytic`, `_models`, `_base` and `_kernels`.
"""
