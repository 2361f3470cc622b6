# The step that every portfolio takes on every row:  (row, holdings) -> order -> fill -> holdings.


def trade(
    Optimiser optimiser not None,
    terms,
    holdings,
    positions not None,
    quantities=None,
    *,
    dealing=None,
    size_after=None,
    bint hold_if_infeasible=False,
    stop=None,
):
    """Trade each row in turn from `holdings`. Write what was traded, and the positions held afterwards.

    `terms` has the fields of `Terms`. Holdings, bounds and neutral exposures are in the caller's units.
    A row on which the optimiser finds no answer ends the call, unless `hold_if_infeasible`: it then trades
    only as far as the bounds demand. `dealing` has the fields of `Dealing`. `size_after` is called with each
    row's number once that is written, and returns the `size` for the next. Return a `Stop`.
    """
    cdef Py_ssize_t t = 0, i, end, rows = len(positions), n = optimiser.n
    cdef Py_ssize_t work = n * (n if optimiser.matrix != NULL else 1 + optimiser.rows)
    cdef Py_ssize_t between_interrupts = 1 + 1000000 // work // (1 if dealing is None else 100)
    cdef Space space = Space()
    cdef Terms tables = terms_of(terms, rows, n, space)
    cdef Stage position_rows = output_of(positions, rows, n, space), quantity_rows
    cdef Table start = table_of(holdings, 1, n)
    cdef Desk desk = None if dealing is None else Desk(optimiser, dealing, rows)
    cdef lt_terms row
    cdef double *held = optimiser.held
    cdef double *target = optimiser.target
    cdef bint valid = True, solved = False, going = True, recorded = quantities is not None
    if recorded:
        quantity_rows = output_of(quantities, rows, n, space)
    optimiser.has_impact = not is_number(&tables.impact, 0.0)
    optimiser.has_holding = not (is_number(&tables.short_cost, 0.0) and is_number(&tables.long_cost, 0.0))
    for i in range(n):
        held[i] = cell(&start, 0, i)
    while t < rows and going:
        end = min(rows, t + (between_interrupts if size_after is None else 1))
        with nogil:
            while t < end:
                row = terms_at(&tables, t)
                multiply(held, held, row.growth, n)
                if desk is None:
                    valid = optimiser.load(&row)
                    # Prices that are far from this row's can be a worse start than none.
                    solved = valid and ((solved and optimiser.solve(False)) or optimiser.solve(True))
                    if solved:
                        optimiser.tidy(target)
                        form.in_own_units(&optimiser.assets, &row, held, target)
                    elif valid:
                        clip_to_bounds(&row, held, target, n)
                else:
                    valid = desk.load(&row, t, held)
                    solved = valid and desk.place_orders(&row, held, target)
                    desk.cancel_unfilled(held, target)
                going = solved or (valid and hold_if_infeasible)
                if not going:
                    break
                fill(
                    target, held, next_row_out(&position_rows),
                    next_row_out(&quantity_rows) if recorded else NULL, n,
                )
                t += 1
            flush(&position_rows)
            if recorded:
                flush(&quantity_rows)
        if going and desk is not None and size_after is not None:
            desk.size = size_after(t - 1)
        check_interrupt(stop)
    return Stop(t, valid)


cdef Stage output_of(values, Py_ssize_t rows, Py_ssize_t n, Space space) except *:
    cdef Table table = open_table(values, WRITE)
    if table.rows != rows or table.columns != n:
        raise ValueError("the outputs have the wrong shape")
    return stage_of(table, n, 0.0, space)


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
    for i in range(n):
        positions[i] = held[i] = target[i]
