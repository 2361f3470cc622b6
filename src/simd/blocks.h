/* The vector blocks, written once over the primitives of the file that includes this one. */

#include <math.h>
#include <string.h>

#define PARTS (LT_LANES / WIDTH) /* registers that hold the logical lanes */
#define ALL_SET ((1u << WIDTH) - 1)

#if defined(__clang__)
#define UNROLL _Pragma("clang loop unroll(full)")
#elif defined(__GNUC__)
#define UNROLL _Pragma("GCC unroll 64")
#else
#define UNROLL
#endif

#if defined(__GNUC__) || defined(__clang__)
#define INLINE static inline __attribute__((always_inline)) TARGET
#else
#define INLINE static __forceinline
#endif

/* The cache line that lies `bytes` on from an address; past the end of an array is harmless. */
#if defined(__GNUC__) || defined(__clang__)
#define PREFETCH(address, bytes) __builtin_prefetch((const void *)((uintptr_t)(address) + (bytes)))
#else
#define PREFETCH(address, bytes) (void)0
#endif

#ifdef _MSC_VER
#define ALIGNED __declspec(align(64))
#else
#define ALIGNED __attribute__((aligned(64)))
#endif

INLINE vec v_abs(vec x) { return as_vec(u_and(as_bits(x), u_set(0x7fffffffffffffffull))); }
INLINE int all_finite(vec x) { return v_less(v_sub(x, x), v_set(1.0)) == ALL_SET; }
INLINE vec v_mul_add(vec a, vec b, vec c) { return v_add(v_mul(a, b), c); }
INLINE vec v_clip(vec x, vec low, vec high) { return v_min(v_max(x, low), high); }
INLINE vec or_zero(vec x, vec unless_nan) { return v_if_less(unless_nan, v_set(INFINITY), x, v_set(0.0)); }
INLINE void add_to(double *sum, vec x) { v_store(sum, v_add(v_load(sum), x)); }

/* Bit t is set if value t of n <= 64 is not finite. Sets *infinite if one is not a NaN either. */
INLINE uint64_t gaps_in(const double *values, int n, int *infinite)
{
    uint64_t gaps = 0;
    vec largest = v_set(0.0);
    for (int t = 0; t < n; t += WIDTH) {
        gaps |= (uint64_t)(v_less(v_abs(v_load(values + t)), v_set(INFINITY)) ^ ALL_SET) << t;
        largest = v_max(v_abs(v_load(values + t)), largest);
    }
    *infinite |= !all_finite(largest);
    return gaps;
}

INLINE double *row_of(lt_rows rows, size_t row) { return rows.first + (ptrdiff_t)row * rows.stride; }

/* Of LT_LANES rows and columns. */
INLINE void transpose_square(lt_rows values, lt_rows out)
{
    const double *rows[LT_LANES];
    vec columns[WIDTH];
    UNROLL
    for (int t = 0; t < LT_LANES; t++) rows[t] = row_of(values, t);
    UNROLL
    for (int k = 0; k < LT_LANES; k += WIDTH) {
        UNROLL
        for (int t = 0; t < LT_LANES; t += WIDTH) {
            v_columns(rows + t, k, columns);
            UNROLL
            for (int h = 0; h < WIDTH; h++) v_store(row_of(out, k + h) + t, columns[h]);
        }
    }
}

/* Even and odd terms separately: two short dependency chains instead of one long one. */
INLINE vec polynomial(vec x, const double *coefficient, int count)
{
    const vec square = v_mul(x, x);
    vec part[2];
    part[(count - 1) & 1] = v_set(coefficient[count - 1]);
    part[count & 1] = v_set(coefficient[count - 2]);
    UNROLL
    for (int k = count - 3; k >= 0; k--) part[k & 1] = v_mul_add(part[k & 1], square, v_set(coefficient[k]));
    return v_mul_add(part[1], x, part[0]);
}

INLINE double sum_lanes(const vec *parts)
{
    double lane[LT_LANES];
    UNROLL
    for (int h = 0; h < PARTS; h++) v_store(lane + h * WIDTH, parts[h]);
    return ((lane[0] + lane[4]) + (lane[2] + lane[6])) + ((lane[1] + lane[5]) + (lane[3] + lane[7]));
}

#include "blocks_backtest.h"
#include "blocks_band.h"
#include "blocks_impact.h"
#include "blocks_linear.h"
#include "blocks_moments.h"
#include "blocks_operator.h"
#include "blocks_panel.h"
#include "blocks_portfolio.h"
#include "blocks_replay.h"
#include "blocks_scaling.h"
#include "blocks_simulate.h"
#include "blocks_sweep.h"
#include "blocks_terms.h"
/* Last, since it builds on blocks_portfolio.h. */
#include "blocks_attribution.h"

const lt_form FORM = {NAME, random_bits, normals, autoregress, hold, hold_across, widen, transpose,
                      within, records, follow, account, bell, bell_sum, lagrange, eliminate, dot, add_products,
                      subtract_rows, scale_cells, add_multiple, combine_rows, propagate, replay, replay_across, split_row,
                      steer, ranges, products,
                      take_terms, respond, compare_trial, largest_product, weighted_size, list_outside, add_squares,
                      remove_dust, in_own_units, snap_to_lots, find_calm, track_prices, track_signal,
                      pool_sums, standardise, logarithms, power_law, book_row, signal_terms, signal_part};
