"""Volatilities and scaled signals as they were known on each row. A state goes on from call to call.

Tables are (rows, assets). A state has a record for each asset, and starts as zeros.
"""

from libc.math cimport INFINITY, NAN, exp, fabs, isnan, log, sqrt
from libc.string cimport memset

from forms cimport (
    LT_LANES, LT_LAPSE_ROWS, active_form, lt_form, lt_price_lanes, lt_rows, lt_scaling, lt_signal_lanes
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


cdef PriceState price_example
cdef SignalState signal_example
PRICE_STATE = np.asarray(<PriceState[:1]>&price_example).dtype
SIGNAL_STATE = np.asarray(<SignalState[:1]>&signal_example).dtype

cdef double DECAY = 0.5 ** (1.0 / 2520)  # a signal's scale has a half-life of 2,520 rows
cdef double POOLED_CLIP = 6.0
# Until a scale has this many values, it is at most this multiple of their geometric mean.
cdef double FEW_VALUES = 40, MOST_SPREAD = 2.5
LAPSE_ROWS = LT_LAPSE_ROWS

cdef enum:
    MOST_AVERAGES = 8
    FIELDS = 8  # of each state
    TILE_ROWS = 96


cdef struct Tiles:
    double state[FIELDS * LT_LANES]
    double tables[4][TILE_ROWS * LT_LANES]


cdef inline lt_rows lanes(double *tile) noexcept nogil:
    return lt_rows(tile, LT_LANES)


cdef int check_shapes(Py_ssize_t assets, const double[:, :] first, tuple others) except -1:
    if assets != first.shape[1]:
        raise ValueError("the state has the wrong shape")
    for table in others:
        if table is not None and (table.shape[0] != first.shape[0] or table.shape[1] != first.shape[1]):
            raise ValueError("tables of unequal shapes")
    return 0


cdef void track(
    const Table *tables, Py_ssize_t inputs, double *state, bint relative, const lt_scaling *how
) noexcept nogil:
    """Go through four tables in tiles; the first are `inputs`, and are prices unless `how` is given."""
    cdef Tiles own
    cdef Tile tile = Tile(0, 0, 0, 0)
    cdef Py_ssize_t k
    memset(&own, 0, sizeof(own))
    while tile.column < tables.columns:
        tile.row, tile.columns = 0, min(<Py_ssize_t>LT_LANES, tables.columns - tile.column)
        form.transpose(lt_rows(state, FIELDS), lanes(own.state), tile.columns, FIELDS)
        while tile.row < tables.rows:
            tile.rows = min(<Py_ssize_t>TILE_ROWS, tables.rows - tile.row)
            for k in range(inputs):
                read_tile(form, tables + k, tile, lanes(own.tables[k]))
            if how == NULL:
                form.track_prices(
                    <lt_price_lanes *>own.state, relative, own.tables[0], tile.rows, tile.columns,
                    own.tables[1], own.tables[2], own.tables[3],
                )
            else:
                form.track_signal(
                    <lt_signal_lanes *>own.state, how, own.tables[0], own.tables[1], tile.rows, tile.columns,
                    own.tables[2], own.tables[3],
                )
            for k in range(inputs, 4):
                write_tile(form, tables + k, tile, lanes(own.tables[k]))
            tile.row += tile.rows
        form.transpose(lanes(own.state), lt_rows(state, FIELDS), FIELDS, tile.columns)
        tile.column, state = tile.column + LT_LANES, state + LT_LANES * FIELDS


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
    with nogil:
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
    with nogil:
        track(tables, 2, <double *>&state[0], False, &how)


def combine(const double[:, :, :] tables not None, const double[:, ::1] weights not None):
    """Return, for each row of weights, the weighted sum of tables whose rows are contiguous."""
    cdef Py_ssize_t row, j, n = tables.shape[2]
    cdef double[:, :, ::1] totals = np.empty((weights.shape[0], tables.shape[1], n))
    cdef lt_rows rows = lt_rows(NULL, tables.strides[0] // <Py_ssize_t>sizeof(double))
    if not 0 < weights.shape[1] == tables.shape[0] or (n > 1 and tables.strides[2] != sizeof(double)):
        raise ValueError("tables of the wrong shape")
    with nogil:
        for row in range(tables.shape[1] if n else 0):
            rows.first = <double *>&tables[0, row, 0]
            for j in range(weights.shape[0]):
                form.combine_rows(&totals[j, row, 0], rows, n, &weights[j, 0], tables.shape[0])
    return totals.base


def fill_forward(const double[:, :] table not None):
    """Return a column-major copy, with each NaN replaced by the last value above it, if there is one."""
    cdef double[::1, :] filled = np.array(table, order="F")
    cdef Py_ssize_t asset, t
    cdef double last
    with nogil:
        for asset in range(filled.shape[1]):
            last = NAN
            for t in range(filled.shape[0]):
                if isnan(filled[t, asset]):
                    filled[t, asset] = last
                last = filled[t, asset]
    return filled.base


def pool(double[:, :] values not None, bint centred, double[::1] state not None):
    """Put a table on one scale for all its assets, in place. NaN is no value.

    The scale is the past root mean square of the values that are not zero. `state` has the running mean and
    its weight, the running sum of squares and its weight, and the sum of the first values' logarithms.
    """
    cdef Py_ssize_t asset, t
    cdef double value, reach, total, count, squares, nonzero, typical
    if state.shape[0] != 5:
        raise ValueError("the state has the wrong shape")
    with nogil:
        for t in range(values.shape[0]):
            total = count = squares = nonzero = 0.0
            reach = POOLED_CLIP * sqrt(state[2] / state[3]) if state[3] > 20 and state[2] > 0.0 else INFINITY
            for asset in range(values.shape[1]):
                if not isnan(values[t, asset]):
                    total += min(max(values[t, asset] - state[0], -reach), reach)
                    count += 1
            state[1] = DECAY * state[1] + count
            state[0] += total / state[1] if centred and count else 0.0
            for asset in range(values.shape[1]):
                value = values[t, asset]
                if not isnan(value) and value != 0.0:
                    squares += min(fabs(value - state[0]), reach) ** 2
                    nonzero += 1
                    if state[3] < FEW_VALUES:
                        state[4] += log(max(fabs(value - state[0]), 1e-3 * fabs(value)))
            state[2] = DECAY * state[2] + squares
            if state[3] >= FEW_VALUES:
                state[3] = max(DECAY * state[3] + nonzero, FEW_VALUES)
            elif nonzero:  # a wild value among the first has nothing to be clipped by
                state[3] += nonzero
                state[2] = min(state[2], state[3] * (MOST_SPREAD * exp(state[4] / state[3])) ** 2)
            typical = sqrt(state[3] / state[2]) if state[2] > 0.0 else 0.0
            for asset in range(values.shape[1]):
                value = (values[t, asset] - state[0]) * typical
                values[t, asset] = 0.0 if isnan(value) else min(max(value, -POOLED_CLIP), POOLED_CLIP)


def average(
    const double[:, :] values not None,
    const unsigned char[:, :] updated not None,
    const double[::1] decays not None,
    const double[:, :] first not None,
    double[:, :, :] averages not None,
):
    """Fill in a table of exponential averages for each decay. Its first row is that decay's row of `first`.

    An average moves only where its asset is `updated`.
    """
    cdef Py_ssize_t asset, t, k, count = decays.shape[0], rows = values.shape[0]
    cdef double own[MOST_AVERAGES]
    check_shapes(first.shape[1], values, (updated, averages[0]))
    if not (0 < count <= MOST_AVERAGES and count == first.shape[0] == averages.shape[0] and rows):
        raise ValueError("tables of unequal shapes")
    with nogil:
        for asset in range(values.shape[1]):
            for k in range(count):
                averages[k, 0, asset] = own[k] = first[k, asset]
            for t in range(1, rows):
                for k in range(count):
                    if updated[t, asset]:
                        own[k] = decays[k] * own[k] + (1 - decays[k]) * values[t, asset]
                    averages[k, t, asset] = own[k]
