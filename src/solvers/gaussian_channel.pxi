# A channel with two free edges, as the no-trade band needs: the source is p - c, where c is the
# marginal risk of the position that is held inside.

cdef double LEAST_EXIT = 1e-100  # added to each exit probability, which keeps the exit time finite


cdef struct Channel:
    double low, high, decay
    bint by_exit  # L = (p - E[p at the exit]) / epsilon, where summing p over a long stay would cancel


cdef void sides_at(Channel *channel, double p, double *sides) noexcept nogil:
    cdef double mean = channel.decay * p, above = channel.high - mean, below = mean - channel.low
    sides[<int>TIME] = 1.0
    if not channel.by_exit:
        sides[<int>UP], sides[<int>DOWN] = tail(above) + LEAST_EXIT, tail(below) + LEAST_EXIT
        sides[<int>SOURCE] = p - channel.high
        return
    sides[<int>UP] = 0.5 * erfc(above * M_SQRT1_2) + LEAST_EXIT
    sides[<int>DOWN] = 0.5 * erfc(below * M_SQRT1_2) + LEAST_EXIT
    sides[<int>SOURCE] = mean * (sides[<int>UP] + sides[<int>DOWN]) + DENSITY * (
        exp(-0.5 * above * above) - exp(-0.5 * below * below)
    )


cdef int solve_channel(
    System *system, Channel *channel, double epsilon, double low, double high
) except -1 nogil:
    cdef Py_ssize_t i
    channel[0] = Channel(low, high, 1.0 - epsilon, low < 0.0 < high and min(-low, high) ** 2 * epsilon > 1.0)
    allocate(system, low, high, node_count(high - low))
    fill_rows(system, channel.decay, 0.0, False)
    for i in range(system.n):
        sides_at(channel, system.nodes[i], system.rhs + SIDES * i)
    solve_system(system)
    return 0


cdef (double, double, double) exit_rates(
    System *system, Channel *channel, double epsilon, double p
) noexcept nogil:
    """Return L / T, Pr(up) / T and Pr(down) / T from p, for the exit time T.

    Unless `by_exit`, the first is measured from `high`.
    """
    cdef double sides[SIDES]
    cdef int side
    sides_at(channel, p, sides)
    for side in range(SIDES):
        sides[side] += expect(system, side, channel.decay * p)
    if channel.by_exit:
        sides[<int>SOURCE] = (p - sides[<int>SOURCE]) / epsilon
    return (
        sides[<int>SOURCE] / sides[<int>TIME],
        sides[<int>UP] / sides[<int>TIME],
        sides[<int>DOWN] / sides[<int>TIME],
    )


def buying_edge(double epsilon, double cost, double high, double width):
    """Return the marginal risk c up to which one buys at p = high, and the width of its channel.

    width is a first guess. Returns None if the channel is wider than WIDEST_CHANNEL.
    """
    cdef System system
    cdef Channel channel
    cdef double top, bottom, up, down, _unused, value, marginal = 0.0
    cdef double widest = min(2.0 * cost, <double>WIDEST)
    cdef bint settled = False
    cdef Search search = start(log(width), 2.0, min(log(2.0 * cost * epsilon), log(widest)), log(widest))
    check_range(epsilon, cost)
    check_range(epsilon, width + fabs(high))
    with nogil:
        while not settled and search.count < MOST_STEPS:
            width = min(exp(search.x), widest)
            solve_channel(&system, &channel, epsilon, high - width, high)
            top, _unused, down = exit_rates(&system, &channel, epsilon, high)
            bottom, up, _unused = exit_rates(&system, &channel, epsilon, high - width)
            release(&system)
            # g(high) = cost gives c, and g(low) = -cost is the condition on the width.
            marginal = top - 2.0 * cost * down + (0.0 if channel.by_exit else high)
            value = log(max(top - bottom, 0.0) / (2.0 * cost * (up + down)))
            if value != value:
                break
            # c is stationary in the lower edge, so five digits of the width give it ten.
            settled = advance(&search, value, 1e-5)
    if not settled:
        raise RuntimeError(f"the band did not converge at p / beta = {high}")
    if widest < 2.0 * cost and search.x >= log(widest):
        return None
    return marginal, exp(search.x)


def channel_rates(double epsilon, double low, double high):
    """Return Pr(on), E[p; on] and the flips per step of a switch: on at p >= high, off at p <= low."""
    cdef System system
    cdef Channel channel
    cdef double density, on, gross, flips, precision = epsilon * (2.0 - epsilon)
    cdef Py_ssize_t i
    check_range(epsilon, high - low)
    if high - low > <double>WIDEST:
        return None
    with nogil:
        solve_channel(&system, &channel, epsilon, low, high)
        on = 0.5 * erfc(high * sqrt(0.5 * precision))
        gross = DENSITY * exp(-0.5 * precision * high * high) / sqrt(precision)
        for i in range(system.n):  # by reversibility, Pr(on | p) is the probability of leaving upwards
            density = sqrt(precision) * exp(-0.5 * precision * system.nodes[i] ** 2)
            on += density * system.weights[i] * system.rhs[SIDES * i + UP]
            gross += density * system.weights[i] * system.rhs[SIDES * i + UP] * system.nodes[i]
        flips = 2.0 * entries_above(&system, epsilon, high, 0.0, low, -INFINITY, 0)[0]
        release(&system)
    return on, gross, flips
