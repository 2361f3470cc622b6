# The C side of the vector blocks; simd/forms.h documents each one.
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int64_t, uint32_t, uint64_t

from lintrade.capi cimport lt_band


cdef extern from "simd/forms.h" nogil:
    enum:
        LT_LANES
        LT_DRAW
        LT_SCAN
        LT_BLOCK
        LT_BANDS
        LT_PATHS
        LT_TILE
        LT_ORDER
        LT_POINTS

    ctypedef struct lt_generator:
        uint64_t a[8]
        uint64_t b[8]
        uint64_t c[8]
        uint64_t counter

    ctypedef struct lt_holding:
        double threshold
        double cost
        double side[2]
        double gross[8]
        double flip_costs
        int64_t flips, missing_signals, missing_returns
        int is_long, infinite

    ctypedef struct lt_panel:
        double low, high
        bint alike
        double *start
        double *moves
        double *entry_cost
        double *flip_costs
        double *missing_signals
        double *missing_returns
        double gross[8][4104]

    ctypedef struct lt_rows:
        double *first
        Py_ssize_t stride

    ctypedef struct lt_tile:
        lt_rows signal, returns, thresholds, costs, positions, pnl

    ctypedef struct lt_steps:
        const double *signal
        const double *returns
        const double *thresholds
        const double *costs
        double *positions
        double *pnl

    ctypedef struct lt_finder:
        double floor
        double record
        double returns
        int had_gaps
        int64_t missing_signals, missing_returns

    ctypedef struct lt_records:
        Py_ssize_t count
        int *rows
        double *signal
        double *returns_before

    ctypedef struct lt_following:
        lt_band band
        double low
        double high
        double cost
        double position
        double side
        double gross
        double costs
        double turnover
        double squares
        int64_t flips, missing_signals, missing_returns

    ctypedef struct lt_system:
        const double *columns
        size_t size
        size_t shocks
        size_t width
        size_t *spans

    ctypedef struct lt_replay:
        double scale
        double low
        double high
        double reach[16]
        double position[16]
        double gross[16]
        double turnover[16]
        double squares[16]

    ctypedef struct lt_course:
        const double *aims
        const double *widths
        const double *returns
        const double *growth
        const double *costs
        const double *multiples
        size_t rows, assets
        double *positions
        double *totals
        const double **upcoming
        size_t upcoming_count

    ctypedef struct lt_split:
        const double *positions
        const double *trades
        const double *growth
        const double *returns
        const double *gross
        const double *costs
        const double *carry
        const double **targets
        double **parts
        size_t signals
        double *totals
        double *sums

    ctypedef struct lt_range:
        double low, high, total

    ctypedef struct lt_units:
        double x_mean, x_scale, y_mean, y_scale

    ctypedef struct lt_products:
        double xx, yy, xy, squares

    ctypedef struct lt_terms:
        const double *forecast
        const double *buy
        const double *sell
        const double *short_cost
        const double *long_cost
        const double *low
        const double *high
        const double *growth
        const double *units
        const double *impact
        double exponent, scale

    ctypedef struct lt_assets:
        size_t n
        double *forecast
        double *old
        double *buy
        double *sell
        double *short_cost
        double *long_cost
        double *impact
        double *low
        double *high
        double *size
        double *softness
        int has_holding

    ctypedef struct lt_trial:
        const double *step
        const double *x
        const double *slope
        const double *new_slope
        double *new_x
        double length, rounding

    ctypedef struct lt_dust:
        double any, moving, magnified, most_magnified

    ctypedef struct lt_search:
        const double *x
        const double *curvature
        const double *lot
        const double *fee
        double fee_scale, least_gain

    const double LT_LAPSE_ROWS

    ctypedef struct lt_price_lanes:
        pass

    ctypedef struct lt_signal_lanes:
        double squares[8]

    ctypedef struct lt_pooled:
        double total, count, squares, nonzero

    ctypedef struct lt_scaling:
        double smoothing, decay
        int centred, as_given

    ctypedef struct lt_strip:
        size_t rows, assets, stride

    ctypedef struct lt_entries:
        const double *positions
        const double *quantities
        const double *returns
        const double *costs

    enum:
        LT_AVERAGES
        LT_TERMS

    ctypedef struct lt_signal_row:
        const double *level
        const double *pooled
        const double *averaged
        const double *moves
        lt_rows averages
        double decays[4]

    ctypedef struct lt_response:
        double own[6]
        double common[6]
        const double *slopes
        const double *shares

    ctypedef struct lt_form:
        const char *name
        void (*random_bits)(lt_generator *, uint64_t *, size_t) noexcept nogil
        void (*normals)(lt_generator *, double *, size_t, lt_rows) noexcept nogil
        void (*autoregress)(const double *, double *, size_t, double, double, double) noexcept nogil
        void (*hold)(lt_holding *, const lt_steps *, size_t) noexcept nogil
        void (*hold_across)(lt_panel *, const lt_tile *, size_t, size_t, int) noexcept nogil
        void (*widen)(const float *, double *, size_t) noexcept nogil
        void (*transpose)(lt_rows, lt_rows, size_t, size_t) noexcept nogil
        size_t (*within)(const double *, size_t, double) noexcept nogil
        bint (*records)(lt_finder *, const double *, const double *, size_t, lt_records *) noexcept nogil
        size_t (*follow)(lt_following *, const lt_steps *, size_t) noexcept nogil
        size_t (*account)(lt_following *, const lt_steps *, size_t) noexcept nogil
        void (*bell)(const double *, const double *, size_t, double, double *) noexcept nogil
        double (*bell_sum)(const double *, const double *, size_t, double) noexcept nogil
        void (*lagrange)(const double *, double, const double *, const double *, void *) noexcept nogil
        void (*eliminate)(double **, double *, size_t, size_t, size_t, double) noexcept nogil
        double (*dot)(const double *, const double *, size_t) noexcept nogil
        void (*add_products)(
            const double *const *, size_t, const double *const *, size_t, size_t, lt_rows
        ) noexcept nogil
        void (*subtract_rows)(
            double **, size_t, lt_rows, const double *const *, size_t, size_t
        ) noexcept nogil
        void (*scale_cells)(double *, const double *, const double *, size_t) noexcept nogil
        void (*add_multiple)(double *, const double *, size_t, double) noexcept nogil
        void (*combine_rows)(double *, lt_rows, size_t, const double *, size_t) noexcept nogil
        void (*propagate)(const lt_system *, const double *, double *, size_t) noexcept nogil
        void (*replay)(lt_replay *, const double *, const double *, size_t) noexcept nogil
        void (*replay_across)(const lt_course *, int) noexcept nogil
        void (*split_row)(const lt_split *, size_t) noexcept nogil
        void (*steer)(const double *, double, double, const double *, double *, size_t) noexcept nogil
        size_t (*ranges)(const double *, const double *, size_t, lt_range *) noexcept nogil
        lt_products (*products)(const double *, const double *, size_t, const lt_units *) noexcept nogil
        int (*take_terms)(const lt_assets *, const lt_terms *, const double *) noexcept nogil
        void (*respond)(const lt_assets *, const double *, double *, double *) noexcept nogil
        double (*compare_trial)(const lt_assets *, const lt_trial *, double *) noexcept nogil
        double (*largest_product)(const double *, const double *, size_t) noexcept nogil
        double (*weighted_size)(const double *, const double *, size_t) noexcept nogil
        size_t (*list_outside)(
            const double *, const double *, const double *, size_t, size_t *
        ) noexcept nogil
        void (*add_squares)(lt_rows, lt_rows, size_t, const size_t *, const double *, size_t) noexcept nogil
        int (*remove_dust)(
            const lt_assets *, const double *, const double *, const lt_dust *, double *
        ) noexcept nogil
        void (*in_own_units)(const lt_assets *, const lt_terms *, const double *, double *) noexcept nogil
        void (*snap_to_lots)(double *, const double *, const double *, size_t) noexcept nogil
        void (*find_calm)(const lt_assets *, const lt_search *, double *, double *) noexcept nogil
        void (*track_prices)(
            lt_price_lanes *, int, lt_strip, const double *, double *, double *, double *
        ) noexcept nogil
        size_t (*track_signal)(
            lt_signal_lanes *, const lt_scaling *, size_t, const double *, const double *, double *, double *
        ) noexcept nogil
        lt_pooled (*pool_sums)(const double *, size_t, double, double) noexcept nogil
        void (*standardise)(double *, size_t, double, double, double) noexcept nogil
        void (*logarithms)(const double *, double *, size_t) noexcept nogil
        void (*power_law)(
            const double *, double *, size_t, const double *, double, double, double
        ) noexcept nogil
        void (*book_row)(const lt_entries *, size_t, lt_rows, double *) noexcept nogil
        void (*signal_terms)(const lt_signal_row *, size_t, lt_rows) noexcept nogil
        void (*signal_part)(const lt_signal_row *, const lt_response *, size_t, lt_rows) noexcept nogil

    const lt_form *lt_supported_form(int index)


cdef inline const lt_form *active_form() except NULL:
    """Return the table of vector functions that the kernels call through."""
    from lintrade._kernels.simd import table
    return <const lt_form *>PyCapsule_GetPointer(table, "lintrade form")


cdef inline lt_steps advanced(lt_steps steps, Py_ssize_t n) noexcept nogil:
    """Return the steps with every array moved on by n."""
    steps.signal += n
    steps.returns += n
    if steps.thresholds != NULL:
        steps.thresholds += n
    if steps.costs != NULL:
        steps.costs += n
    if steps.positions != NULL:
        steps.positions += n
    if steps.pnl != NULL:
        steps.pnl += n
    return steps
