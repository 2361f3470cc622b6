# The lookouts over the orders and the real holdings.

cdef double ROUNDING = 5e-9  # half of what `_trading/limits.py` forgives


cdef class OrderLookout(Step):
    """Stands for `order_findings`, apart from stuck prices. `limits` is an `_OrderLimits`.

    `equity` is an array whose last value is the equity that the row trades on, or else the capital.
    """

    cdef Stage positions, orders, volatility, ages, low, high, specific
    cdef Stage *factors
    cdef Stage *exposures
    cdef const double *widest
    cdef const double *equity
    cdef double *risks
    cdef Py_ssize_t factor_count, exposure_count
    cdef double most_order, most_risk, gross, unpriced_rows

    def __init__(self, fills, volatility, ages, equity, limits):
        cdef Py_ssize_t n = len(limits.low)
        self.positions = self.reader(fills.positions, 1, n, 0)
        self.orders = self.reader(fills.quantities, 1, n, 0)
        self.volatility, self.ages = self.reader(volatility, 1, n, 0), self.reader(ages, 1, n, 0)
        self.low, self.high = self.reader(limits.low, 1, n, 0), self.reader(limits.high, 1, n, 0)
        self.specific, self.risks = self.reader(limits.specific, 1, n, 0), self.doubles(padded(n))
        self.n, self.factor_count, self.exposure_count = n, len(limits.factors), len(limits.exposures)
        self.factors = self.readers(limits.factors, 1, n)
        self.exposures = self.readers(limits.exposures, 1, n)
        self.widest = <double *>self.memory_of(limits.widest, self.exposure_count, sizeof(double), False)
        self.equity = <double *>self.memory_of(equity[len(equity) - 1 :], 1, sizeof(double), False)
        self.most_order, self.most_risk = limits.most_order, limits.most_risk
        self.gross, self.unpriced_rows = limits.gross, limits.unpriced_rows

    cdef int work(self) except -1 nogil:
        cdef Py_ssize_t i, k, width = padded(self.n)
        cdef const double *positions = row_in(&self.positions, 0)
        cdef const double *orders = row_in(&self.orders, 0)
        cdef const double *volatility = row_in(&self.volatility, 0)
        cdef const double *ages = row_in(&self.ages, 0)
        cdef const double *low = row_in(&self.low, 0)
        cdef const double *high = row_in(&self.high, 0)
        cdef const double *row = row_in(&self.specific, 0)
        cdef double equity = self.equity[0], most_risk = NEARLY * self.most_risk * equity
        cdef double variance = 0.0, gross = 0.0, largest = 0.0, widest
        for i in range(self.n):
            if not low[i] <= positions[i] <= high[i]:
                return False
            if ages[i] >= self.unpriced_rows and (positions[i] != 0.0 or orders[i] != 0.0):
                return False
            self.risks[i] = positions[i] * volatility[i]
            variance += row[i] * self.risks[i] * self.risks[i]
            gross, largest = gross + fabs(positions[i]), max(largest, fabs(orders[i]))
        for k in range(self.factor_count):
            variance += form.dot(row_in(self.factors + k, 0), self.risks, width) ** 2
        for k in range(self.exposure_count):
            row, widest = row_in(self.exposures + k, 0), self.widest[k] * equity
            widest += ROUNDING * max(widest, form.weighted_size(row, positions, width))
            if fabs(form.dot(row, positions, width)) > widest:
                return False
        return equity > 0.0 and not (
            largest > NEARLY * self.most_order * equity or gross > (1 + ROUNDING) * self.gross * equity
            or form.largest_product(orders, volatility, width) > most_risk or sqrt(variance) > most_risk
        )


cdef class HoldingsLookout(Step):
    """Stands for `holdings_findings`: what is `held` must lie near what the last orders can have left.

    The book held `before` and `after` those orders, which have since had this `growth`. One share is a
    `unit`. `shares` are the holdings if they were given so, and else NaN; a whole number of them may be off
    by one. An asset that has a lot, in shares, has no tolerance, and less than one lot of it may have to be
    closed.
    """

    cdef Stage held, shares, before, after, growth, unit, lots
    cdef double tolerance

    def __init__(self, held, shares, before, after, growth, unit, lots, double tolerance):
        cdef Py_ssize_t n = growth.shape[1]
        self.n, self.tolerance, self.growth = n, tolerance, self.reader(growth, 1, n, 0)
        self.unit, self.lots = self.reader(unit, 1, n, 0), self.reader(lots, 1, n, 0)
        self.held, self.shares = self.reader(held, 1, n, 0), self.reader(shares, 1, n, 0)
        self.before, self.after = self.reader(before, 1, n, 0), self.reader(after, 1, n, 0)

    cdef int work(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef const double *held = row_in(&self.held, 0)
        cdef const double *shares = row_in(&self.shares, 0)
        cdef const double *before = row_in(&self.before, 0)
        cdef const double *after = row_in(&self.after, 0)
        cdef const double *growth = row_in(&self.growth, 0)
        cdef const double *unit = row_in(&self.unit, 0)
        cdef const double *lots = row_in(&self.lots, 0)
        cdef double start, target, size, tolerance, rounding
        for i in range(self.n):
            start, target = before[i] * growth[i], after[i] * growth[i]
            size, tolerance = max(fabs(start), fabs(target)), 0.0
            rounding = 1e-6 * size + 1e-9 * unit[i]  # as in `Expected.slack`
            if lots[i] == 0.0:
                tolerance = self.tolerance * size + unit[i] * (shares[i] == floor(shares[i]))
            elif 0.0 < fabs(shares[i]) < lots[i]:
                return False
            if not fabs(held[i] - (start + target) / 2) <= (fabs(target - start) + rounding) / 2 + tolerance:
                return False
            if fabs(held[i] - start) <= tolerance + 2 * rounding:  # so an order may not have filled
                if fabs(target - start) > NEARLY * 2 * tolerance:
                    return False
        return True
