import os

import pytest

from lintrade._kernels import simd

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(params=simd.supported())
def form(request):
    """Runs a test once on each SIMD form that this machine has."""
    before = simd.active()
    simd.select(request.param)
    yield request.param
    simd.select(before)
