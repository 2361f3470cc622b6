import pytest

from lintrade._bench.runner import one_thread

_RATIOS = []


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    with one_thread():
        yield


@pytest.fixture
def report():
    """Adds a line to the figures printed at the end. Benchmarks report; they never fail on a time."""
    return _RATIOS.append


def pytest_terminal_summary(terminalreporter):
    if _RATIOS:
        terminalreporter.section("ratios")
        terminalreporter.write_line("\n".join(_RATIOS))
