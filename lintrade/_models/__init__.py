"""What a problem is made of: predictors, their noise and transition laws, risks and costs.

It may import `_base` and `_kernels`.
"""

from lintrade._moved import old_names

__getattr__ = old_names(__name__)  # pickles name this package from when it was a module
