"""The compiled kernels, built from src/. The layers above check their input.

It imports no other layer.
"""

import os

try:
    import lintrade._kernels.simd as simd
except ModuleNotFoundError as error:
    if error.name != "lintrade._kernels.simd":
        raise
    checkout = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
    raise ImportError(
        f"lintrade was imported from {checkout}, where its kernels are not built for this Python. "
        "Build them there with `pip install -e .`, or start Python in another directory to use an "
        "installed lintrade."
    ) from None

__all__ = ["simd"]
