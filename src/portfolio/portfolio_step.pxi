# The step that every portfolio takes on every row:  (row, holdings) -> order -> fill -> holdings.


@cython.final
cdef class Trade(Step):
    """Trades each row in turn from `holdings`. It writes what was traded, and the positions held afterwards.

    `terms` has the fields of `Terms`, and `dealing` those of `Dealing`. Holdings, bounds and neutral
    exposures are in the caller's units. It gives up on a row on which the optimiser finds no answer, unless
    it is to `hold_if_infeasible`: it then trades only as far as the bounds demand. No run depends on an
    earlier one.
    """

    cdef Optimiser optimiser
    cdef Desk desk
    cdef Terms terms
    cdef Stage holdings, positions, quantities
    cdef bint recorded, hold_if_infeasible, solved, valid
    cdef object interrupt
    cdef Py_ssize_t traded

    def __init__(
        self,
        Optimiser optimiser not None,
        terms,
        holdings,
        positions not None,
        quantities=None,
        dealing=None,
        bint hold_if_infeasible=False,
        stop=None,
    ):
        self.optimiser, self.rows, self.n = optimiser, len(positions), optimiser.n
        self.hold_if_infeasible, self.interrupt = hold_if_infeasible, stop
        self.recorded = quantities is not None
        bind_terms(&self.terms, terms, self)
        self.holdings = self.reader(holdings, 1, self.n, 0.0)
        self.positions = self.writer(positions, self.rows, self.n)
        if self.recorded:
            self.quantities = self.writer(quantities, self.rows, self.n)
        if dealing is not None:
            self.desk = Desk(optimiser, dealing, self.rows)
        optimiser.has_impact = not is_number(&self.terms.impact, 0.0)
        optimiser.has_holding = not (
            is_number(&self.terms.short_cost, 0.0) and is_number(&self.terms.long_cost, 0.0)
        )

    @property
    def stop(self):
        """Where the last run ended, as a `Stop`."""
        return Stop(self.traded, self.valid)

    cdef int work(self) except -1 nogil:
        cdef Py_ssize_t t, n = self.n
        cdef Py_ssize_t work = n * (n if self.optimiser.matrix != NULL else 1 + self.optimiser.rows)
        cdef Py_ssize_t between_interrupts = 1 + 1000000 // work // (1 if self.desk is None else 100)
        memcpy(self.optimiser.held, row_in(&self.holdings, 0), n * sizeof(double))
        self.solved, self.valid, self.traded = False, True, 0
        if self.desk is not None:
            self.desk.limiter.warm = False
        for t in range(self.rows):
            if t and not t % between_interrupts:
                with gil:
                    check_interrupt(self.interrupt)
            if not self.order(t):
                break
            fill(
                self.optimiser.target, self.optimiser.held, row_out(&self.positions, t),
                row_out(&self.quantities, t) if self.recorded else NULL, n,
            )
            self.traded += 1
        flush(&self.positions)
        if self.recorded:
            flush(&self.quantities)
        return self.traded == self.rows

    cdef inline bint order(self, Py_ssize_t t) noexcept nogil:
        """Write the optimiser's `target` for a row, and say whether there is one."""
        cdef lt_terms row = terms_at(&self.terms, t)
        cdef double *held = self.optimiser.held
        cdef double *target = self.optimiser.target
        if not is_number(&self.terms.growth, 1.0):
            multiply(held, held, row.growth, self.n)
        if self.desk is None:
            self.valid = self.optimiser.load(&row)
            # Prices that are far from this row's can be a worse start than none.
            self.solved = self.valid and (
                (self.solved and self.optimiser.solve(False)) or self.optimiser.solve(True)
            )
            if self.solved:
                self.optimiser.tidy(target)
                form.in_own_units(&self.optimiser.assets, &row, held, target)
            elif self.valid:
                clip_to_bounds(&row, held, target, self.n)
        else:
            self.valid = self.desk.load(&row, t, held)
            self.solved = self.valid and self.desk.place_orders(&row, held, target)
            self.desk.cancel_unfilled(held, target)
        return self.solved or (self.valid and self.hold_if_infeasible)


cdef void clip_to_bounds(
    const lt_terms *row, const double *held, double *target, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        target[i] = held[i]
        if not isnan(row.forecast[i]):
            target[i] = min(max(held[i], row.low[i]), row.high[i]) + 0.0


cdef inline void fill(
    const double *target, double *held, double *positions, double *quantities, Py_ssize_t n
) noexcept nogil:
    """Fill each order in full.

    An order is given by its target rather than its size, so that a position at a cap is at it to the bit.
    """
    cdef Py_ssize_t i
    for i in range(n if quantities != NULL else 0):
        quantities[i] = target[i] - held[i]
    memcpy(positions, target, n * sizeof(double))
    memcpy(held, target, n * sizeof(double))
