"""From a model and a cost to the optimal rule: the operator, and a package for each problem posed on it.

It may import `_models`, `_base` and `_kernels`.
"""
