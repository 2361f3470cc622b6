# The running state of each asset's prices and signals. Saved books hold these fields in this order.
from forms cimport LT_LANES, lt_form, lt_rows


cdef struct PriceState:
    double price, age  # the last price, and the rows since
    double prices_seen, moves_seen  # a move is a return that was not zero
    double fast_squares, fast_weight, slow_squares, slow_weight  # running sums of squared returns and of ones


cdef struct SignalState:
    double value, values_seen, age  # the last raw value, how many there have been, and the priced rows since
    double mean, squares, weight  # the running mean, and the running sums of squares and of ones
    double level, change


cdef enum:
    FIELDS = 8  # of either


cdef inline void swap_layout(
    const lt_form *form, double *records, double *lanes, Py_ssize_t assets, bint to_lanes
) noexcept nogil:
    """Copy between a record for each asset, and a row for each field of LT_LANES assets at a time."""
    cdef Py_ssize_t i = 0, count
    cdef lt_rows by_asset, by_field
    while i < assets:
        by_asset, by_field = lt_rows(records + i * FIELDS, FIELDS), lt_rows(lanes + i * FIELDS, LT_LANES)
        count = min(<Py_ssize_t>LT_LANES, assets - i)
        if to_lanes:
            form.transpose(by_asset, by_field, count, FIELDS)
        else:
            form.transpose(by_field, by_asset, FIELDS, count)
        i += LT_LANES
