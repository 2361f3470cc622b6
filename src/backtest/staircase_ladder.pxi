# A bucketed search for the number of thresholds that a record reaches.

cdef struct Levels:
    const uint64_t *rungs  # the thresholds' bit patterns, with a sentinel
    const int32_t *below  # thresholds in earlier buckets
    double first, last  # sizes beyond these share their buckets
    int shift


cdef inline uint64_t bucket_of(const Levels *levels, double size) noexcept nogil:
    return (to_bits(min(max(size, levels.first), levels.last)) - to_bits(levels.first)) >> levels.shift


cdef inline Py_ssize_t level_of(const Levels *levels, uint64_t size, uint64_t bucket) noexcept nogil:
    """Return how many thresholds are at or below the size with these bits, which lies in this bucket."""
    cdef Py_ssize_t middle, low = levels.below[bucket], high = levels.below[bucket + 1]
    while unlikely(high - low > 1):
        middle = (low + high) >> 1
        if levels.rungs[middle] <= size:
            low = middle
        else:
            high = middle
    return low + (levels.rungs[low] <= size)


cdef class Ladder:
    """Sorted, non-negative thresholds, with the tables of their `Levels`."""

    cdef uint64_t[::1] rungs
    cdef int32_t[::1] below
    cdef Py_ssize_t count
    cdef Levels levels

    def __cinit__(self, const double[::1] thresholds not None):
        cdef Py_ssize_t k, count = thresholds.shape[0]
        cdef int64_t buckets, bucket = 0, own
        cdef Levels *levels = &self.levels
        if not 0 < count < 2**31 - 1:
            raise ValueError(f"a sweep takes between 1 and 2**31 - 2 thresholds, not {count}")
        self.count = count
        self.rungs = np.empty(count + 1, np.uint64)
        for k in range(count):
            if not thresholds[k] >= (thresholds[k - 1] if k else 0.0):
                raise ValueError("thresholds must be sorted and non-negative")
            self.rungs[k] = to_bits(thresholds[k]) & ~SIGN
        self.rungs[count] = SIGN
        # Buckets of equal width in the bit pattern suit both even and geometric grids.
        levels.first = fabs(max(thresholds[count > 1], thresholds[count - 1] * 2.0**-40))
        levels.last = fabs(thresholds[count - 1])
        while bucket_of(levels, levels.last) > <uint64_t>min(16 * count, count + 65536):
            levels.shift += 1
        buckets = bucket_of(levels, levels.last) + 1
        self.below = np.empty(buckets + 1, np.int32)
        levels.rungs, levels.below = &self.rungs[0], &self.below[0]
        for k in range(count + 1):
            own = <int64_t>bucket_of(levels, from_bits(self.rungs[k])) if k < count else buckets
            while bucket <= own:
                self.below[bucket] = <int32_t>k
                bucket += 1
