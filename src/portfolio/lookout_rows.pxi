# The lookouts over the new prices and signals. Each also writes the row that its rings are to append.

cdef enum:  # the columns of the ring of gaps, which are shares of the live assets
    MISSING, UNCHANGED


cdef class PriceLookout(Step):
    """Stands for the gate's checks of prices, and for `move_findings`, `gap_findings` and stuck prices.

    `history` is that of the new row. `last` has three rows: the last prices, the last volatilities, and the
    prices at which the new row is valued.
    """

    cdef Ring prices, priced, unchanged, gaps
    cdef const PriceState *records
    cdef const double *volatility
    cdef const double *returns
    cdef double *last
    cdef bint relative
    cdef double most_move, missing_codes, delist_after
    cdef Py_ssize_t live_rows, stuck_rows

    def __init__(self, rings, state, history, last, limits):
        self.prices, self.priced, self.unchanged, self.gaps = rings
        self.n, self.relative, self.delist_after = self.prices.n, state.relative, state.delist_after
        self.most_move, self.missing_codes = limits.most_move, limits.missing_codes
        self.live_rows, self.stuck_rows = limits.live_rows, limits.stuck_rows
        if not self.n == self.priced.n == self.unchanged.n or self.gaps.n != 2 or not self.prices.count or (
            min(self.priced.count, self.unchanged.count) < max(self.live_rows, self.stuck_rows)
        ):
            raise ValueError("the rings have the wrong shapes")
        self.records = <PriceState *>self.memory_of(state.prices, self.n, sizeof(PriceState), False)
        self.volatility = <double *>self.memory_of(history.volatility, self.n, sizeof(double), False)
        self.returns = <double *>self.memory_of(history.returns, self.n, sizeof(double), False)
        self.last = <double *>self.memory_of(last, 3 * self.n, sizeof(double), True)

    cdef int work(self) except -1 nogil:
        cdef Py_ssize_t i, n = self.n, live = 0, missing = 0, repeated = 0
        cdef const double *prices = <const double *>self.prices.source
        cdef const double *before = <double *>self.prices.back(1)
        cdef flag *priced = <flag *>self.priced.source
        cdef flag *unchanged = <flag *>self.unchanged.source
        cdef double *shares = <double *>self.gaps.source
        cdef bint is_live
        for i in range(n):
            priced[i], unchanged[i] = not isnan(prices[i]), prices[i] == before[i]
            self.last[2 * n + i] = prices[i] if priced[i] else 1.0 if isnan(self.last[i]) else self.last[i]
            if priced[i] and not self.is_ordinary(i, prices[i]):
                return False
            if unchanged[i] and self.run_of(self.unchanged, i, True, self.stuck_rows - 1):
                return False
            is_live = not self.run_of(self.priced, i, False, self.live_rows)
            live, missing = live + is_live, missing + (is_live & ~priced[i])
            repeated = repeated + unchanged[i]
        live = max(live, 1)
        shares[<int>MISSING], shares[<int>UNCHANGED] = <double>missing / live, <double>repeated / live
        if missing and not shares[<int>MISSING] <= self.gaps.largest(MISSING):
            return False
        return (
            not repeated or (repeated < live and 3 * repeated <= max(live, 3))
            or shares[<int>UNCHANGED] <= self.gaps.largest(UNCHANGED)
        )

    cdef inline bint is_ordinary(self, Py_ssize_t i, double price) noexcept nogil:
        """A simple return r is measured by |r| / min(1, 1 + r), which is at least the size of its log."""
        cdef double change = self.returns[i], most = NEARLY * self.most_move * self.last[self.n + i]
        if not price > 0.0 and (self.relative or price == 0.0 or price <= self.missing_codes):
            return False
        if self.relative and change < 0.0:
            most *= 1.0 + change
        return not (isinf(price) or fabs(change) > most or self.records[i].age >= self.delist_after)

    cdef inline bint run_of(self, Ring flags, Py_ssize_t i, flag value, Py_ssize_t rows) noexcept nogil:
        """Say whether an asset's flag had this value on all of the last rows."""
        cdef Py_ssize_t t
        for t in range(1, rows + 1):
            if (<flag *>flags.back(t))[i] != value:
                return False
        return True

    cdef void commit(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef const double *prices = <const double *>self.prices.source
        for i in range(self.n):
            self.last[i] = prices[i] if prices[i] == prices[i] else self.last[i]
        memcpy(self.last + self.n, self.volatility, self.n * sizeof(double))


cdef class CostLookout(Step):
    """Stands for `huge_cost`: a cost other than the `standing` one must be below a share of the price."""

    cdef Stage costs, standing, prices
    cdef double share

    def __init__(self, costs, standing, prices, double share):
        self.n, self.share = costs.size, share
        self.costs, self.standing = self.reader(costs, 1, self.n, 0), self.reader(standing, 1, self.n, 0)
        self.prices = self.reader(prices, 1, self.n, 0)

    cdef int work(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef const double *costs = row_in(&self.costs, 0)
        cdef const double *standing = row_in(&self.standing, 0)
        cdef const double *prices = row_in(&self.prices, 0)
        for i in range(self.n):
            if costs[i] != standing[i]:
                if not 0.0 <= costs[i] < INFINITY or costs[i] >= NEARLY * self.share * fabs(prices[i]):
                    return False
        return True


cdef enum:  # the columns of the ring of a signal's peaks
    LARGEST, ANY_ZERO


cdef class SignalLookout(Step):
    """Stands for one signal's gate, and for its checks in `row_checks.py`.

    `ranges` has four rows: the `ends` of the signal's habits, and then those before the last row. `stuck` and
    `sudden` are a `Follower`'s. `levels` are the estimates of a forecast, and None for any other signal.
    """

    cdef Ring values, given, peaks, priced
    cdef const PriceState *price_records
    cdef const SignalState *records
    cdef const flag *stuck
    cdef const flag *sudden
    cdef const double *levels
    cdef const double *codes
    cdef double *low  # this and the next bound the values that are neither wild nor implausible
    cdef double *high
    cdef double *ranges
    cdef Py_ssize_t code_count
    cdef double wild_forecast

    def __init__(self, rings, price_records, records, bounds, ranges, stuck, sudden, levels, limits):
        self.values, self.given, self.peaks, self.priced = rings
        cdef Py_ssize_t n = self.values.n
        self.n, self.code_count, self.wild_forecast = n, len(limits.codes), limits.wild_forecast
        if not n == self.given.n == self.priced.n or self.peaks.n != 2 or not self.code_count or (
            min(self.given.count, self.priced.count) < self.peaks.capacity
        ):
            raise ValueError("the rings have the wrong shapes")
        self.price_records = <PriceState *>self.memory_of(price_records, n, sizeof(PriceState), False)
        self.records = <SignalState *>self.memory_of(records, n, sizeof(SignalState), False)
        self.low = <double *>self.memory_of(bounds, 2 * n, sizeof(double), False)
        self.high, self.ranges = self.low + n, <double *>self.memory_of(ranges, 4 * n, sizeof(double), True)
        self.stuck = <flag *>self.memory_of(stuck, n, 1, 0)
        self.sudden = <flag *>self.memory_of(sudden, n, 1, 0)
        self.levels = NULL if levels is None else <double *>self.memory_of(levels, n, sizeof(double), False)
        self.codes = <double *>self.memory_of(limits.codes, self.code_count, sizeof(double), False)

    cdef int work(self) except -1 nogil:
        cdef Py_ssize_t i, n = self.n
        cdef const double *values = <const double *>self.values.source
        cdef const flag *priced = <const flag *>self.priced.source
        cdef flag *given = <flag *>self.given.source
        cdef double *peaks = <double *>self.peaks.source
        cdef double largest = -1.0, size
        cdef int count = 0, zeros = 0, usable = 0, lacking = 0, sudden = 0, stuck = 0
        for i in range(n):
            size = fabs(values[i])
            if values[i] < self.low[i] or values[i] > self.high[i] or (size > 98 and self.is_code(size)):
                return False
            given[i], largest, zeros = size == size, size if size > largest else largest, zeros | (
                size == 0.0
            )
        for i in range(n):
            count, stuck = count + given[i], stuck | self.stuck[i]
            usable, lacking = usable + (given[i] & priced[i]), lacking + (~given[i] & priced[i])
            sudden += given[i] & priced[i] & self.sudden[i]
        peaks[<int>LARGEST], peaks[<int>ANY_ZERO] = largest if count else NAN, zeros
        if stuck or 2 * sudden > usable or (lacking and (self.may_be_stale() or self.may_be_missing())):
            return False
        if self.levels != NULL:
            return self.is_usual_forecast()
        size = self.peaks.largest(LARGEST)
        if count < 3 or not (largest > 3 * size or largest < size / 10):
            return True
        return self.peaks.largest(ANY_ZERO) > 0  # since zeros leave a signal no usual size

    cdef bint is_code(self, double size) noexcept nogil:
        """The `codes` are in order, and all from the last one on are codes."""
        cdef Py_ssize_t low = 0, high = self.code_count - 1, middle
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self.codes[middle] < size * (1 - 1e-6) else (low, middle)
        return size > self.codes[low] * (1 - 1e-6)

    cdef bint may_be_stale(self) noexcept nogil:
        """Say whether the signal may be overdue for most of the priced assets."""
        cdef Py_ssize_t i, counted = 0, overdue = 0
        cdef const SignalState *own
        for i in range(self.n):
            own = self.records + i
            if self.priced.source[i] and self.given.source[i]:
                counted += 1
            elif self.priced.source[i] and own.values_seen > 0:
                counted += 1
                overdue += own.age + 1 > 2 * max(
                    (self.price_records[i].prices_seen + 1) / own.values_seen, 1.0
                )
        return not counted or 2 * overdue > counted

    cdef bint may_be_missing(self) noexcept nogil:
        """Say whether half of the assets that lately had a value with each price now have only a price."""
        cdef Py_ssize_t i, t, expected = 0, absent = 0
        cdef bint always, ever, given
        for i in range(self.n):
            always, ever = self.priced.source[i], False
            for t in range(1, self.peaks.capacity + 1):
                given = (<flag *>self.given.back(t))[i]
                always, ever = always and (given or not (<flag *>self.priced.back(t))[i]), ever or given
                if not always:
                    break
            expected = expected + (always and ever)
            absent = absent + (always and ever and not self.given.source[i])
        return absent and 2 * absent >= expected

    cdef bint is_usual_forecast(self) noexcept nogil:
        """A forecast is measured by its own usual size or the median one, so here by its own or the least."""
        cdef Py_ssize_t i
        cdef double least = INFINITY
        for i in range(self.n):
            if self.records[i].weight > 18:
                least = min(least, self.usual_square(i))
        for i in range(self.n):
            if self.levels[i] ** 2 > NEARLY * self.wild_forecast**2 * max(
                self.usual_square(i) if self.records[i].weight > 21 else 0.0, least
            ):
                return False
        return True

    cdef inline double usual_square(self, Py_ssize_t i) noexcept nogil:
        """Return the least that an asset's mean square can be once the new row is in it."""
        return self.records[i].squares / (self.records[i].weight + 2)

    cdef void commit(self) noexcept nogil:
        cdef Py_ssize_t i, n = self.n
        cdef const double *values = <const double *>self.values.source
        cdef double *least = self.ranges
        cdef double *most = self.ranges + n
        memcpy(self.ranges + 2 * n, self.ranges, 2 * n * sizeof(double))
        for i in range(n):
            least[i] = least[i] if least[i] <= values[i] or values[i] != values[i] else values[i]
        for i in range(n):
            most[i] = most[i] if most[i] >= values[i] or values[i] != values[i] else values[i]
