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


cdef inline lt_trader *lt_state_of(object trader) except NULL:
    """The state inside a lintrade.Trader, valid for as long as that object lives."""
    if PyCapsule_IsValid(trader.capsule, LT_IMPACT_CAPSULE_NAME):
        return <lt_trader *>PyCapsule_GetPointer(trader.capsule, LT_IMPACT_CAPSULE_NAME)
    if PyCapsule_IsValid(trader.capsule, LT_REGIMES_CAPSULE_NAME):
        return <lt_trader *>PyCapsule_GetPointer(trader.capsule, LT_REGIMES_CAPSULE_NAME)
    return <lt_trader *>PyCapsule_GetPointer(trader.capsule, LT_CAPSULE_NAME)
