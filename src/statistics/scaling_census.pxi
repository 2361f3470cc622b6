# Which assets take part in each row.


cdef struct Estimates:  # the arrays of the Python class
    double *state
    double *volatility
    flag *known
    flag *updated


cdef Estimates estimates_in(Step step, estimates, Py_ssize_t tables, Py_ssize_t rows) except *:
    cdef Py_ssize_t cells = rows * step.n
    return Estimates(
        state=<double *>step.memory_of(estimates.state, tables * cells, sizeof(double), True),
        volatility=<double *>step.memory_of(estimates.volatility, cells, sizeof(double), True),
        known=<flag *>step.memory_of(estimates.known, cells, 1, True),
        updated=<flag *>step.memory_of(estimates.updated, cells, 1, True),
    )


cdef inline void copy_rows(
    Estimates *out, Py_ssize_t at, const Estimates *source, Py_ssize_t first, Py_ssize_t cells
) noexcept nogil:
    """Copy some cells of each table but the `state`."""
    memcpy(out.volatility + at, source.volatility + first, cells * sizeof(double))
    memcpy(out.known + at, source.known + first, cells)
    memcpy(out.updated + at, source.updated + first, cells)


cdef inline int count_both(const flag *first, const flag *second, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef int count = 0
    for i in range(n):
        count += first[i] & second[i]
    return count


cdef class Census(Step):
    """Fills in the fields of a `Presence`, and takes the assets that are no `members` out of the `estimates`.

    A delay does not lag the members. `returns` are those by which a position grows.
    """

    cdef Stage ages, returns
    cdef Estimates estimates
    cdef Py_ssize_t signals, tables
    cdef double delist_after
    cdef const flag *members
    cdef const flag *live
    cdef flag *priced
    cdef flag *listed
    cdef flag *active
    cdef double *growth
    cdef double *breadth_scale
    cdef double *live_fractions

    def __init__(self, ages, returns, double delist_after, members, live, estimates, presence):
        self.rows, self.n = ages.shape
        cdef Py_ssize_t rows = self.rows, cells = rows * self.n
        self.signals, self.tables, self.delist_after = len(live), len(estimates.state), delist_after
        self.ages = self.reader(ages, rows, self.n, 0.0)
        self.returns = self.reader(returns, rows, self.n, 0.0)
        self.estimates = estimates_in(self, estimates, self.tables, rows + 1)
        self.members = NULL if members is None else <flag *>self.memory_of(members, cells, 1, False)
        self.live = <flag *>self.memory_of(live, self.signals * cells, 1, False)
        self.priced = <flag *>self.memory_of(presence.priced, cells, 1, True)
        self.listed = <flag *>self.memory_of(presence.listed, cells, 1, True)
        self.growth = <double *>self.memory_of(presence.growth, cells, sizeof(double), True)
        self.breadth_scale = <double *>self.memory_of(presence.breadth_scale, rows, sizeof(double), True)
        self.live_fractions = <double *>self.memory_of(
            presence.live_fractions, self.signals * rows, sizeof(double), True
        )
        self.active = <flag *>self.take(self.n)

    cdef int work(self) except -1 nogil:
        cdef Py_ssize_t t
        for t in range(self.rows + 1 if self.members != NULL else 0):
            self.leave_out(t, self.members + max(t - 1, 0) * self.n)
        for t in range(self.rows):
            self.count(t)
        return 1

    cdef void leave_out(self, Py_ssize_t t, const flag *members) noexcept nogil:
        cdef Py_ssize_t i, k, n = self.n
        for i in range(n):
            if not members[i]:
                self.estimates.known[t * n + i] = False
                for k in range(self.tables):
                    self.estimates.state[(k * (self.rows + 1) + t) * n + i] = 0.0

    cdef void count(self, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t i, k, n = self.n
        cdef const double *ages = row_in(&self.ages, t)
        cdef const double *returns = row_in(&self.returns, t)
        cdef const flag *known = self.estimates.known + (t + 1) * n
        cdef flag *priced = <flag *>memset(self.priced + t * n, True, n)
        cdef flag *listed = <flag *>memset(self.listed + t * n, True, n)
        cdef flag *active = self.active
        cdef double *growth = self.growth + t * n
        for i in range(n):
            growth[i] = 1.0 + (returns[i] if returns[i] == returns[i] else 0.0)
        for i in range(n if form.largest_product(ages, ages, padded(n)) > 0.0 else 0):
            priced[i], listed[i] = ages[i] == 0.0, ages[i] < self.delist_after
        for i in range(n):
            active[i] = known[i] & listed[i]
        cdef double count = max(count_both(active, active, n), 1)
        self.breadth_scale[t] = pow(count, -0.5)
        for k in range(self.signals):
            self.live_fractions[k * self.rows + t] = (
                count_both(self.live + (k * self.rows + t) * n, active, n) / count
            )
