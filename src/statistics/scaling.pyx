"""Volatilities and scaled signals as they were known on each row. A state goes on from call to call.

Tables are (rows, assets). A state has a record for each asset, and starts as zeros.
"""

from libc.math cimport INFINITY, exp, fabs, isnan, log, sqrt

from forms cimport (
    LT_LANES, LT_LAPSE_ROWS, active_form, lt_form, lt_price_lanes, lt_rows, lt_scaling, lt_signal_lanes,
    lt_strip,
)
from tables cimport READ, READ_EITHER_PRECISION, WRITE, Table, open_table, table_like
from tiles cimport Tile, read_tile, write_tile

import numpy as np

cdef const lt_form *form = active_form()


cdef struct PriceState:
    double price, age  # the last price, and the rows since
    double prices_seen, moves_seen  # a move is a return that was not zero
    double fast_squares, fast_weight, slow_squares, slow_weight  # running sums of squared returns and of ones


cdef struct SignalState:
    double value, values_seen, age  # the last raw value, how many there have been, and the priced rows since
    double mean, squares, weight  # the running mean, and the running sums of squares and of ones
    double level, change


cdef struct PoolState:  # saved books hold these fields in this order
    double mean, mean_weight  # the running mean, and the running sum of ones that goes with it
    double squares, weight  # the running sums of squares and of ones, over the values that are not zero
    double logs  # the sum of the logarithms of the first values' sizes


cdef PriceState price_example
cdef SignalState signal_example
PRICE_STATE = np.asarray(<PriceState[:1]>&price_example).dtype
SIGNAL_STATE = np.asarray(<SignalState[:1]>&signal_example).dtype
POOL_STATE_SIZE = sizeof(PoolState) // sizeof(double)

cdef double DECAY = 0.5 ** (1.0 / 2520)  # a signal's scale has a half-life of 2,520 rows
cdef double POOLED_CLIP = 6.0
# Until a scale has this many values, it is at most this multiple of their geometric mean.
cdef double FEW_VALUES = 40, MOST_SPREAD = 2.5
LAPSE_ROWS = LT_LAPSE_ROWS

cdef enum:
    FIELDS = 8  # of each state
    STRIP = 120  # assets that are taken side by side
    TILE = 2880  # values


cdef int track(
    const Table *tables, Py_ssize_t inputs, double *state, bint relative, const lt_scaling *how
) except -1:
    """Go through four tables in tiles; the first are `inputs`, and are prices unless `how` is given."""
    cdef Py_ssize_t width = min((tables.columns + LT_LANES - 1) // LT_LANES * LT_LANES, <Py_ssize_t>STRIP)
    cdef Py_ssize_t depth = max(min(TILE // width // LT_LANES * LT_LANES, tables.rows), 1), k, i, group
    cdef double[:, ::1] own = np.zeros((4, depth * width + LT_LANES)), lanes = np.zeros((width, FIELDS))
    cdef Tile tile = Tile(0, 0, 0, 0)
    cdef lt_strip shape
    with nogil:
        while tile.column < tables.columns:
            tile.row, tile.columns = 0, min(width, tables.columns - tile.column)
            swap_layout(state + tile.column * FIELDS, &lanes[0, 0], tile.columns, True)
            while tile.row < tables.rows:
                tile.rows = min(depth, tables.rows - tile.row)
                for k in range(inputs):
                    read_tile(form, tables + k, tile, lt_rows(&own[k, 0], width))
                for group in range((tile.columns + LT_LANES - 1) // LT_LANES):
                    i = group * LT_LANES
                    shape = lt_strip(tile.rows, min(<Py_ssize_t>LT_LANES, tile.columns - i), width)
                    if how == NULL:
                        form.track_prices(
                            <lt_price_lanes *>&lanes[i, 0], relative, shape, &own[0, i], &own[1, i],
                            &own[2, i], &own[3, i],
                        )
                    else:
                        form.track_signal(
                            <lt_signal_lanes *>&lanes[i, 0], how, shape, &own[0, i], &own[1, i], &own[2, i],
                            &own[3, i],
                        )
                for k in range(inputs, 4):
                    write_tile(form, tables + k, tile, lt_rows(&own[k, 0], width))
                tile.row += tile.rows
            swap_layout(state + tile.column * FIELDS, &lanes[0, 0], tile.columns, False)
            tile.column += width
    return 0


cdef void swap_layout(double *records, double *lanes, Py_ssize_t assets, bint to_lanes) noexcept nogil:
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


cdef int open_tables(Table *tables, tuple arrays, Py_ssize_t inputs, Py_ssize_t assets) except -1:
    tables[0] = open_table(arrays[0], READ_EITHER_PRECISION)
    if tables.columns != assets or not assets:
        raise ValueError("the state has the wrong shape")
    for k in range(1, 4):
        tables[k] = table_like(tables, arrays[k], READ if k < inputs else WRITE)
    return 0


def volatility(prices, bint relative, PriceState[::1] state not None, volatilities, returns, ages):
    """Fill in each row's volatility (NaN until known), the return that ends on it, and its price's age."""
    cdef Table tables[4]
    open_tables(tables, (prices, volatilities, returns, ages), 1, state.shape[0])
    track(tables, 1, <double *>&state[0], relative, NULL)


def scale(
    raw, divisors, bint centred, bint as_given, double smoothing, SignalState[::1] state not None, levels,
    changes,
):
    """Fill in raw / divisor over its own root mean square, clipped, and its last change.

    Both move only where there is a divisor, and a level is NaN while there is no signal. `smoothing` is the
    decay of an exponential average that is taken of raw first. A signal `as_given` is only divided.
    """
    cdef Table tables[4]
    cdef lt_scaling how = lt_scaling(smoothing, DECAY, centred, as_given)
    open_tables(tables, (raw, divisors, levels, changes), 2, state.shape[0])
    track(tables, 2, <double *>&state[0], False, &how)


def fill_forward(double[:, ::1] table not None):
    """Replace each NaN by the last value above it, if there is one, in place."""
    cdef Py_ssize_t asset, t
    cdef double above, value
    with nogil:
        for t in range(1, table.shape[0]):
            for asset in range(table.shape[1]):
                above, value = table[t - 1, asset], table[t, asset]
                table[t, asset] = value if value == value else above


def pool(double[:, :] values not None, bint centred, double[::1] state not None):
    """Put a table on one scale for all its assets, in place. NaN is no value.

    The scale is the past root mean square of the values that are not zero. `state` is `POOL_STATE_SIZE`
    numbers, which start as zeros and are updated in place.
    """
    cdef Py_ssize_t asset, t
    cdef double value, reach, total, count, squares, nonzero, most, typical
    if state.shape[0] != POOL_STATE_SIZE:
        raise ValueError("the state has the wrong shape")
    cdef PoolState *past = <PoolState *>&state[0]
    with nogil:
        for t in range(values.shape[0]):
            total = count = squares = nonzero = 0.0
            reach = INFINITY
            if past.weight > 20 and past.squares > 0.0:
                reach = POOLED_CLIP * sqrt(past.squares / past.weight)
            for asset in range(values.shape[1]):
                if not isnan(values[t, asset]):
                    total += min(max(values[t, asset] - past.mean, -reach), reach)
                    count += 1
            past.mean_weight = DECAY * past.mean_weight + count
            past.mean += total / past.mean_weight if centred and count else 0.0
            for asset in range(values.shape[1]):
                value = values[t, asset]
                if not isnan(value) and value != 0.0:
                    squares += min(fabs(value - past.mean), reach) ** 2
                    nonzero += 1
                    if past.weight < FEW_VALUES:
                        past.logs += log(max(fabs(value - past.mean), 1e-3 * fabs(value)))
            past.squares = DECAY * past.squares + squares
            if past.weight >= FEW_VALUES:
                past.weight = max(DECAY * past.weight + nonzero, FEW_VALUES)
            elif nonzero:  # a wild value among the first has nothing to be clipped by
                past.weight += nonzero
                most = MOST_SPREAD * exp(past.logs / past.weight)
                past.squares = min(past.squares, past.weight * most**2)
            typical = sqrt(past.weight / past.squares) if past.squares > 0.0 else 0.0
            for asset in range(values.shape[1]):
                value = (values[t, asset] - past.mean) * typical
                values[t, asset] = 0.0 if isnan(value) else min(max(value, -POOLED_CLIP), POOLED_CLIP)
