# What an account adds to a row's problem: lots, fees, limits, and orders that do not fill.

# Where each order has a fee, a book that sat at a limit would pay one whenever prices took it across. So it
# aims these shares inside: the first for gross exposure and volatility, the second for net exposures.
cdef double SIZE_MARGIN = 0.05, EXPOSURE_MARGIN = 0.2


cdef inline double whole_count(double count) noexcept nogil:
    """Return the whole number that `count` is but for rounding errors, or else `count`."""
    return nearest_whole(count) if fabs(count - nearest_whole(count)) <= 1e-6 + 1e-13 * fabs(count) else count


cdef struct DealingRow:
    const double *lot
    const double *fee
    const double *most_bought
    const double *most_sold
    const double *money
    const double *whole_share
    const double *buys_fill
    const double *sells_fill


@cython.final
cdef class Desk:
    """Turns a row into orders, by the fields of the Python class `Dealing`."""

    cdef Optimiser optimiser
    cdef Limiter limiter
    cdef Search search
    cdef object dealing  # which owns the tables
    cdef Stage lot, fee, most_bought, most_sold, money, whole_share, buys_fill, sells_fill, sizes
    cdef DealingRow now
    cdef Table widest, volatility
    cdef const double[:, :, :] exposures
    cdef const double[:, ::1] common, residual, specific  # these six are as in `RecentCovariance`
    cdef const double[::1] past_weights, totals, kept
    cdef Py_ssize_t n, neutral
    cdef double gross, size
    cdef bint dated_exposures, thorough, searching, charged

    def __cinit__(self, Optimiser optimiser not None, dealing, Py_ssize_t rows):
        cdef Py_ssize_t n = optimiser.n, exposures = optimiser.rows - optimiser.factors
        self.optimiser, self.dealing, self.n = optimiser, dealing, n
        self.limiter = Limiter(optimiser)
        cdef Space space = self.limiter.space
        self.search = Search(self.limiter, dealing.thorough)
        self.lot = space.reader(dealing.lot, rows, n, 0.0)
        self.fee = space.reader(dealing.fee, rows, n, 0.0)
        self.most_bought = space.reader(dealing.most_bought, rows, n, 0.0)
        self.most_sold = space.reader(dealing.most_sold, rows, n, 0.0)
        self.money = space.reader(dealing.money, rows, n, 0.0)
        self.whole_share = space.reader(dealing.whole_share, rows, n, 0.0)
        self.buys_fill = space.reader(dealing.buys_fill, rows, n, 0.0)
        self.sells_fill = space.reader(dealing.sells_fill, rows, n, 0.0)
        self.widest = table_of(dealing.widest, rows, exposures, READ)
        self.volatility = table_of(dealing.volatility, rows, 1, READ)
        self.sizes = space.reader(dealing.size, rows, 1, 1.0)
        self.gross, self.thorough = dealing.gross, dealing.thorough
        self.neutral, self.dated_exposures = dealing.neutral, dealing.dated_exposures is not None
        if not 0 <= self.neutral <= exposures:
            raise ValueError("there are more neutral exposures than the optimiser has")
        if self.dated_exposures:
            self.exposures = dealing.dated_exposures
            if dealing.dated_exposures.shape != (rows, self.neutral, n):
                raise ValueError("the exposures have the wrong shape")
        if dealing.recent is not None:
            self.take_recent(dealing.recent, rows)

    cdef void take_recent(self, recent, Py_ssize_t rows) except *:
        cdef Py_ssize_t past = len(recent.weights)
        if not (
            recent.common.shape == recent.residual.shape == (rows + past - 1, self.n)
            and recent.specific.shape == (rows, self.n)
            and len(recent.totals) == len(recent.kept) == rows
        ):
            raise ValueError("the recent covariance has the wrong shape")
        self.common, self.residual, self.specific = recent.common, recent.residual, recent.specific
        self.past_weights, self.totals, self.kept = recent.weights, recent.totals, recent.kept
        self.limiter.past_rows, self.limiter.past_weights = past, &self.past_weights[0]
        self.limiter.past_returns = self.limiter.space.doubles(past * self.n)

    cdef bint load(self, const lt_terms *row, Py_ssize_t t, double *held) noexcept nogil:
        """Take one row's terms and holdings, and say whether they are valid."""
        cdef Py_ssize_t i
        cdef double share
        self.size = row_in(&self.sizes, t)[0]
        self.now = DealingRow(
            lot=row_in(&self.lot, t),
            fee=row_in(&self.fee, t),
            most_bought=row_in(&self.most_bought, t),
            most_sold=row_in(&self.most_sold, t),
            money=row_in(&self.money, t),
            whole_share=row_in(&self.whole_share, t),
            buys_fill=row_in(&self.buys_fill, t),
            sells_fill=row_in(&self.sells_fill, t),
        )
        for i in range(self.n):
            share = self.now.whole_share[i]
            if share > 0.0:
                held[i] = copysign(whole_below(whole_count(fabs(held[i]) / share)), held[i]) * share + 0.0
        form.snap_to_lots(held, self.now.lot, row.growth, self.optimiser.width)
        if not self.optimiser.load(row):
            return False
        self.load_assets(row)
        self.load_limits(row, t)
        return True

    cdef void load_assets(self, const lt_terms *row) noexcept nogil:
        cdef Py_ssize_t i, n = self.n, width = self.optimiser.width
        cdef lt_assets *stated = &self.limiter.stated
        cdef double size = max(self.size, 0.0), reach
        cdef double *per_unit = self.limiter.per_unit
        cdef const double *units = row.units
        copy_terms(stated, &self.optimiser.assets, size)
        for i in range(n):
            per_unit[i] = 1.0 / units[i]
        multiply(self.limiter.money, self.now.money, per_unit, n)
        multiply(self.search.lot, self.now.lot, units, n)
        form.combine_rows(self.search.fee, lt_rows(<double *>self.now.fee, 0), n, &size, 1)
        self.charged = form.largest_product(self.search.fee, stated.size, width) > 0.0
        self.searching = self.charged or form.largest_product(self.search.lot, stated.size, width) > 0.0
        for i in range(n):
            reach = min(self.now.most_bought[i], self.now.most_sold[i])
            if min(reach, -stated.low[i], stated.high[i]) < INFINITY or size == 0.0:
                self.find_bounds(i, units[i], closing=size == 0.0 and not isnan(row.forecast[i]))

    cdef void find_bounds(self, Py_ssize_t i, double unit, bint closing) noexcept nogil:
        """Bring an asset's bounds to positions that it can trade to. Zero is one, even from an odd lot."""
        cdef lt_assets *stated = &self.limiter.stated
        cdef double bought = self.now.most_bought[i] * unit, sold = self.now.most_sold[i] * unit
        cdef double old = stated.old[i], lot = self.search.lot[i], fewest, most
        cdef double low = 0.0 if closing else stated.low[i], high = 0.0 if closing else stated.high[i]
        cdef bint may_close
        # What the market allows comes before what the account would like.
        low, high = clipped(low, old - sold, old + bought), clipped(high, old - sold, old + bought)
        if lot > 0.0 and (isfinite(low) or isfinite(high)) and not low == high == 0.0:
            fewest = -whole_below(whole_count((old - low) / lot))
            most, may_close = whole_below(whole_count((high - old) / lot)), low <= 0.0 <= high
            if fewest <= most:
                low, high = after_lots(old, lot, fewest), after_lots(old, lot, most)
                low, high = (min(low, 0.0), max(high, 0.0)) if may_close else (low, high)
            elif may_close:
                low = high = 0.0
            else:
                most = nearest_whole(((low + high) / 2 - old) / lot)
                most = max(most, -whole_below(whole_count(sold / lot)))
                low = high = after_lots(old, lot, min(most, whole_below(whole_count(bought / lot))))
        stated.low[i], stated.high[i] = low, high

    cdef void load_limits(self, const lt_terms *row, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t i, k, own, n = self.n, factors = self.optimiser.factors
        cdef double *basis = self.optimiser.basis
        cdef bint margin = self.charged and not self.thorough
        cdef double size = self.size if self.size > 0.0 else INFINITY  # with nothing left, all is closed
        for k in range(factors, self.optimiser.rows):
            own = k - factors
            if own < self.neutral:
                for i in range(n if self.dated_exposures else 0):
                    basis[k * self.optimiser.width + i] = self.exposures[t, own, i] / row.units[i]
                self.search.allowed[k], self.limiter.widest[k] = cell(&self.widest, t, own), 0.0
            else:
                for i in range(n):
                    basis[k * self.optimiser.width + i] *= self.now.money[i]
                self.search.allowed[k] = cell(&self.widest, t, own) * max(self.size, 0.0)
                self.limiter.widest[k] = self.search.allowed[k] * (1 - EXPOSURE_MARGIN * margin)
        self.optimiser.find_ridges()
        self.search.allowed_gross = self.gross * size
        self.search.allowed_volatility = cell(&self.volatility, t, 0) * size
        if self.limiter.past_rows:
            self.load_recent(t)
        self.limiter.limits[<int>GROSS] = self.search.allowed_gross * (1 - SIZE_MARGIN * margin)
        self.limiter.limits[<int>VOLATILITY] = self.search.allowed_volatility * (1 - SIZE_MARGIN * margin)

    cdef void load_recent(self, Py_ssize_t t) noexcept nogil:
        """Give the limiter one row's covariance. The limit is scaled to the sums' total weight."""
        cdef Py_ssize_t cells = self.limiter.past_rows * self.n
        memcpy(self.limiter.past_returns, &self.common[t, 0], cells * sizeof(double))
        form.add_multiple(self.limiter.past_returns, &self.residual[t, 0], cells, self.kept[t])
        self.limiter.specific = &self.specific[t, 0]
        self.search.allowed_volatility *= sqrt(self.totals[t])

    cdef bint place_orders(self, const lt_terms *row, const double *held, double *target) noexcept nogil:
        """Write the positions to hold. If no solution is found, they are the nearest within the bounds."""
        cdef Py_ssize_t i, k
        cdef bint solved = self.solve()
        cdef double *x = self.search.best
        cdef const lt_assets *stated = &self.limiter.stated
        cdef size_t *trading = <size_t *>self.search.restless
        cdef double lot, lots, old
        if not (solved or self.thorough) and self.optimiser.rows > self.optimiser.factors:
            # Limits that can each be met may not be met together. The first ones are given up first.
            for k in range(self.optimiser.factors + self.neutral, self.optimiser.rows):
                self.limiter.widest[k] = self.search.allowed[k] = 1e300
                solved = self.solve()
                if solved:
                    break
        clip_all(x, x if solved else stated.old, stated)
        memcpy(target, held, self.n * sizeof(double))
        for k in range(<Py_ssize_t>form.list_outside(x, stated.old, stated.old, self.n, trading)):
            i = trading[k]
            old, lot = stated.old[i], self.now.lot[i]
            if solved and lot == 0.0 and fabs(x[i]) < 1e-12 * fabs(old):  # closed, but for rounding
                x[i] = clipped(0.0, stated.low[i], stated.high[i])
            if x[i] == 0.0:
                target[i] = 0.0
            elif lot > 0.0:
                lots = nearest_whole((x[i] - old) / self.search.lot[i])
                target[i] = (whole_count(held[i] / lot) + lots) * lot + 0.0
            elif x[i] == row.low[i] * row.units[i]:
                target[i] = row.low[i]
            elif x[i] == row.high[i] * row.units[i]:
                target[i] = row.high[i]
            else:
                target[i] = x[i] / row.units[i]
        return solved

    cdef bint solve(self) noexcept nogil:
        cdef bint limited = self.optimiser.rows > self.optimiser.factors or INFINITY > min(
            self.search.allowed_gross, self.search.allowed_volatility
        )
        if self.searching:
            # The search uses the limits' prices, which need not be unique, but must not depend on the past.
            self.limiter.warm &= self.optimiser.rows == self.optimiser.factors
            return self.search.run(limited, self.charged and limited and not self.thorough)
        if not self.limiter.solve():
            return False
        self.optimiser.tidy(self.search.best)
        return True

    cdef void cancel_unfilled(self, const double *held, double *target) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(0 if is_number(&self.buys_fill, 1.0) and is_number(&self.sells_fill, 1.0) else self.n):
            if self.now.buys_fill[i] * self.now.sells_fill[i] == 0.0:
                if (self.now.buys_fill if target[i] > held[i] else self.now.sells_fill)[i] == 0.0:
                    target[i] = held[i]
