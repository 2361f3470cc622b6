"""Volatilities and scaled signals as they were known on each row. A state goes on from call to call.

Tables are (rows, assets). A state has a record for each asset, and starts as zeros.
"""

from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt
from libc.string cimport memcpy

from forms cimport active_form, lt_form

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

cdef double FAST = 1.0 - 2.0 / 37, SLOW = 1.0 - 2.0 / 2521  # spans of 36 and 2,520 prices
cdef double FAST_WEIGHT = 0.7
cdef double FEWEST_PRICES = 21, FEWEST_MOVES = 5
cdef double DECAY = 0.5 ** (1.0 / 2520)  # a signal's scale has a half-life of 2,520 rows
cdef double WARM_UP = 120  # rows
cdef double CLIP = 2.5, OUTLIER = 5.0, POOLED_CLIP = 6.0
cdef double LAPSE_AFTER = 65  # priced rows for which a signal's last value stands
LAPSE_ROWS = LAPSE_AFTER

cdef enum:
    MOST_AVERAGES = 8


cdef int check_shapes(Py_ssize_t assets, const double[:, :] first, tuple others) except -1:
    if assets != first.shape[1]:
        raise ValueError("the state has the wrong shape")
    for table in others:
        if table is not None and (table.shape[0] != first.shape[0] or table.shape[1] != first.shape[1]):
            raise ValueError("tables of unequal shapes")
    return 0


def volatility(
    const double[:, :] prices not None,
    bint relative,
    PriceState[::1] state not None,
    double[:, :] volatilities not None,
    double[:, :] returns not None,
    double[:, :] ages not None,
):
    """Fill in each row's volatility (NaN until known), the return that ends on it, and its price's age."""
    cdef Py_ssize_t asset, t
    cdef PriceState *own
    cdef double price, move, size
    check_shapes(state.shape[0], prices, (volatilities, returns, ages))
    with nogil:
        for asset in range(prices.shape[1]):
            own = &state[asset]
            for t in range(prices.shape[0]):
                price, move, size = prices[t, asset], NAN, NAN
                own.age += 1
                if not isnan(price):
                    if own.prices_seen:
                        move = (price - own.price) / own.price if relative else price - own.price
                        own.fast_squares = FAST * own.fast_squares + move * move
                        own.fast_weight = FAST * own.fast_weight + 1
                        own.slow_squares = SLOW * own.slow_squares + move * move
                        own.slow_weight = SLOW * own.slow_weight + 1
                        own.moves_seen += move != 0.0
                    own.price, own.age = price, 0
                    own.prices_seen += 1
                if own.prices_seen >= FEWEST_PRICES and own.moves_seen >= FEWEST_MOVES:
                    size = FAST_WEIGHT * sqrt(own.fast_squares / own.fast_weight)
                    size += (1 - FAST_WEIGHT) * sqrt(own.slow_squares / own.slow_weight)
                volatilities[t, asset], returns[t, asset], ages[t, asset] = size, move, own.age


def scale(
    const double[:, :] raw not None,
    const double[:, :] divisors not None,
    bint centred,
    bint as_given,
    double smoothing,
    SignalState[::1] state not None,
    double[:, :] levels not None,
    double[:, :] changes not None,
):
    """Fill in raw / divisor over its own root mean square, clipped, and its last change.

    Both move only where there is a divisor, and a level is NaN while there is no signal. `smoothing` is the
    decay of an exponential average that is taken of raw first. A signal `as_given` is only divided.
    """
    cdef Py_ssize_t asset, t
    cdef SignalState *own
    cdef double value, level, typical
    check_shapes(state.shape[0], raw, (divisors, levels, changes))
    with nogil:
        for asset in range(raw.shape[1]):
            own = &state[asset]
            for t in range(raw.shape[0]):
                value = raw[t, asset]
                if not isnan(value):
                    own.value, own.age = smoothing * own.value + (1 - smoothing) * value, 0
                    own.values_seen += 1
                if not isnan(divisors[t, asset]):
                    own.age += 1
                    level = 0.0
                    if own.values_seen and own.age <= LAPSE_AFTER:
                        level = value = own.value / divisors[t, asset]
                        if not as_given:
                            # A long run of zeros at the start was a warm-up, and is no part of the scale.
                            # A flag's zeros are values like any other.
                            if own.squares == 0.0 == own.mean and own.weight > WARM_UP:
                                own.weight *= own.value == 0.0 or fabs(own.value) == 1.0
                            typical = own.squares / own.weight if own.weight > 20 else 0.0
                            own.weight = DECAY * own.weight + 1
                            if centred:
                                value -= own.mean
                            # One wild value must not shrink the signal for years.
                            if value * value > OUTLIER * OUTLIER * typical > 0.0:
                                value *= OUTLIER * sqrt(typical) / fabs(value)
                            if centred:
                                own.mean += value / own.weight
                                value -= value / own.weight
                            own.squares = DECAY * own.squares + value * value
                            level = value * sqrt(own.weight / own.squares) if own.squares > 0.0 else 0.0
                            level = min(max(level, -CLIP), CLIP)
                        elif value != 0.0:  # it is not scaled, but its usual size shows up a wild value
                            typical = own.squares / own.weight if own.weight > 20 else value * value
                            own.weight = DECAY * own.weight + 1
                            own.squares = DECAY * own.squares + min(value * value, OUTLIER ** 2 * typical)
                    own.level, own.change = level, level - own.level
                levels[t, asset] = own.level if own.values_seen and own.age <= LAPSE_AFTER else NAN
                changes[t, asset] = own.change


def combine(const double[:, :, :] tables not None, const double[:, ::1] weights not None):
    """Return, for each row of weights, the weighted sum of tables whose rows are contiguous."""
    cdef Py_ssize_t row, k, j, n = tables.shape[2]
    cdef double[:, :, ::1] totals = np.empty((weights.shape[0], tables.shape[1], n))
    cdef double[:, ::1] rows = np.empty((tables.shape[0], n))
    if not 0 < weights.shape[1] == tables.shape[0] or (n > 1 and tables.strides[2] != sizeof(double)):
        raise ValueError("tables of the wrong shape")
    with nogil:
        for row in range(tables.shape[1] if n else 0):
            for k in range(tables.shape[0]):
                memcpy(&rows[k, 0], &tables[k, row, 0], n * sizeof(double))
            for j in range(weights.shape[0]):
                form.combine_rows(&totals[j, row, 0], &rows[0, 0], n, &weights[j, 0], tables.shape[0])
    return totals.base


def pool(double[:, :] values not None, bint centred, double[::1] state not None):
    """Put a table on one scale for all its assets, in place. NaN is no value.

    The scale is the past root mean square of the values that are not zero. `state` has the running mean and its
    weight, and then the running sum of squares and its weight.
    """
    cdef Py_ssize_t asset, t
    cdef double value, reach, total, count, squares, nonzero, typical
    if state.shape[0] != 4:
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
            state[2], state[3] = DECAY * state[2] + squares, DECAY * state[3] + nonzero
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
