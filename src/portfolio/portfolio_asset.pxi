# One asset alone: the x that maximises  gain x - curvature x^2 / 2 - what trading and holding x cost.

cdef struct Asset:
    double forecast, old
    double buy, sell, short_cost, long_cost  # what a unit costs to trade, and to hold
    double impact, power  # the marginal cost of a trade d is that much more: impact d^power
    double low, high
    double curvature, softness  # the second is the inverse of the first


cdef struct Response:
    double position
    double slope  # its derivative in the gain: 0 on a kink or a bound


cdef enum:
    GAINS = 6  # the arrays of what assets earn and cost, which lie together from their `forecast` on


cdef void place_gains(lt_assets *assets, double *space) noexcept:
    cdef size_t n = assets.n
    assets.forecast, assets.buy, assets.sell = space, space + n, space + 2 * n
    assets.short_cost, assets.long_cost, assets.impact = space + 3 * n, space + 4 * n, space + 5 * n


cdef inline void scale_gains(lt_assets *out, const lt_assets *assets, double scale) noexcept nogil:
    """Write what assets earn and cost, times `scale`. That is the same as dividing the aversion by it."""
    form.combine_rows(out.forecast, lt_rows(assets.forecast, 0), GAINS * assets.n, &scale, 1)


cdef inline Asset asset_of(const lt_assets *a, Py_ssize_t i, double power, double curvature) noexcept nogil:
    return Asset(
        forecast=a.forecast[i], old=a.old[i], buy=a.buy[i], sell=a.sell[i], short_cost=a.short_cost[i],
        long_cost=a.long_cost[i], impact=a.impact[i], power=power, low=a.low[i], high=a.high[i],
        curvature=curvature, softness=a.softness[i],
    )


cdef inline double ideal(const Asset *asset, double gain) noexcept nogil:
    cdef double above = gain - asset.long_cost, below = gain + asset.short_cost
    return 0.5 * ((above + fabs(above)) + (below - fabs(below))) * asset.softness


cdef Response respond_with_impact(const Asset *asset, double gain) noexcept nogil:
    """The trade that would be made without impact gives its direction, and bounds its size."""
    cdef double lowest = ideal(asset, gain - asset.buy), highest = ideal(asset, gain + asset.sell)
    cdef double sign = 1.0 if lowest > asset.old else -1.0, old = sign * asset.old, size = 0.0, x, slope = 0.0
    cdef double before = asset.short_cost if sign > 0 else asset.long_cost  # holding, on either side of zero
    cdef double after = asset.long_cost if sign > 0 else asset.short_cost
    cdef double excess = sign * gain - (asset.buy if sign > 0 else asset.sell) - asset.curvature * old
    cdef bint moving = lowest > asset.old or highest < asset.old
    if moving:
        if old < 0.0 and excess + before > 0.0:
            size = min(balanced_trade(excess + before, asset.curvature, asset.impact, asset.power), -old)
        if old + size >= 0.0 and excess - after > 0.0:
            size = max(balanced_trade(excess - after, asset.curvature, asset.impact, asset.power), size)
    x = min(max(asset.old + sign * size, asset.low), asset.high)
    if size > 0.0 and asset.low < x < asset.high and (x != 0.0 or before + after == 0.0):
        slope = size / (asset.curvature * size + asset.power * asset.impact * raised(size, asset.power))
    return Response(x, slope)


cdef inline Response respond(const Asset *asset, double gain) noexcept nogil:
    if asset.impact > 0.0:
        return respond_with_impact(asset, gain)
    cdef double lowest = ideal(asset, gain - asset.buy), highest = ideal(asset, gain + asset.sell)
    cdef double x = min(max(min(max(asset.old, lowest), highest), asset.low), asset.high)
    cdef bint on_edge = (x == lowest) | (x == highest)
    cdef bint kinked = asset.long_cost + asset.short_cost > 0.0
    cdef bint stuck = (x == asset.low) | (x == asset.high) | ((x == 0.0) & kinked)
    return Response(x, asset.softness * (on_edge & (not stuck)))


cdef inline double by_sign(double x, double above, double below) noexcept nogil:
    """Return |x| times one of two rates, without a branch that would be guessed wrong half of the time."""
    return 0.5 * ((fabs(x) + x) * above + (fabs(x) - x) * below)


cdef inline double own_gain(const Asset *asset, double gain, double x) noexcept nogil:
    """Return the objective above, at any x."""
    cdef double trade = x - asset.old, size = fabs(trade)
    cdef double cost = by_sign(trade, asset.buy, asset.sell)
    if asset.impact > 0.0:
        cost += asset.impact * size * raised(size, asset.power) / (asset.power + 1)
    return x * (gain - 0.5 * asset.curvature * x) - by_sign(x, asset.long_cost, asset.short_cost) - cost


cdef inline double clipped(double x, double low, double high) noexcept nogil:
    return min(max(x, low), high)


cdef inline void clip_all(double *out, const double *x, const lt_assets *assets) noexcept nogil:
    cdef const double *low = assets.low
    cdef const double *high = assets.high
    cdef size_t i
    for i in range(assets.n):
        out[i] = clipped(x[i], low[i], high[i])


cdef inline void multiply(double *out, const double *a, const double *b, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = a[i] * b[i]
