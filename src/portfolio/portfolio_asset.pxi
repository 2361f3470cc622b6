# One asset alone: the x that maximises  gain x - curvature x^2 / 2 - what trading and holding x cost.

cdef struct Asset:
    double forecast, old
    double buy, sell, short_cost, long_cost  # what a unit costs to trade, and to hold
    double impact, power  # the marginal cost of a trade d is that much more: impact d^power
    double low, high
    double size  # the volatility, which makes assets comparable whatever their units
    double specific  # 2 aversion times the variance that is this asset's alone
    double curvature, softness  # that, with any proximal weight; and its inverse


cdef struct Response:
    double position
    double slope  # its derivative in the gain: 0 on a kink or a bound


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


cdef inline void scale_gains(Asset *out, const Asset *asset, double scale) noexcept nogil:
    """Write what `asset` earns and costs, times `scale`. That is the same as dividing the aversion by it."""
    out.forecast, out.impact = scale * asset.forecast, scale * asset.impact
    out.buy, out.sell = scale * asset.buy, scale * asset.sell
    out.short_cost, out.long_cost = scale * asset.short_cost, scale * asset.long_cost


cdef inline double clipped(double x, double low, double high) noexcept nogil:
    return min(max(x, low), high)
