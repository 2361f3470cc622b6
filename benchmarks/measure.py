"""What several benchmarks share."""

import tracemalloc


def peak_memory(call):
    """In MB."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
