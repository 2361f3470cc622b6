# The band under a fee on each order; `_study/rule/fees.py` has the method, and names its edges a and b.

cdef double[2] NINTH_ROOT = [0.0, -1.0 / 9]


cdef struct FixedFee:  # each asset's fee, and its powers
    double *amount
    double *cube_root
    double *three_quarters
    bint is_charged


cdef class AverageCost(Formula):
    """The average cost of a unit of risk, in an order of the best size.

    `spread` and `commission` are for a unit of risk. A row's aversion is `aversion` over its `scale`.
    """

    cdef Stage spread, commission, scale
    cdef FixedFee per_order, minimum
    cdef double shock, aversion, row_aversion
    cdef double *work
    cdef double *gradual  # on the last row that was written: the b - a of small shocks
    cdef double *one_row  # and that of a single row

    def __init__(self, spread, commission, per_order, minimum, double shock, double aversion, scale):
        self.rows, self.n = spread.shape
        self.spread = self.reader(spread, self.rows, self.n, 1.0)
        self.commission = self.reader(commission, self.rows, self.n, 1.0)
        self.scale, self.shock, self.aversion = self.reader(scale, self.rows, 1, 1.0), shock, aversion
        self.per_order, self.minimum = self.fixed_fee(per_order), self.fixed_fee(minimum)
        self.work, self.gradual = self.doubles(2 * padded(self.n)), self.doubles(padded(self.n))
        self.one_row = self.doubles(self.n)

    cdef FixedFee fixed_fee(self, const double[:] amounts) except *:
        cdef Py_ssize_t i, n = self.n
        cdef FixedFee fee = FixedFee(self.doubles(n), self.doubles(n), self.doubles(n), False)
        if amounts.shape[0] != n:
            raise ValueError("tables of unequal shapes")
        for i in range(n):
            fee.amount[i], fee.is_charged = amounts[i], fee.is_charged or amounts[i] > 0.0
            if i and amounts[i] == amounts[i - 1]:
                fee.cube_root[i], fee.three_quarters[i] = fee.cube_root[i - 1], fee.three_quarters[i - 1]
            else:
                fee.cube_root[i], fee.three_quarters[i] = cbrt(amounts[i]), pow(amounts[i], 0.75)
        return fee

    cdef void best_gaps(self, const FixedFee *fee, const double *costs, double *out) noexcept nogil:
        """Solve ``(b - a)³ (a + b) = 24 λ s² fee``, with an a + b that is exact for either cost alone."""
        cdef Py_ssize_t i
        cdef double weight = 24 * self.shock**2 * self.row_aversion, per_cost = 12 * self.shock**2
        cdef double cube_root = cbrt(weight), three_quarters = pow(weight, 0.75)
        cdef double *sums = self.work
        for i in range(self.n):
            sums[i] = per_cost * costs[i] + (three_quarters * fee.three_quarters[i] + 1e-300)
        form.power_law(sums, out, padded(self.n), NINTH_ROOT, 0.0, 1.0, 0.0)
        for i in range(self.n):
            out[i] *= cube_root * fee.cube_root[i]

    cdef void write(self, Py_ssize_t t, double *out) noexcept nogil:
        cdef Py_ssize_t i, n = self.n
        cdef const double *spread = row_in(&self.spread, t)
        cdef const double *commission = row_in(&self.commission, t)
        cdef const double *per_order = self.per_order.amount
        cdef const double *minimum = self.minimum.amount
        cdef double *gradual = self.gradual
        cdef double *one_row = self.one_row
        cdef double *at_minimum = self.work + padded(n)
        cdef double aversion = self.aversion / max(row_in(&self.scale, t)[0], 1e-100), kink, orders
        self.row_aversion = aversion
        for i in range(n):
            out[i], gradual[i] = spread[i] + commission[i], 0.0
        if self.per_order.is_charged:
            self.best_gaps(&self.per_order, out, gradual)
        if self.minimum.is_charged:
            # Up to some size an order costs the minimum. The best size is on one side of that, or at it.
            self.best_gaps(&self.minimum, spread, at_minimum)
            for i in range(n):
                kink = 2 * aversion * max(minimum[i] - per_order[i], 1e-200) / commission[i]
                gradual[i] = max(gradual[i], min(at_minimum[i], kink))
        for i in range(n):
            one_row[i] = 2 * sqrt(aversion * max(per_order[i], minimum[i]))
        for i in range(n):
            orders = 2 * aversion / max(min(gradual[i], one_row[i]), 1e-100 * aversion)  # for a unit of risk
            out[i] = spread[i] + max(commission[i] + per_order[i] * orders, minimum[i] * orders)


cdef class Target(Formula):
    """The edge a, to which an order goes back. `thresholds` must be a formula of the average `costs`."""

    cdef AverageCost costs
    cdef Stage thresholds
    cdef double *gaps  # b - a, on the row that was last `written`
    cdef Py_ssize_t written

    def __init__(self, AverageCost costs not None, Formula thresholds not None):
        self.costs, self.rows, self.n, self.written = costs, costs.rows, costs.n, -1
        self.thresholds, self.gaps = self.reader(thresholds, self.rows, self.n, 0.0), self.doubles(self.n)

    cdef void write(self, Py_ssize_t t, double *out) noexcept nogil:
        cdef const double *thresholds = row_in(&self.thresholds, t)
        cdef const double *gradual = self.costs.gradual
        cdef const double *one_row = self.costs.one_row
        cdef double *gaps = self.gaps
        cdef double trigger, gap
        cdef Py_ssize_t i
        for i in range(self.n):
            trigger = thresholds[i] + 0.5 * min(gradual[i], one_row[i])
            gap = gradual[i] * one_row[i] / sqrt(gradual[i] * gradual[i] + (one_row[i] * one_row[i] + 1e-300))
            gap = min(gap, trigger)
            gaps[i], out[i] = gap, trigger - gap
        self.written = t


cdef class TriggerFee(Formula):
    """The fee ``(b - a)² / 4λ``, which makes an order with the width a wait for the trigger b."""

    cdef Target target

    def __init__(self, Target target not None):
        self.target, self.rows, self.n = target, target.rows, target.n

    cdef void write(self, Py_ssize_t t, double *out) noexcept nogil:
        cdef Py_ssize_t i
        if self.target.written != t:
            self.target.write(t, out)
        self.target.written = -1
        cdef const double *gaps = self.target.gaps
        cdef double weight = 0.25 / self.target.costs.row_aversion
        for i in range(self.n):
            out[i] = gaps[i] * gaps[i] * weight
