# Orders in whole lots, or with a fee on each: a local search, since the problem is no longer convex.
#
# It moves one asset to its best position given the others, and then two at once, until no move gains. Limits
# enter first at the prices that they had in the continuous problem. Whatever is then beyond a limit is
# repaired at the least loss. A thorough search goes on to force each promising move and search from there.


cdef class Search(Descent):
    cdef double volatility_excess(self) noexcept nogil:
        if self.allowed_volatility == INFINITY:
            return 0.0
        return max(self.limiter.volatility(self.x) - self.allowed_volatility * (1 + 1e-11), 0.0)

    cdef bint keep_if_better(self) noexcept nogil:
        """Keep x if it is nearer the limits than the best so far, or as near and earns more."""
        cdef Py_ssize_t i
        cdef Asset asset
        cdef double excess = self.excess() + self.volatility_excess() / self.n, gain
        if excess > self.best_excess * (1 + 1e-9):  # or rounding would choose between equal excesses
            return False
        gain = -0.5 * self.optimiser.stiffness * self.limiter.variance(self.x)
        for i in range(self.n):
            asset = asset_of(&self.limiter.stated, i, self.optimiser.power, 0.0)  # without its risk
            gain += own_gain(&asset, asset.forecast, self.x[i]) - (self.x[i] != asset.old) * self.fee[i]
        if excess >= self.best_excess * (1 - 1e-9) and gain <= self.best_gain + self.least_gain:
            return False
        memcpy(self.best, self.x, self.n * sizeof(double))
        self.best_gain, self.best_excess = gain, excess
        return True

    cdef void settle_within_limits(self, bint margin) noexcept nogil:
        """Repair x. Then use any room that is left, if lots are coarse and no `margin` is to be kept."""
        if self.excess() > 0.0:
            self.take_limits(margin)
            self.repair()
            self.take_limits(False)
        if margin and self.excess() > 0.0:  # one limit's margin may have stood in the way of another limit
            self.repair()
        if self.excess() > 0.0:
            self.polish()
        if not margin and self.excess() == 0.0 and self.tries_pairs:
            self.descend(True)

    cdef bint run(self, bint limited, bint margin) noexcept nogil:
        """Leave the best positions that are found in `best`. Fail only if the continuous problem does."""
        cdef double scale
        cdef int attempt
        if not (limited or self.thorough):
            return self.run_without_limits()
        if not self.limiter.solve():
            return False
        self.optimiser.tidy(self.continuous)
        scale, self.best_gain, self.best_excess = self.limiter.gain_scale(), -INFINITY, INFINITY
        self.take_terms(scale, True)
        self.measure_limits()
        self.start_calm_from_held()
        self.answer_continuous()
        for attempt in range(12):
            self.descend_from_calm(False)
            if limited:
                self.settle_within_limits(margin)
            self.keep_if_better()
            if self.volatility_excess() > 0.0:
                scale *= 1 - 0.08 * (attempt + 1)
            elif attempt < 4 and self.limiter.gross_price() > 0.0 and self.gross < 0.9 * self.allowed_gross:
                self.limiter.price_unit *= 0.85  # fees or lots have kept the book well inside
            else:
                break
            self.take_terms(scale, True)
            self.terms = self.at_prices()
            self.find_calm()
        if self.thorough or self.best_excess > 0.0 or self.count_trades(self.best) < FEW_MOVES:
            self.start_from_held()
            self.keep_if_better()
        if self.thorough or self.best_excess > 0.0:
            self.start_from_rounded()
            self.keep_if_better()
        if self.best_excess > 0.0:
            self.retreat()
        if self.thorough:
            self.go_further(limited)
        return True

    cdef void retreat(self) noexcept nogil:
        """Start from ever smaller shares of the continuous solution, until one can be brought within limits.

        A limit that none of them meets is no reason to hold less, so the best so far then stands.
        """
        cdef Py_ssize_t i
        cdef double share
        cdef double[7] shares = [0.95, 0.9, 0.8, 0.7, 0.5, 0.25, 0.0]
        for share in shares:
            for i in range(self.n):
                self.x[i] = self.rounded(i, share * self.continuous[i])
                if share == 0.0:
                    self.x[i] = clipped(0.0, self.plain.low[i], self.plain.high[i])
            self.add_up()
            self.repair()
            if self.excess() + self.volatility_excess() == 0.0:
                self.keep_if_better()
                self.descend(True)
                self.keep_if_better()
                return

    cdef Py_ssize_t count_trades(self, const double *x) noexcept nogil:
        cdef Py_ssize_t i, count = 0
        for i in range(self.n):
            count += x[i] != self.plain.old[i]
        return count

    cdef bint run_without_limits(self) noexcept nogil:
        self.take_terms(1.0, False)
        self.start_calm_from_held()
        if self.list_restless() > MANY_MOVES:  # which would take many passes to agree on the common risk
            if not self.limiter.solve():
                return False
            memcpy(self.continuous, self.optimiser.x, self.n * sizeof(double))
            self.answer_continuous()
        self.descend_from_calm(False)
        memcpy(self.best, self.x, self.n * sizeof(double))
        return True

    cdef void search_from_here(self, bint limited) noexcept nogil:
        if limited:
            self.settle_within_limits(False)
        else:
            self.descend(False)
        self.polish()

    cdef void go_further(self, bint limited) noexcept nogil:
        """Search from what is held too. Then force each promising move, and let the other assets answer."""
        cdef Py_ssize_t k, i, count, _round
        cdef bint improved = True
        self.take_terms(self.limiter.gain_scale(), True)
        # Within the limits, moves are judged by the objective itself.
        scale_gains(&self.plain, &self.limiter.stated, 1.0)
        self.plain_scale = 1.0
        self.start_from_held()
        self.search_from_here(limited)
        self.keep_if_better()
        self.start_from_best()
        self.search_from_here(limited)
        self.keep_if_better()
        for _round in range(20):
            self.start_from_best()
            count, improved = self.list_promising_moves(), False
            memcpy(self.forced, self.shortlist, count * sizeof(Move))
            for k in range(count):
                i = self.forced[k].asset
                self.start_from_best()
                self.move_to(i, self.forced[k].position)
                self.set_bounds(i, self.x[i], self.x[i])
                self.descend(False)
                if limited:
                    self.settle_within_limits(False)
                self.set_bounds(i, self.limiter.stated.low[i], self.limiter.stated.high[i])
                improved |= self.keep_if_better()
                self.search_from_here(limited)
                improved |= self.keep_if_better()
            if not improved:
                return

    cdef inline void set_bounds(self, Py_ssize_t i, double low, double high) noexcept nogil:
        self.plain.low[i], self.plain.high[i] = low, high  # which the priced terms share
