# One asset alone: the x that maximises  gain x - curvature x^2 / 2 - what trading and holding x cost.

cdef struct Asset:
    double forecast, old
    double buy, sell, short_cost, long_cost  # what a unit costs to trade, and to hold
    double low, high
    double size  # the volatility, which makes assets comparable whatever their units
    double specific  # 2 aversion times the variance that is this asset's alone
    double curvature, softness  # that, with any proximal weight; and its inverse


cdef struct Response:
    double position
    double slope  # its derivative in the gain: 0 on a kink or a bound


cdef inline double ideal(const Asset *asset, double gain) noexcept nogil:
    return (max(gain - asset.long_cost, 0.0) + min(gain + asset.short_cost, 0.0)) * asset.softness


cdef inline Response respond(const Asset *asset, double gain) noexcept nogil:
    cdef double lowest = ideal(asset, gain - asset.buy), highest = ideal(asset, gain + asset.sell)
    cdef double x = min(max(min(max(asset.old, lowest), highest), asset.low), asset.high)
    cdef bint on_edge = (x == lowest) | (x == highest)
    cdef bint kinked = asset.long_cost + asset.short_cost > 0.0
    cdef bint stuck = (x == asset.low) | (x == asset.high) | ((x == 0.0) & kinked)
    return Response(x, asset.softness * (on_edge & (not stuck)))


cdef inline bint is_valid(const Asset *asset) noexcept nogil:
    return (
        isfinite(asset.forecast) & (0.0 <= asset.buy) & (0.0 <= asset.sell) & isfinite(asset.buy + asset.sell)
        & (0.0 <= asset.short_cost + asset.long_cost) & isfinite(asset.short_cost + asset.long_cost)
        & (asset.low <= asset.high) & (asset.low < INFINITY) & (asset.high > -INFINITY)
    )


cdef inline void freeze(Asset *asset) noexcept nogil:
    asset.forecast = asset.buy = asset.sell = asset.short_cost = asset.long_cost = 0.0
    asset.low = asset.high = asset.old
