# lintrade's per-tick rules for Cython. Compile with lintrade.get_include() on the include path.
# lintrade.h documents each declaration.
from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_IsValid
from libc.stdint cimport int32_t, int64_t


cdef extern from "lintrade.h":
    const char *LT_CAPSULE_NAME
    const char *LT_IMPACT_CAPSULE_NAME
    const char *LT_REGIMES_CAPSULE_NAME

    enum:
        LT_REGIMES
        LT_THRESHOLD
        LT_SCHEDULE
        LT_BAND
        LT_IMPACT

    ctypedef struct lt_band:
        const double *knots
        const double *coefficients
        const int32_t *first_piece
        double buckets_per_unit
        double buckets

    ctypedef struct lt_trader:
        double position
        double low
        double high
        double slope
        double center
        double threshold
        const double *schedule
        int64_t steps
        int64_t step
        lt_band band
        int kind

    double lt_threshold_step(
        double position, double p, double threshold, double low, double high
    ) noexcept nogil
    double lt_impact_step(
        double position, double p, const double *table, double low, double high
    ) noexcept nogil
    lt_trader lt_threshold_trader(double threshold, double low, double high) noexcept nogil
    lt_trader lt_regimes_trader(
        const double *thresholds, int64_t states, double low, double high
    ) noexcept nogil
    double lt_update(lt_trader *trader, double signal) noexcept nogil
    double lt_update_in_state(lt_trader *trader, double signal, int64_t state) noexcept nogil
    double lt_set_position(lt_trader *trader, double position) noexcept nogil
    double lt_flatten(lt_trader *trader) noexcept nogil

    const char *LT_QUOTE_CAPSULE_NAME
    const int64_t LT_SESSION_GAP

    enum:
        LT_QUOTE_SIGNALS
        LT_RULE_HEADER

    ctypedef struct lt_quote_signals:
        int64_t time
        double bid
        double ask
        double bid_size
        double ask_size
        double values[13]

    ctypedef struct lt_quote_trader:
        double position
        double fair_price
        double fee
        const double *rules
        const int64_t *starts
        int32_t rule_count
        int32_t signal_count
        int32_t rule
        int32_t late
        lt_quote_signals seen

    bint lt_quote_is_sound(double bid, double ask) noexcept nogil
    void lt_quote_signals_update(
        lt_quote_signals *signals, int64_t time, double bid, double ask, double bid_size, double ask_size
    ) noexcept nogil
    double lt_quote_forecast(const double *rule, const double *signals, int count) noexcept nogil
    double lt_quote_cost(double bid, double ask, double fee) noexcept nogil
    double lt_quote_step(double position, double forecast, const double *rule, double cost) noexcept nogil
    lt_quote_trader lt_quote_trader_of(const double *rule, int32_t signal_count, double fee) noexcept nogil
    double lt_quote_update(
        lt_quote_trader *trader, int64_t time, double bid, double ask, double bid_size, double ask_size
    ) noexcept nogil
    double lt_quote_update_with(
        lt_quote_trader *trader, int64_t time, double bid, double ask, const double *signals
    ) noexcept nogil


cdef inline lt_trader *lt_state_of(object trader) except NULL:
    """The state inside a lintrade.Trader, valid for as long as that object lives."""
    if PyCapsule_IsValid(trader.capsule, LT_IMPACT_CAPSULE_NAME):
        return <lt_trader *>PyCapsule_GetPointer(trader.capsule, LT_IMPACT_CAPSULE_NAME)
    if PyCapsule_IsValid(trader.capsule, LT_REGIMES_CAPSULE_NAME):
        return <lt_trader *>PyCapsule_GetPointer(trader.capsule, LT_REGIMES_CAPSULE_NAME)
    return <lt_trader *>PyCapsule_GetPointer(trader.capsule, LT_CAPSULE_NAME)


cdef inline lt_quote_trader *lt_quote_state_of(object trader) except NULL:
    """The state inside a lintrade.QuoteTrader, valid for as long as that object lives."""
    return <lt_quote_trader *>PyCapsule_GetPointer(trader.capsule, LT_QUOTE_CAPSULE_NAME)
