# The symmetric channel (-q, q) of the capped problem. v = 2 P is twice the probability of leaving
# through the lower edge, and q is optimal for the cost L(q) / v(q).


cdef struct Edge:
    double gain, reversal  # L(q) and v(q)
    double flips, gross  # per step, if asked for
    double slope  # of log(L / v) in log q, or 0 if it is not known


cdef (double, double) dawson(double x) noexcept nogil:
    """Return Dawson's D(x) and F(x) = x - D(x), from series of positive terms."""
    cdef double term, value, excess = 0.0
    cdef int n = 0
    if x > 6.2:
        term = value = 0.5 / x
        while term > 1e-17 * value and n < 38:
            n += 1
            term *= (n - 0.5) / (x * x)
            value += term
        return value, x - value
    term = value = x
    while term > 1e-17 * excess:
        n += 1
        term *= x * x / n
        value += term / (2 * n + 1)
        excess += term * (2.0 * n / (2 * n + 1))
    return value * exp(-x * x), excess * exp(-x * x)


cdef (double, double) entries_above(
    System *system, double epsilon, double edge, double origin, double floor, double bottom, int parity
) noexcept nogil:
    """Return the integrals over p > edge of rho(p) u(p) and p rho(p) u(p), for the stationary density rho.

    u(p) = E[u(p')] holds the DOWN solution at origin + nodes, 1 below origin + floor, and 1 more below
    origin + bottom. A parity of -1 takes off the nodes' mirror image.
    """
    cdef double precision = epsilon * (2.0 - epsilon), decay = 1.0 - epsilon
    cdef double beyond = 80.0 / precision
    cdef double width = beyond / (sqrt(edge * edge + beyond) + fabs(edge)) + 2.0 * max(-edge, 0.0)
    cdef const double *masses = masses_of(system, DOWN)
    cdef double d, mean, u, total = 0.0, moment = 0.0
    cdef int i, rule
    if decay * width > <double>REACH + epsilon * edge:
        width = max(<double>REACH + epsilon * edge, 0.0) / decay
    # The density and u together fall off like a normal density of unit variance.
    rule = RULES // 2 - 1 if width < 10.5 and edge >= 0.0 else RULES - 1
    for i in range((rule + 1) * LT_LANES):
        d = width * rule_nodes[rule][i]
        mean = (edge - origin) + d - epsilon * (edge + d)
        u = 2.0 * tail(mean - floor) if bottom == floor else tail(mean - floor) + tail(mean - bottom)
        u += integrate(system.nodes, masses, system.n, mean)
        if parity:
            u += parity * integrate(system.nodes, masses, system.n, -mean)
        u *= width * rule_weights[rule][i] * exp(-0.5 * precision * (edge + d) * (edge + d))
        total += u
        moment += u * (edge + d)
    return total * sqrt(precision), moment * sqrt(precision)


cdef inline void read_edge(System *system, double decay, double q, Edge *edge) noexcept nogil:
    """Fill in L(q), v(q) and the slope of log(L / v) in log q from a solved system.

    q is optimal for the cost L / v, so moving the edge changes L - cost v only to second order. The slope
    in q is therefore that in the starting point, and needs no new solve.
    """
    cdef double near[RULES * LT_LANES]
    cdef double image[RULES * LT_LANES]
    cdef double mean = decay * q, gain = q, reversal = 2.0 * tail(mean), rise
    cdef double gain_slope = 1.0, reversal_slope = -2.0 * decay * DENSITY * exp(-0.5 * mean * mean)
    cdef Py_ssize_t i
    form.bell(system.nodes, system.weights, system.n, mean, near)
    form.bell(system.nodes, system.weights, system.n, -mean, image)
    for i in range(system.n):
        rise = decay * (near[i] * (system.nodes[i] - mean) + image[i] * (system.nodes[i] + mean))
        gain += (near[i] - image[i]) * system.rhs[SIDES * i + SOURCE]
        reversal += (near[i] - image[i]) * system.rhs[SIDES * i + DOWN]
        gain_slope += rise * system.rhs[SIDES * i + SOURCE]
        reversal_slope += rise * system.rhs[SIDES * i + DOWN]
    edge.gain, edge.reversal = gain, reversal
    edge.slope = q * (gain_slope / gain - reversal_slope / reversal)


cdef int narrow_edge(double epsilon, double q, bint rates, Edge *edge) except -1 nogil:
    # L and 1 - v are odd, so the half-channel is enough.
    cdef System system
    cdef Py_ssize_t i
    cdef double mean, decay = 1.0 - epsilon
    allocate(&system, 0.0, q, node_count(q))
    fill_rows(&system, decay, 0.0, True)
    for i in range(system.n):
        mean = decay * system.nodes[i]
        system.rhs[SIDES * i + UP] = tail(q - mean) - tail(q + mean)
        system.rhs[SIDES * i + DOWN] = 2.0 * tail(mean)
        system.rhs[SIDES * i + TIME] = 0.0
        system.rhs[SIDES * i + SOURCE] = system.nodes[i]
    solve_system(&system)
    read_edge(&system, decay, q, edge)
    if rates:
        edge.flips, edge.gross = entries_above(&system, epsilon, q, 0.0, 0.0, 0.0, -1)
    release(&system)
    return 0


cdef int wide_edge(double epsilon, double q, bint rates, Edge *edge) except -1 nogil:
    # phi(p) = erfi(x(p)) / erfi(x(q)), x(p) = p / (sigma sqrt 2), satisfies phi = E[phi(p')] exactly,
    # in discrete time too (Novikov's martingale). So away from the edge
    #     L = (p - q phi) / epsilon + C phi,    v = 1 - phi + C' phi,
    # and only what is left over, within LAYER of the edge, needs nodes: at offsets d = p - q.
    # The constants are those for which that remainder dies out at the inner end of the layer.
    cdef double precision = epsilon * (2.0 - epsilon), decay = 1.0 - epsilon, drift = epsilon * q
    cdef double x = q * sqrt(0.5 * precision), inner = -<double>LAYER
    # Under a strong drift phi itself dies out within the layer, and the remainder absorbs it.
    cdef bint steep = precision * LAYER * (q - 0.5 * LAYER) > 33.0
    cdef double outer[LAYER_NODES]
    cdef double masses[3][LAYER_NODES]  # beyond the edge: weights times (phi - 1), -L0, 1
    cdef double series[MOST_TERMS]
    cdef double at_edge[SIDES]
    cdef double at_inner[SIDES]
    cdef double d, mean, curved, power, phi, value = 1.0, excess = 0.0, to_phi = 0.0
    cdef double gain_constant = 0.0, reversal_constant = 0.0
    cdef Py_ssize_t i, k, terms = 2
    cdef System system

    place_nodes(0.0, <double>LAYER, LAYER_NODES, outer, masses[2])
    if not steep:
        value, excess = dawson(x)
        to_phi = sqrt(0.5 * precision) / value
        # Taylor coefficients of phi'(q + d) / phi'(q) = exp(precision (q d + d^2 / 2))
        series[0], series[1], power = 1.0, precision * q, <double>LAYER
        while terms < MOST_TERMS and (series[terms - 1] * power > 1e-17 * series[1] or terms < 4):
            series[terms] = precision * (q * series[terms - 1] + series[terms - 2]) / terms
            power *= LAYER
            terms += 1
        for k in range(terms):
            series[k] /= k + 1
    for i in range(LAYER_NODES):
        d = outer[i]
        if steep:
            masses[0][i], masses[1][i] = -masses[2][i], -masses[2][i] * (q + d) / epsilon
            continue
        curved = 0.0
        for k in range(terms - 1, 0, -1):
            curved = (curved + series[k]) * d
        curved *= d
        masses[0][i] = masses[2][i] * to_phi * (d + curved)
        masses[1][i] = masses[2][i] * (curved + excess / value * (d + curved)) / epsilon

    allocate(&system, inner, 0.0, LAYER_NODES)
    fill_rows(&system, decay, -drift, False)
    for i in range(LAYER_NODES):
        mean = decay * system.nodes[i] - drift
        system.rhs[SIDES * i + UP] = 0.5 * erfc(-mean * M_SQRT1_2)
        system.rhs[SIDES * i + DOWN] = tail(mean - inner)
        system.rhs[SIDES * i + TIME] = form.bell_sum(outer, masses[0], LAYER_NODES, mean)
        system.rhs[SIDES * i + SOURCE] = form.bell_sum(outer, masses[1], LAYER_NODES, mean)
    solve_system(&system)
    layer_values(&system, outer, masses[0], masses[1], -drift, at_edge)
    layer_values(&system, outer, masses[0], masses[1], decay * inner - drift, at_inner)
    if not steep:
        gain_constant = at_inner[<int>SOURCE] / (at_inner[<int>UP] + at_inner[<int>TIME])
        reversal_constant = at_inner[<int>TIME] / (at_inner[<int>UP] + at_inner[<int>TIME])
    phi = 1.0 - at_edge[<int>UP] - at_edge[<int>TIME]
    edge.gain = (q / epsilon if steep else 0.0) + at_edge[<int>SOURCE] + gain_constant * phi
    edge.slope = 0.0
    edge.reversal = (1.0 if steep else 0.0) + at_edge[<int>TIME] + reversal_constant * phi

    if rates:
        for i in range(LAYER_NODES):
            d = system.nodes[i]
            power = -INFINITY if steep else (
                precision * d * (q + 0.5 * d) + log(dawson((q + d) * sqrt(0.5 * precision))[0] / value)
            )
            phi = exp(power) - system.rhs[SIDES * i + UP] - system.rhs[SIDES * i + TIME]
            system.rhs[SIDES * i + DOWN] = (
                system.rhs[SIDES * i + TIME] + reversal_constant * phi - expm1(power)
            )
        edge.flips, edge.gross = entries_above(&system, epsilon, q, q, inner, -2.0 * q, 0)
    release(&system)
    return 0


cdef void layer_values(
    System *system, const double *outer, const double *phi, const double *gain, double mean, double *values
) noexcept nogil:
    cdef int side
    values[<int>UP], values[<int>DOWN] = 0.5 * erfc(-mean * M_SQRT1_2), 0.0
    values[<int>TIME] = form.bell_sum(outer, phi, LAYER_NODES, mean)
    values[<int>SOURCE] = form.bell_sum(outer, gain, LAYER_NODES, mean)
    for side in range(SIDES):
        values[side] += form.bell_sum(system.nodes, masses_of(system, side), LAYER_NODES, mean)


cdef inline int edge_at(double epsilon, double q, bint rates, Edge *edge) except -1 nogil:
    if q <= <double>NARROW:
        return narrow_edge(epsilon, q, rates, edge)
    return wide_edge(epsilon, q, rates, edge)


cdef (double, double) first_guess(double epsilon, double cost) noexcept nogil:
    """Return a guess of q, the closed form less the overshoot, and of the slope of log cost in log q."""
    cdef double eta = cost * epsilon * sqrt(epsilon), x = cbrt(1.5 * eta), slope = 3.0
    cdef double value, excess, q = cbrt(1.5 * cost)
    cdef int _sweep
    if eta > 1e-9:
        x = max(x, eta)
        for _sweep in range(3):
            value, excess = dawson(x)
            slope = 2.0 * x * x * value / excess
            x *= exp(log(eta / excess) / slope)
        q = x / sqrt(epsilon)
    slope = max(slope * (1.0 - 0.5826 / q), 1.0)
    return max(q - 0.5826, max(cost * epsilon, cost / (1.0 + 0.8 * (1.0 - epsilon) * cost))), slope


cdef inline int check_range(double epsilon, double size) except -1:
    if not (0.0 < epsilon <= 1.0 and 0.0 < size < 1e300):
        raise ValueError(f"out of range: epsilon = {epsilon}, and {size} in units of beta")
    return 0


def guess(double epsilon, double cost):
    """Return a cheap estimate of the threshold, and of the slope of log cost in log threshold."""
    check_range(epsilon, cost)
    return first_guess(epsilon, cost)


cdef struct Optimum:
    double threshold, error  # NaN if the search did not settle
    double net  # the P&L per step, if asked for
    int solves


cdef int find_optimum(double epsilon, double cost, bint with_net, Optimum *found) except -1 nogil:
    cdef double q, slope, value, before, left
    cdef Search search
    cdef Edge edge
    cdef bint full, settled = False, has_rates = False
    q, slope = first_guess(epsilon, cost)
    # x = log(q / guess) stays small, so its rounding costs q no digits.
    search = start(0.0, slope, log(cost / q) + log(epsilon), log(cost / q))
    while not settled and search.count < MOST_STEPS:
        # The P&L is stationary at the optimum, so that of the last threshold tried will do.
        before = fabs(search.step)
        has_rates = with_net and before < 1e-3
        edge_at(epsilon, q * exp(search.x), has_rates, &edge)
        value, search.tangent = log(edge.gain / (edge.reversal * cost)), edge.slope
        if value != value:
            break
        settled = advance(&search, value, 1e-12)
        found.error = fabs(search.step)
        # After a full step, Newton's method is off by less than its square, and a secant by less than its
        # product with the step before. Knowing that saves a solve.
        left = found.error * (found.error if edge.slope > 0.0 else before)
        full = fabs(search.step * search.slope / value + 1) < 1e-3
        if full and left < 1e-13 and before > 1e3 * found.error:
            settled, found.error = True, left
    found.threshold, found.solves, found.net = q * exp(search.x) if settled else NAN, search.count, NAN
    if with_net and settled:
        if not has_rates:
            edge_at(epsilon, found.threshold, True, &edge)
        found.net = max(2.0 * (edge.gross / epsilon - cost * edge.flips), 0.0)
    return 0


def threshold(double epsilon, double cost):
    """Return the optimal threshold, a bound on the relative error of its search, and the solves it took."""
    cdef Optimum found
    check_range(epsilon, cost)
    with nogil:
        find_optimum(epsilon, cost, False, &found)
    if found.threshold != found.threshold:
        raise RuntimeError(f"the threshold did not converge for epsilon = {epsilon}, cost / beta = {cost}")
    return found.threshold, found.error, found.solves


def optima(const double[:] epsilons not None, const double[:] costs not None):
    """Return the optimal thresholds and their P&L per step; NaN for a problem near a limiting regime."""
    cdef double[:, ::1] out = np.full((2, costs.shape[0]), np.nan)
    cdef Py_ssize_t k
    cdef Optimum found
    if epsilons.shape[0] != costs.shape[0]:
        raise ValueError("columns of unequal lengths")
    with nogil:
        for k in range(costs.shape[0]):
            if 0.0 < epsilons[k] < 1.0 and 1e-6 < costs[k] < 10.0 / (epsilons[k] * sqrt(epsilons[k])):
                find_optimum(epsilons[k], costs[k], True, &found)
                out[0, k], out[1, k] = found.threshold, found.net
    return out.base


def edge_statistics(double epsilon, double q):
    """Return L(q), P(q), and the flips and gross P&L per step of the threshold q."""
    cdef Edge edge
    check_range(epsilon, q)
    with nogil:
        edge_at(epsilon, q, True, &edge)
    # The predictor is reversible, so the position before an exit has the law of the next exit's side;
    # and epsilon E[position p] = E[trade p].
    return edge.gain, 0.5 * edge.reversal, edge.flips, 2.0 * edge.gross / epsilon
