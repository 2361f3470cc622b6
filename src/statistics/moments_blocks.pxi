# The sums of a block bootstrap.
from libc.stdint cimport int64_t, uint32_t

cdef enum:
    SHIFT = 10  # blocks are taken in groups whose starts agree in all but this many low bits
    GROUP = 1024


cdef class Blocks:
    """Circular blocks of one length, with a row of `starts` for each bootstrap sample.

    The blocks are grouped by their start, so that the values are read once, in order.
    """

    cdef uint32_t[::1] draws  # the sample, shifted up, and the low bits of the start
    cdef int64_t[::1] ends  # of each group's draws
    cdef Py_ssize_t steps, length, samples

    def __cinit__(self, const int64_t[:, ::1] starts not None, Py_ssize_t steps, Py_ssize_t length):
        cdef Py_ssize_t sample, k, group, first = 0
        cdef int64_t start
        if not (0 < length <= steps and starts.shape[0] < 1 << 22):
            raise ValueError("the blocks must fit in the values")
        self.steps, self.length, self.samples = steps, length, starts.shape[0]
        self.draws = np.empty(starts.shape[0] * starts.shape[1], np.uint32)
        self.ends = np.zeros(((steps - 1) >> SHIFT) + 1, np.int64)
        for sample in range(starts.shape[0]):
            for k in range(starts.shape[1]):
                if not 0 <= starts[sample, k] < steps:
                    raise ValueError("the blocks must fit in the values")
                self.ends[starts[sample, k] >> SHIFT] += 1
        for group in range(self.ends.shape[0]):
            self.ends[group], first = first, first + self.ends[group]
        for sample in range(starts.shape[0]):
            for k in range(starts.shape[1]):
                start = starts[sample, k]
                self.draws[self.ends[start >> SHIFT]] = <uint32_t>(sample << SHIFT | start & (GROUP - 1))
                self.ends[start >> SHIFT] += 1

    def sums(self, const double[:] values not None):
        """Return each sample's sum of the values, and of their squares."""
        if values.shape[0] != self.steps:
            raise ValueError("columns of unequal lengths")
        cdef double[:, ::1] out = np.zeros((self.samples, 2))
        cdef double windows[GROUP][2]
        # Sums from the first row to a block's end and to its start. Over a flat spell they differ by just 0.
        cdef double lead = 0.0, lead_squares = 0.0, lag = 0.0, lag_squares = 0.0, value
        cdef Py_ssize_t t, k, group, end = self.length % self.steps, at = 0
        cdef uint32_t draw
        with nogil:
            for t in range(self.length):
                lead, lead_squares = lead + values[t], lead_squares + values[t] * values[t]
            for group in range(self.ends.shape[0]):
                for k in range(min(self.steps - group * GROUP, <Py_ssize_t>GROUP)):
                    windows[k][0], windows[k][1] = lead - lag, lead_squares - lag_squares
                    value, end = values[end], end + 1 if end + 1 < self.steps else 0
                    lead, lead_squares = lead + value, lead_squares + value * value
                    value = values[group * GROUP + k]
                    lag, lag_squares = lag + value, lag_squares + value * value
                for k in range(at, self.ends[group]):
                    draw = self.draws[k]
                    add_pair(&out[draw >> SHIFT, 0], windows[draw & (GROUP - 1)])
                at = self.ends[group]
        return np.asarray(out).T


cdef inline void add_pair(double *sums, const double *pair) noexcept nogil:
    sums[0], sums[1] = sums[0] + pair[0], sums[1] + pair[1]
