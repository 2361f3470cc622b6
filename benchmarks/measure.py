"""What several benchmarks share."""

import time
import tracemalloc


def peak_memory(call):
    """Return the peak memory that a call allocates, in MB."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start
